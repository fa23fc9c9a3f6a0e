//! A fork's bundle holds what the fork shows, all of that, and hardly more.

use runtally_canon::{Digest, Value, cbor};
use runtally_store::MemoryStore;
use runtally_track::{Amendment, End, ErrorKind, Fork, NewArtifact, Resume, Run, Trust};

use crate::bundles::{export, refusal, with_new_checksum};
use crate::{active_run, batch, pairs, rows, tracker_on};

const LATER: f64 = 0.123_456_789;

/// Two segments, of which the second went back to step 6.
async fn parent(points: u64) -> Run {
    let (_, tracker, run) = active_run().await;
    let value = |step| if step < 10 { step as f64 } else { LATER };
    run.log_batch(&mut batch("loss", (0..points).map(|step| (step, value(step))))).await.unwrap();
    run.log("private-metric", 11, 1.0).await.unwrap();
    run.put_artifact(NewArtifact::named("private-name"), &b"private-content"[..]).await.unwrap();
    run.amend([Amendment::Note("private-note".into())]).await.unwrap();
    run.end(End::failed().with_metadata([("why".into(), "private-end".into())].into()))
        .await
        .unwrap();
    let run = tracker.resume(run.id(), Resume::new().from_step(6)).await.unwrap().run;
    run.log_batch(&mut batch("loss", [(7, 70.0), (8, 80.0), (9, f64::NAN), (10, LATER)]))
        .await
        .unwrap();
    run.end(End::success()).await.unwrap();
    run
}

async fn fork(parent: &Run, step: u64) -> Run {
    let fork = parent.tracker().fork(parent.id(), Fork::at_step(step)).await.unwrap();
    fork.log("loss", step + 1, -1.0).await.unwrap();
    fork.end(End::success()).await.unwrap();
    fork
}

#[tokio::test]
async fn it_has_nothing_private_of_the_parent_and_works_without_it() {
    let first = fork(&parent(9000).await, 8).await;
    let bytes = export(&first, None).await;
    for private in [&b"private"[..], &LATER.to_le_bytes(), &LATER.to_be_bytes()] {
        assert!(!bytes.windows(private.len()).any(|it| it == private), "{private:?}");
    }

    let store = MemoryStore::new();
    let tracker = tracker_on(store.clone()).await;
    let trust = Trust::new().seal(first.seal().await.unwrap().tracking_store_hash);
    tracker.import_bundle(&bytes[..], &trust).await.unwrap();
    let imported = tracker.open(first.id()).await.unwrap();
    assert_eq!(tracker.runs().await.unwrap().runs.len(), 1);
    assert_eq!(pairs(&imported, "loss").await, pairs(&first, "loss").await);
    assert!(export(&imported, None).await == bytes);

    let second = fork(&imported, 3).await;
    let third = tracker_on(MemoryStore::new()).await;
    third.import_bundle(&export(&second, None).await[..], &Trust::new()).await.unwrap();
    let shown = pairs(&third.open(second.id()).await.unwrap(), "loss").await;
    assert_eq!(shown, [(0, 0.0), (1, 1.0), (2, 2.0), (3, 3.0), (4, -1.0)]);
    for (tracker, run) in [(&tracker, &imported), (&tracker, &second), (&third, &second)] {
        assert_eq!(tracker.verify(run.id()).await.unwrap().damage, []);
        assert_eq!(tracker.verify_tenant().await.unwrap(), []);
    }

    for run in [second, imported] {
        run.amend([Amendment::Delete]).await.unwrap();
        tracker.purge(run.id()).await.unwrap();
    }
    let mut left: Vec<_> = rows(&store).await.into_iter().map(|(key, _)| key.table()).collect();
    left.dedup();
    assert_eq!(left, ["run_audit", "run_index_state"]);
}

/// Each frame's letter and payload. None of these bundles has an artifact.
fn frames(bundle: &[u8]) -> Vec<(u8, Vec<u8>)> {
    let (mut rest, mut all) = (&bundle[18..bundle.len() - 32], Vec::new());
    while let [letter, a, b, c, d, after @ ..] = rest {
        let payload;
        (payload, rest) = after.split_at(u32::from_le_bytes([*a, *b, *c, *d]) as usize);
        all.push((*letter, payload.into()));
    }
    all
}

async fn verdict(frames: &[(u8, Vec<u8>)]) -> Option<ErrorKind> {
    let mut bytes = b"runtally bundle 4\n".to_vec();
    for (letter, payload) in frames {
        bytes.extend(
            [&[*letter][..], &u32::try_from(payload.len()).unwrap().to_le_bytes(), payload]
                .concat(),
        );
    }
    bytes.extend(Digest::ZERO.as_array());
    refusal(&with_new_checksum(bytes), &Trust::new()).await
}

#[tokio::test]
async fn no_point_that_it_shows_can_be_withheld() {
    let parent = parent(20).await;
    let [whole, shorter] = [fork(&parent, 8).await, fork(&parent, 3).await];
    let [whole, shorter] =
        [frames(&export(&whole, None).await), frames(&export(&shorter, None).await)];
    let own = |all: &[(u8, Vec<u8>)]| all.iter().position(|(letter, _)| *letter == b'R').unwrap();
    let rejected = Some(ErrorKind::EvidenceRejected);
    assert_eq!(verdict(&whole).await, None);
    let with_more = [&whole[..own(&whole)], &shorter[own(&shorter)..]].concat();
    assert_eq!(verdict(&with_more).await, rejected);

    // These excerpts lead to the same seal, but end at step 3.
    let mut cut = [&shorter[..own(&shorter)], &whole[own(&whole)..]].concat();
    assert_eq!(verdict(&cut).await, rejected);
    for (_, payload) in cut.iter_mut().filter(|(letter, _)| *letter == b'X') {
        let Ok(Value::Map(mut excerpt)) = cbor::decode(payload) else { panic!("no map") };
        excerpt.remove("boundary").unwrap();
        *payload = cbor::encode(&excerpt).unwrap();
    }
    assert_eq!(verdict(&cut).await, rejected);

    let second = whole.iter().rposition(|(letter, _)| *letter == b'X').unwrap();
    for first_kept in [second, own(&whole)] {
        assert_eq!(verdict(&whole[first_kept..]).await, rejected);
    }
    for lost in 0..own(&whole) {
        assert_eq!(
            verdict(&[&whole[..lost], &whole[lost + 1..]].concat()).await,
            rejected,
            "{lost}"
        );
    }
}
