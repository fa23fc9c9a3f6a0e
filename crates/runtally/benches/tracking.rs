//! Ingest, sealing and verification on SQLite, with every commit synced.
#![expect(clippy::unwrap_used, reason = "a benchmark stops at the first failure")]

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use runtally::Runtally;
use runtally::track::{End, Manifest, MetricBatch, Point, Run};

const METRICS: [&str; 10] = ["m0", "m1", "m2", "m3", "m4", "m5", "m6", "m7", "m8", "m9"];
const STEPS: u64 = 100_000;

/// Noise in every bit of the mantissa, so that values barely compress.
fn value(step: u64, metric: u64) -> f64 {
    let mixed = (step * 10 + metric).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    1.0 + ((mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64
        / (1_u64 << 53) as f64
}

async fn ingest(run: &Run, points_a_commit: usize) {
    let mut batch = MetricBatch::new();
    for step in 0..STEPS {
        for (metric, name) in (0..).zip(METRICS) {
            batch.push(name, Point::new(step, value(step, metric))).unwrap();
        }
        if batch.len() >= points_a_commit {
            run.log_batch(&mut batch).await.unwrap();
        }
    }
    run.log_batch(&mut batch).await.unwrap();
}

fn tracking(criterion: &mut Criterion) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let tracker = runtime.block_on(Runtally::open(folder.path())).unwrap().tracker();
    let begin = || runtime.block_on(tracker.begin(Manifest::default())).unwrap();
    let filled = || {
        let run = begin();
        runtime.block_on(ingest(&run, 500_000));
        run
    };

    let mut group = criterion.benchmark_group("a million points");
    group.sample_size(10).throughput(Throughput::Elements(STEPS * 10));
    for size in [1000, 500_000] {
        group.bench_function(format!("ingest, {size} a commit"), |bencher| {
            bencher.iter_batched(
                begin,
                |run| runtime.block_on(ingest(&run, size)),
                BatchSize::PerIteration,
            );
        });
    }
    group.bench_function("seal", |bencher| {
        let seal = |run: Run| runtime.block_on(run.end(End::success())).unwrap();
        bencher.iter_batched(filled, seal, BatchSize::PerIteration);
    });
    group.bench_function("verify", |bencher| {
        let run = filled();
        runtime.block_on(run.end(End::success())).unwrap();
        bencher.iter(|| assert!(runtime.block_on(tracker.verify(run.id())).unwrap().is_intact()));
    });
    group.finish();
}

criterion_group!(benches, tracking);
criterion_main!(benches);
