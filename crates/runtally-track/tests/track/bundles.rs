use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use runtally_canon::{Digest, Map, Value, cbor};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{
    Aggregation, ArtifactFilter, Bundle, End, ErrorKind, ImportedBundle, Manifest, NewArtifact,
    Point, PrivateKey, PublicKey, Retention, Run, Series, Trust,
};
use runtally_track::{
    Artifact, ArtifactProof, AuditEvent, Expected, Fork, LeafKind, Resume, Tracker,
};

use crate::{active_run, batch, pairs, tracker_on};

/// A run with one of everything that a bundle has to carry.
async fn sealed_run(points: u64) -> Run {
    let (_, tracker, run) = active_run().await;
    run.log_batch(&mut batch("loss", (0..points).map(|step| (step, 0.5)))).await.unwrap();
    run.log_batch(&mut batch("again", [(0, 1.0), (0, f64::INFINITY), (0, 1.0)])).await.unwrap();
    let tail = Series::aggregated("loss", Aggregation::Quantile(0.99)).unwrap();
    run.log_point(&tail, Point::new(u64::MAX, f64::NAN).in_window("w").unwrap()).await.unwrap();
    let put = async |name: &str, content: &str| {
        let new = NewArtifact::named(name).with("artifact_class", name);
        run.put_artifact(new, content.as_bytes()).await.unwrap().id
    };
    let (early, late) = (put("../../early", "twin").await, put("/late", "twin").await);
    put("ephemeral", "scratch").await;
    for name in ["kept", "kept too"] {
        put(name, "live twin").await;
    }
    run.tombstone(early, "before the seal").await.unwrap();
    run.end(End::success()).await.unwrap();
    tracker
        .set_retention(Retention::default().with_ephemeral(std::time::Duration::ZERO))
        .await
        .unwrap();
    run.tombstone(late, "after it").await.unwrap();
    assert_eq!(tracker.collect().await.unwrap().len(), 1);
    run
}

pub(crate) async fn export(run: &Run, key: Option<&PrivateKey>) -> Vec<u8> {
    let mut bytes = Vec::new();
    run.export(&mut bytes, key).await.unwrap();
    bytes
}

pub(crate) async fn refusal(bytes: &[u8], trust: &Trust) -> Option<ErrorKind> {
    Bundle::verify(bytes, trust).await.err().map(|error| error.kind())
}

/// What a forger would do after an edit.
pub(crate) fn with_new_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len() - 32);
    bytes.extend(Digest::of_bytes(&bytes).as_array());
    bytes
}

#[tokio::test]
async fn a_run_arrives_whole_and_leaves_again_as_the_same_bytes() {
    let run = sealed_run(40_000).await;
    let (bytes, other) = (export(&run, None).await, tracker_on(MemoryStore::new()).await);
    for expect_new in [true, false] {
        let ImportedBundle { bundle, is_new, .. } =
            other.import_bundle(&bytes[..], &Trust::new()).await.unwrap();
        assert_eq!((bundle.seal, is_new), (run.seal().await.unwrap(), expect_new));
    }
    let (copy, found) =
        (other.open(run.id()).await.unwrap(), other.verify(run.id()).await.unwrap());
    assert_eq!((found.damage, found.collected.len()), (vec![], 3), "one expired, two tombstoned");
    assert_eq!(pairs(&copy, "again").await, [(0, f64::INFINITY), (0, 1.0)]);
    assert!(
        matches!(&other.audit().await.unwrap()[..], [entry] if matches!(entry.item, AuditEvent::Tombstone { .. }))
    );
    assert!(export(&copy, None).await == bytes);

    let db = Db::open(MemoryStore::new()).await.unwrap();
    let stranger = Tracker::new(db, Blobs::memory(), Tenant::new("other").unwrap());
    let error = stranger.import_bundle(&bytes[..], &Trust::new()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WrongTenant);
}

