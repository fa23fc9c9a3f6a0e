use std::cell::RefCell;
use std::time::Duration;

use futures_util::future::join_all;
use runtally::store::{BlobSpace, Tenant};
use runtally::track::{
    ArtifactFilter, ArtifactId, End, Garbage, Manifest, NewArtifact, Retention, Run, Tracker,
};

use super::tracking::tracker;
use super::{World, simulate};

/// Puts one of three contents into a new run, and returns the artifact if it must stay.
async fn put(world: &World, tracker: &Tracker, observer: &Tracker) -> Option<(Run, ArtifactId)> {
    let (run, fate) = (tracker.begin(Manifest::default()).await.ok()?, world.dice.below(8));
    let class = if fate == 0 { "golden" } else { "ephemeral" };
    let new = NewArtifact::named("file").with("artifact_class", class);
    let id = run.put_artifact(new, &world.dice.below(6).to_le_bytes()[..]).await.ok()?.id;
    run.end(End::success()).await.ok()?;
    if fate == 1 {
        tokio::time::sleep(Duration::from_millis(world.dice.below(40))).await;
        run.pin("release").await.ok()?;
    }
    // A pin keeps what is still there.
    let run = observer.open(run.id()).await.unwrap();
    let is_there = run.artifacts(&ArtifactFilter::all()).await.unwrap()[0].collected_at.is_none();
    assert!(is_there || fate != 0);
    (fate <= 1 && is_there).then_some((run, id))
}

#[test]
fn collection_beside_puts_pins_and_crashes_loses_nothing_reachable() {
    simulate(async |world| {
        let db = world.observer().await;
        let (observer, needed) = (tracker(world, db.clone()), RefCell::new(Vec::new()));
        let eager = Retention::default().with_ephemeral(Duration::ZERO).with_grace(Duration::ZERO);
        observer.set_retention(eager).await.unwrap();
        let crash = || Duration::from_millis(world.dice.below(600));

        let writers = join_all((0..3).map(async |_| {
            let tracker = tracker(world, world.writer().await);
            for _ in 0..4 {
                let put =
                    tokio::time::timeout(crash(), Box::pin(put(world, &tracker, &observer))).await;
                needed.borrow_mut().extend(put.ok().flatten());
            }
        }));
        let collectors = join_all((0..2).map(async |_| {
            let tracker = tracker(world, world.writer().await);
            for _ in 0..5 {
                if let Ok(Err(error)) =
                    tokio::time::timeout(crash(), Box::pin(tracker.collect())).await
                {
                    assert!(error.is_retryable(), "{error}");
                }
            }
        }));
        tokio::join!(writers, collectors);
        world.settle().await;
        observer.collect().await.unwrap();

        for (run, id) in needed.take() {
            run.get_artifact(id, tokio::io::sink()).await.unwrap();
        }
        for run in observer.runs().await.unwrap().runs {
            assert_eq!(observer.verify(run.id()).await.unwrap().damage, []);
        }
        assert_eq!(observer.verify_tenant().await.unwrap(), []);
        assert_eq!(observer.plan_collection().await.unwrap().garbage, [] as [Garbage; 0]);
        let space = BlobSpace::new(db, world.blobs.clone(), Tenant::default(), "artifacts");
        assert_eq!(space.unfinished().await.unwrap(), []);
    });
}
