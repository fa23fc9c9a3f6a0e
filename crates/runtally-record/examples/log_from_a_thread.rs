//! Records a training loop that runs on a thread of its own, and never waits for the store.

use runtally_record::{Opening, Outcome, Step};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{Manifest, Tracker};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let tracker =
        Tracker::new(Db::open(MemoryStore::new()).await?, Blobs::memory(), Tenant::default());
    let recorder = Opening::new(Manifest::named("baseline")).open(&tracker).await?;

    let training = tokio::task::spawn_blocking(move || {
        for step in 1..=1000 {
            recorder.log(vec![("loss".into(), (1.0 / f64::from(step)).into())], Step::next())?;
        }
        recorder.print("done\n");
        Ok::<_, runtally_track::Error>(recorder)
    });
    let seal = training.await??.finish(Outcome::Success).await?.ok_or("others still record it")?;
    assert_eq!((seal.metric_events, seal.artifact_count), (1000, 1));
    Ok(())
}
