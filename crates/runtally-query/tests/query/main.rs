//! Search and alignment, through the public API.
#![cfg(test)]

mod alignment;
mod indexed;
mod search;
mod series;

use runtally_store::{Blobs, Db, MemoryStore, Tenant, Timestamp};
use runtally_track::{Manifest, NewRun, Run, Start, Tracker};

async fn tracker() -> Tracker {
    Tracker::new(Db::open(MemoryStore::new()).await.unwrap(), Blobs::memory(), Tenant::default())
}

fn second(count: i64) -> Timestamp {
    Timestamp::from_millis(count * 1000).unwrap()
}

async fn add_run(
    tracker: &Tracker,
    id: &str,
    created: i64,
    manifest: Manifest,
    loss: &[f64],
) -> Run {
    let new = NewRun::new(manifest).with_id(id.parse().unwrap()).at(second(created));
    let run = tracker.create(new).await.unwrap();
    run.start(Start::new().at(second(created))).await.unwrap();
    for (step, value) in (0..).zip(loss) {
        run.log("loss", step, *value).await.unwrap();
    }
    run.flush().await.unwrap();
    run
}