#[tokio::test]
async fn any_truncation_or_changed_byte_is_refused() {
    let bytes = export(&sealed_run(3).await, Some(&PrivateKey::generate().unwrap())).await;
    assert_eq!(refusal(&bytes, &Trust::new()).await, None);
    let rejected = Some(ErrorKind::EvidenceRejected);
    for at in 0..bytes.len() {
        assert_eq!(refusal(&bytes[..at], &Trust::new()).await, rejected, "cut at {at}");
        let mut changed = bytes.clone();
        changed[at] ^= 1 << (at % 8);
        assert_eq!(refusal(&changed, &Trust::new()).await, rejected, "byte {at}");
    }
    assert_eq!(refusal(&[&bytes[..], &[0]].concat(), &Trust::new()).await, rejected);
}

#[test]
fn a_forger_who_mends_the_checksum_gets_no_other_contents_past_the_key() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let key = PrivateKey::generate().unwrap();
    let bytes = runtime.block_on(async { export(&sealed_run(3).await, Some(&key)).await });
    let trust = Trust::new().key(key.public_key());
    let envelope = runtime.block_on(Bundle::verify(&bytes[..], &trust)).unwrap().envelope.unwrap();
    let config = Config {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let edits = (0..bytes.len() - envelope.len() - 32, 1..=u8::MAX);
    let outcome = TestRunner::new(config).run(&edits, |(at, flip)| {
        let mut forged = bytes.clone();
        forged[at] ^= flip;
        let (forged, store) =
            (with_new_checksum(forged), runtime.block_on(tracker_on(MemoryStore::new())));
        prop_assert!(runtime.block_on(store.import_bundle(&forged[..], &trust)).is_err());
        prop_assert!(runtime.block_on(store.runs()).unwrap().runs.is_empty());
        Ok(())
    });
    outcome.unwrap();
}

#[tokio::test]
async fn a_size_that_is_only_claimed_takes_no_memory() {
    let frame = [&b"runtally bundle 1\nH"[..], &u32::MAX.to_le_bytes()].concat();
    assert_eq!(refusal(&frame, &Trust::new()).await, Some(ErrorKind::EvidenceRejected));

    let bytes = export(&sealed_run(1).await, None).await;
    let size = bytes.windows(6).position(|window| window == b"\x64size\x09").unwrap();
    let length = bytes[..size].windows(3).rposition(|window| window == b"\x62id").unwrap() - 5;
    let mut huge = [&bytes[..size + 5], &[0x1b], &[0xff; 8], &bytes[size + 6..]].concat();
    let longer = u16::from_le_bytes([huge[length], huge[length + 1]]) + 8;
    huge[length..length + 2].copy_from_slice(&longer.to_le_bytes());
    let error = Bundle::verify(&with_new_checksum(huge)[..], &Trust::new()).await.unwrap_err();
    assert!(error.to_string().contains("does not match its digest and size"), "{error}");
}

/// A bundle of one golden artifact, whose record and content `edit` changes.
async fn with_edited_artifact(
    edit: impl Fn(&mut Artifact, &mut Vec<u8>),
) -> Result<Bundle, String> {
    let ((_, _, run), mut content) = (active_run().await, b"weights".to_vec());
    let new = NewArtifact::named("model").with("artifact_class", "golden");
    let mut artifact = run.put_artifact(new, &content[..]).await.unwrap();
    run.end(End::success()).await.unwrap();
    let bytes = export(&run, None).await;
    let old_len = 5 + cbor::encode(&artifact).unwrap().len() + content.len();
    edit(&mut artifact, &mut content);
    let (record, (front, back)) =
        (cbor::encode(&artifact).unwrap(), bytes.split_at(bytes.len() - 37));
    let length = u32::try_from(record.len()).unwrap().to_le_bytes();
    let forged = [&front[..front.len() - old_len], b"A", &length, &record, &content, back].concat();
    Bundle::verify(&with_new_checksum(forged)[..], &Trust::new())
        .await
        .map_err(|error| error.to_string())
}

