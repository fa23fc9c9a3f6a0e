//! The rate of 1, 4 and 16 writers, each with its own connections and its own series of one run.
//!
//! It uses the store that `RUNTALLY_TEST_POSTGRES` names, or else a folder.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use runtally::Runtally;
use runtally::track::{Manifest, MetricBatch, Point, RunId};

const DURATION: Duration = Duration::from_secs(3);

/// The number of commits made.
async fn write(
    store: Runtally,
    run: RunId,
    writer: u64,
    points_a_commit: u64,
    until: Instant,
) -> u64 {
    let (run, name) = (store.tracker().open(&run).await.unwrap(), format!("m{writer}"));
    let mut commits = 0;
    while Instant::now() < until {
        let mut batch = MetricBatch::new();
        for step in commits * points_a_commit..(commits + 1) * points_a_commit {
            batch.push(&name, Point::new(step, (step as f64).sin())).unwrap();
        }
        run.log_batch(&mut batch).await.unwrap();
        commits += 1;
    }
    store.close().await;
    commits
}

pub(crate) async fn run(folder: &Path) {
    let place =
        std::env::var_os("RUNTALLY_TEST_POSTGRES").map_or_else(|| folder.into(), PathBuf::from);
    let tracker = Runtally::open(&place).await.unwrap().tracker();
    for points_a_commit in [1, 1000] {
        for writers in [1, 4, 16] {
            let run = tracker.begin(Manifest::default()).await.unwrap();
            let mut stores = Vec::new();
            for _ in 0..writers {
                stores.push(Runtally::open(&place).await.unwrap());
            }
            let start = Instant::now();
            let task = |(writer, store)| {
                write(store, run.id().clone(), writer, points_a_commit, start + DURATION)
            };
            let tasks: tokio::task::JoinSet<_> = (0..).zip(stores).map(task).collect();
            let rate =
                tasks.join_all().await.iter().sum::<u64>() as f64 / start.elapsed().as_secs_f64();
            println!(
                "{writers:>2} writers, {points_a_commit:>4} points a commit: {rate:>6.0} commits/s"
            );
        }
    }
}
