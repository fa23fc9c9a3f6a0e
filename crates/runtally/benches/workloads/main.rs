//! Whole workloads on a store in a folder, with every commit synced.
//!
//! `cargo bench -p runtally --features full --bench workloads -- NAME` runs one of them.
#![expect(clippy::unwrap_used, clippy::print_stdout, reason = "a benchmark for a terminal")]

mod data;
mod ledger;
mod predict;
mod query;
mod writers;

use std::time::Instant;

use runtally::Runtally;

/// The median of three, in seconds.
async fn seconds<T>(mut work: impl AsyncFnMut() -> T) -> f64 {
    let mut samples = [0.0; 3];
    for sample in &mut samples {
        let start = Instant::now();
        std::hint::black_box(work().await);
        *sample = start.elapsed().as_secs_f64();
    }
    samples.sort_by(f64::total_cmp);
    samples[1]
}

/// The most memory that the process has had, where the system says.
fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok()
    });
    peak.map_or_else(|| "unknown".into(), |kib| format!("{} MiB", kib >> 10))
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-'));
    for name in ["align", "search", "reserve", "predict", "writers"] {
        if wanted.as_ref().is_some_and(|wanted| wanted != name) {
            continue;
        }
        let folder = tempfile::tempdir().unwrap();
        let store = Runtally::open(folder.path()).await.unwrap();
        match name {
            "align" => query::align(&store.tracker()).await,
            "search" => query::search(&store.tracker()).await,
            "reserve" => ledger::reserve(&store.ledger(), folder.path()).await,
            "predict" => predict::overhead(&store).await,
            _ => writers::run(folder.path()).await,
        }
    }
}