#[tokio::test]
async fn content_cannot_be_swapped_or_stripped_under_the_same_seal() {
    with_edited_artifact(|_, _| {}).await.unwrap();
    let swapped = with_edited_artifact(|artifact, content| {
        let preimage = ("artifact_v1", [artifact.digest, Digest::of(&artifact.metadata).unwrap()]);
        *content = cbor::encode(&preimage).unwrap();
        (artifact.digest, artifact.size) = (Digest::of_bytes(content), content.len() as u64);
    });
    assert!(swapped.await.unwrap_err().contains("preimage"));
    let stripped = with_edited_artifact(|artifact, content| {
        artifact.collected_at = Some(artifact.created_at);
        content.clear();
    });
    assert!(stripped.await.unwrap_err().contains("cannot have expired"));
    let bloated = with_edited_artifact(|artifact, _| {
        artifact.metadata.insert("x".into(), vec![Value::Map(Map::new()); 300_000].into());
    });
    assert!(bloated.await.unwrap_err().contains("too much memory"));
}

#[tokio::test]
async fn trust_demands_its_seal_and_its_key() {
    let (run, key) = (sealed_run(1).await, PrivateKey::generate().unwrap());
    let key = PrivateKey::from_pem(&key.to_pem().unwrap().replace('\n', "\r\n  ")).unwrap();
    let public = PublicKey::from_pem(&key.public_key().to_pem().unwrap()).unwrap();
    let (signed, unsigned) = (export(&run, Some(&key)).await, export(&run, None).await);
    let expected = Expected::seal(run.seal().await.unwrap().tracking_store_hash);
    assert_eq!(
        refusal(&signed, &Trust::new().seal(expected)).await,
        Some(ErrorKind::EvidenceRejected)
    );
    let right = Trust::new().seal(expected.allow_collected(true)).key(public);
    assert_eq!(refusal(&signed, &right).await, None);

    let other_key = Trust::new().key(PrivateKey::generate().unwrap().public_key());
    for (bytes, trust) in
        [(&unsigned, right), (&signed, other_key), (&signed, Trust::new().seal(Digest::ZERO))]
    {
        assert_eq!(refusal(bytes, &trust).await, Some(ErrorKind::EvidenceRejected));
    }
}

#[tokio::test]
async fn a_proof_shows_one_artifact_against_one_seal() {
    for count in 1..=5_u8 {
        let (_, tracker, _) = active_run().await;
        let run = tracker.begin(Manifest::default()).await.unwrap();
        for content in 0..count {
            run.put_artifact(NewArtifact::named("file"), &[content][..]).await.unwrap();
        }
        let seal = run.end(End::success()).await.unwrap().tracking_store_hash;
        for artifact in run.artifacts(&ArtifactFilter::all()).await.unwrap() {
            let proof = run.prove(artifact.id).await.unwrap();
            assert!(proof.check(seal).is_ok() && proof.check(Digest::ZERO).is_err());
            let json = serde_json::to_string(&proof).unwrap();
            let forged = json.replace(&artifact.digest.to_string(), &Digest::ZERO.to_string());
            assert!(serde_json::from_str::<ArtifactProof>(&forged).unwrap().check(seal).is_err());
        }
    }
}

