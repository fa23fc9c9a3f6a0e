//! Whole workloads on a store in a folder, with every commit synced.
//!
//! `cargo xtask bench` sets them against other tools. To run one alone, at SCALE times its size:
//! `cargo bench -p runtally --features full --bench workloads -- NAME [SCALE]`.
#![expect(clippy::unwrap_used, clippy::print_stdout, reason = "a benchmark for a terminal")]

mod data;
mod ledger;
mod phases;
mod predict;
mod program;
mod query;
mod tracking;
mod writers;

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use runtally::Runtally;
use serde_json::json;

const WORKLOADS: [&str; 16] = [
    "ingest", "buffered", "single", "wide", "import", "list", "verify", "read", "align", "bucket",
    "search", "page", "reserve", "predict", "phases", "writers",
];
const SAMPLES: usize = 5;
/// Tells a child which filled store to measure.
const FOLDER: &str = "RUNTALLY_BENCH_FOLDER";

/// Prints one sample as a line of JSON.
fn report(measure: &str, wall_s: f64, bytes_per_point: Option<f64>) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    });
    let mib = peak.map(|kib| kib / 1024.0);
    println!(
        "{}",
        json!({"measure": measure, "wall_s": wall_s, "peak_rss_mib": mib, "bytes_per_point": bytes_per_point})
    );
}

fn bytes_a_point(store: &Path, points: u64) -> f64 {
    let sizes = store.read_dir().unwrap().map(|it| it.unwrap().metadata().unwrap().len());
    sizes.sum::<u64>() as f64 / points as f64
}

async fn timed<T>(work: impl Future<Output = T>) -> (T, f64) {
    let start = Instant::now();
    (work.await, start.elapsed().as_secs_f64())
}

async fn fill(name: &str, folder: &Path, scale: u64) {
    let store = Runtally::open(folder).await.unwrap();
    match name {
        "verify" => tracking::fill_sealed(&store.tracker(), scale).await,
        "read" => query::fill_curves(&store.tracker(), 1, query::POINTS * scale).await,
        "align" | "bucket" => {
            query::fill_curves(&store.tracker(), 100 * scale, query::POINTS).await;
        }
        "search" => query::fill_runs(&store.tracker(), 2000 * scale).await,
        "page" => query::fill_sweeps(folder, 2000 * scale).await,
        "wide" => program::fill_lines(folder),
        "list" => query::fill_runs(&store.tracker(), 50 * scale).await,
        "import" => program::fill_csv(folder, 100_000 * scale),
        "phases" => phases::fill(folder, scale),
        _ => {}
    }
    store.close().await;
}

async fn measure(name: &str, folder: &Path, scale: u64) {
    let (filled, scratch) = (Runtally::open(folder).await.unwrap(), tempfile::tempdir().unwrap());
    let empty = async || Runtally::open(scratch.path()).await.unwrap();
    match name {
        "ingest" => tracking::ingest(empty().await, scale).await,
        "buffered" => {
            tracking::buffered(empty().await, scratch.path(), scale).await;
            tracking::slowest_log(empty().await, scale).await;
        }
        "single" => tracking::single(scratch.path()).await,
        "wide" => {
            tracking::wide(scratch.path()).await;
            program::log(folder, scratch.path());
        }
        "page" => query::page(folder).await,
        "verify" => tracking::verify(&filled.tracker()).await,
        "read" => query::read(&filled.tracker()).await,
        "align" => query::align(&filled.tracker()).await,
        "bucket" => query::bucket(&filled.tracker()).await,
        "search" => query::search(&filled.tracker()).await,
        "reserve" => ledger::reserve(&empty().await.ledger(), scratch.path(), scale).await,
        "predict" => predict::overhead(&empty().await).await,
        "import" => program::import(folder, scratch.path()),
        "list" => {
            filled.close().await;
            program::list(folder);
        }
        "phases" => phases::check(folder),
        _ => writers::run(scratch.path()).await,
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let scale = words.get(1).map_or(1, |scale| scale.parse().unwrap());
    if let Some(folder) = std::env::var_os(FOLDER) {
        return Box::pin(measure(&words[0], folder.as_ref(), scale)).await;
    }
    for name in WORKLOADS.into_iter().filter(|name| words.first().is_none_or(|it| it == name)) {
        let folder = tempfile::tempdir().unwrap();
        Box::pin(fill(name, folder.path(), scale)).await;
        // Each sample has its own process, so that its memory is its own and nothing is warm.
        for _ in 0..if name == "writers" { 1 } else { SAMPLES } {
            let mut child = Command::new(std::env::current_exe().unwrap());
            child.args([name, &scale.to_string()]).env(FOLDER, folder.path()).stdin(Stdio::null());
            assert!(child.status().unwrap().success());
        }
    }
}
