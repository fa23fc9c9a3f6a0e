//! Tracking, through its public API.
#![cfg(test)]

mod amendments;
mod artifacts;
mod bundles;
mod checkpoints;
mod damage;
mod fork_bundles;
mod gates;
mod lifecycle;
mod metrics;
mod reader;
mod resuming;
mod retention;
mod staging;
mod tampering;
mod writer;

use std::sync::Arc;

use runtally_store::{Blobs, Db, Key, MemoryStore, Range, Store, Tenant};
use runtally_track::{Manifest, MetricBatch, Point, Run, Tracker};

async fn tracker_on(store: impl Store) -> Tracker {
    Tracker::new(Db::open(store).await.unwrap(), Blobs::memory(), Tenant::default())
}

async fn active_run() -> (Arc<MemoryStore>, Tracker, Run) {
    let store = Arc::new(MemoryStore::new());
    let tracker = tracker_on(Arc::clone(&store)).await;
    let run = tracker.begin(Manifest::named("run")).await.unwrap();
    (store, tracker, run)
}

fn batch(name: &str, points: impl IntoIterator<Item = (u64, f64)>) -> MetricBatch {
    let mut batch = MetricBatch::new();
    for (step, value) in points {
        batch.push(name, Point::new(step, value)).unwrap();
    }
    batch
}

async fn pairs(run: &Run, name: &str) -> Vec<(u64, f64)> {
    run.points(name).await.unwrap().iter().map(|point| (point.step, point.value)).collect()
}

/// All but the store's own.
async fn rows(store: &MemoryStore) -> Vec<(Key, Vec<u8>)> {
    let mut rows = store.read(&[Range::all()]).await.unwrap().remove(0).into_entries();
    rows.retain(|(key, _)| !key.tenant().unwrap().is_empty());
    rows
}