#[tokio::test]
async fn a_compressed_bundle_is_the_same_bundle_and_no_damage_to_it_is_imported() {
    let key = PrivateKey::generate().unwrap();
    let compress = async |run: &Run| {
        let mut bytes = Vec::new();
        let bundle = run.export_compressed(&mut bytes, Some(&key)).await.unwrap();
        (bytes, bundle)
    };
    let (long, trust) = (sealed_run(100_000).await, Trust::new().key(key.public_key()));
    let ((bytes, bundle), plain) = (compress(&long).await, export(&long, Some(&key)).await);
    assert!(bytes.len() < plain.len() / 4, "{} of {}", bytes.len(), plain.len());
    for bytes in [&bytes, &plain] {
        assert_eq!(Bundle::verify(&bytes[..], &trust).await.unwrap(), bundle);
    }

    let ((bytes, _), store) =
        (compress(&sealed_run(1500).await).await, tracker_on(MemoryStore::new()).await);
    assert!(bytes.starts_with(b"runtally bundle 3\n"));
    for at in (0..bytes.len()).step_by(61).chain(bytes.len() - 40..bytes.len()) {
        let mut changed = bytes.clone();
        changed[at] ^= 1 << (at % 8);
        for damaged in [&changed[..], &bytes[..at]] {
            let error = store.import_bundle(damaged, &trust).await.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::EvidenceRejected, "at {at}: {error}");
        }
    }
    assert!(store.runs().await.unwrap().runs.is_empty());
}

#[tokio::test]
async fn a_reviewer_takes_another_tenants_run_with_its_seal() {
    let (run, db) = (sealed_run(5).await, Db::open(MemoryStore::new()).await.unwrap());
    let (bytes, seal) = (export(&run, None).await, run.seal().await.unwrap().tracking_store_hash);
    let reviewer = Tracker::new(db, Blobs::memory(), Tenant::new("reviewer").unwrap());
    let seal = Expected::seal(seal).allow_collected(true);
    reviewer.import_any_bundle(&bytes[..], &Trust::new().seal(seal)).await.unwrap();

    let copy = reviewer.open(run.id()).await.unwrap();
    assert_eq!(copy.info().await.unwrap().sealed_in(), Some("default"));
    assert!(reviewer.verify(run.id()).await.unwrap().expecting(seal).is_intact());
    assert_eq!(pairs(&copy, "again").await, pairs(&run, "again").await);
    assert_eq!(copy.trace().await.unwrap(), run.trace().await.unwrap());
    assert!(export(&copy, None).await == bytes);
    let refusals = [
        reviewer.resume(run.id(), Resume::new()).await.map(drop),
        reviewer.fork(run.id(), Fork::at_step(1)).await.map(drop),
    ];
    assert_eq!(refusals.map(|it| it.unwrap_err().kind()), [ErrorKind::WrongTenant; 2]);
}

#[tokio::test]
async fn no_proof_vouches_for_the_preimage_of_a_bound_id() {
    let (_, _, run) = active_run().await;
    let bound = run.put_artifact(NewArtifact::named("a"), &b"bound"[..]).await.unwrap();
    let raw = run.put_artifact(NewArtifact::raw(Map::new()), &b"raw"[..]).await.unwrap();
    let seal = run.end(End::success()).await.unwrap().tracking_store_hash;
    for (artifact, kind, content) in
        [(&bound, LeafKind::Bound, "bound"), (&raw, LeafKind::Raw, "raw")]
    {
        let proof = run.prove(artifact.id).await.unwrap();
        assert_eq!(proof.kind(), kind);
        proof.check_content(seal, content.as_bytes()).await.unwrap();
        proof.check_content(seal, &b"other"[..]).await.unwrap_err();
    }

    let digests = [bound.digest, Digest::of(&bound.metadata).unwrap()];
    let preimage = cbor::encode(&("artifact_v1", digests)).unwrap();
    assert_eq!(Digest::of_bytes(&preimage).to_string(), bound.id.to_string());
    let mut forged = serde_json::to_value(run.prove(bound.id).await.unwrap()).unwrap();
    forged["artifact_digest"] = forged["artifact_id"].clone();
    for kind in [Some("bound"), Some("raw"), None] {
        forged["kind"] = kind.into();
        let proof: ArtifactProof = serde_json::from_value(forged.clone()).unwrap();
        assert!(proof.kind() == LeafKind::Raw || proof.check(seal).is_err());
        proof.check_content(seal, &preimage[..]).await.unwrap_err();
    }
}
