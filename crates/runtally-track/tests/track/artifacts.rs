use runtally_canon::Digest;
use runtally_track::{ArtifactFilter, End, ErrorKind, NewArtifact};

use crate::active_run;

#[tokio::test]
async fn a_tombstone_after_the_seal_is_audited_and_leaves_the_seal() {
    let (_, tracker, run) = active_run().await;
    let artifact = run.put_artifact(NewArtifact::named("a"), &b"bytes"[..]).await.unwrap();
    let seal = run.end(End::success()).await.unwrap();
    for _ in 0..2 {
        run.tombstone(artifact.id, "leaked").await.unwrap();
    }

    assert_eq!(tracker.audit().await.unwrap().len(), 1);
    let verified = tracker.verify(run.id()).await.unwrap();
    assert_eq!((verified.is_intact(), verified.seal), (true, Some(seal)));
    assert!(run.artifacts(&ArtifactFilter::all().active_only()).await.unwrap().is_empty());

    let mut content = Vec::new();
    let marked = run.get_artifact(artifact.id, &mut content).await.unwrap();
    assert_eq!(content, b"bytes");
    let record_hash = |artifact| Digest::of(&run.artifact_record(artifact)).unwrap();
    assert_ne!(record_hash(&marked), record_hash(&artifact));
}

#[tokio::test]
async fn a_name_finds_one_artifact_or_says_that_it_fits_several() {
    let (_, _, run) = active_run().await;
    let old = run.put_artifact(NewArtifact::named("model"), &b"1"[..]).await.unwrap();
    let new = run.put_artifact(NewArtifact::named("model"), &b"2"[..]).await.unwrap();
    assert_eq!(run.find_artifact("model").await.unwrap_err().kind(), ErrorKind::Ambiguous);

    run.tombstone(old.id, "replaced").await.unwrap();
    assert_eq!(run.find_artifact("model").await.unwrap(), new);
    assert_eq!(run.find_artifact(&old.id.to_string()[..9]).await.unwrap().id, old.id);
    assert_eq!(run.find_artifact("").await.unwrap_err().kind(), ErrorKind::ArtifactNotFound);
}
