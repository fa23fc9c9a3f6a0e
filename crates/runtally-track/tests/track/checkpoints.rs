use std::ops::Range;

use runtally_store::{MemoryStore, Timestamp};
use runtally_track::{
    Checkpoint, End, ErrorKind, Manifest, NewArtifact, NewRun, Run, Start, Tracker,
};

use crate::tracker_on;

async fn start() -> (Tracker, Run) {
    let tracker = tracker_on(MemoryStore::new()).await;
    let run =
        tracker.create(NewRun::new(Manifest::named("run")).at(Timestamp::EPOCH)).await.unwrap();
    run.start(Start::new()).await.unwrap();
    (tracker, run)
}

async fn train(run: &Run, steps: Range<u64>) {
    for step in steps {
        run.log("loss", step, 1.0 / (step + 1) as f64).await.unwrap();
        if step % 20 == 0 {
            run.put_artifact(NewArtifact::named("weights"), &step.to_le_bytes()[..]).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_restored_run_gets_the_seal_of_an_unbroken_one() {
    let end = End::success().at(Timestamp::MAX);
    let (_, unbroken) = start().await;
    train(&unbroken, 0..100).await;

    let (tracker, crashed) = start().await;
    train(&crashed, 0..50).await;
    let saved = crashed.checkpoint().await.unwrap().to_bytes().unwrap();
    train(&crashed, 50..70).await;
    crashed.flush().await.unwrap();

    let checkpoint = Checkpoint::from_bytes(&saved).unwrap();
    let restored = tracker.restore(&checkpoint).await.unwrap();
    train(&restored, checkpoint.last_step().unwrap() + 1..100).await;
    assert_eq!(restored.end(end.clone()).await.unwrap(), unbroken.end(end).await.unwrap());
    assert_eq!(tracker.restore(&checkpoint).await.unwrap_err().kind(), ErrorKind::RunNotActive);

    let (older_backup, behind) = start().await;
    train(&behind, 0..49).await;
    behind.flush().await.unwrap();
    assert_eq!(
        older_backup.restore(&checkpoint).await.unwrap_err().kind(),
        ErrorKind::CheckpointMismatch
    );
}

#[tokio::test]
async fn a_store_without_the_checkpoints_tombstone_is_behind() {
    let ((_, ahead), (backup, behind)) = (start().await, start().await);
    for run in [&ahead, &behind] {
        train(run, 0..1).await;
        run.flush().await.unwrap();
    }
    ahead.tombstone(ahead.find_artifact("weights").await.unwrap().id, "bad").await.unwrap();
    let error = backup.restore(&ahead.checkpoint().await.unwrap()).await.unwrap_err();
    assert!(error.to_string().contains("the tombstone of"), "{error}");
}
