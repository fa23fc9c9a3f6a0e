use runtally::query::{Alignment, Axis, Fill, Grid, Order, Search, SeriesQuery};
use runtally::track::{End, Manifest, MetricBatch, Point, Tracker};
use tokio::task::JoinSet;

use crate::data::{loss, uniform};
use crate::{peak_memory, seconds};

/// 100 runs of 100,000 points at strides of 1, 2, 5 and 10, held to the end of the grid.
pub(crate) async fn align(tracker: &Tracker) {
    let mut runs = Vec::new();
    for (seed, stride) in (0..100).zip([1, 2, 5, 10].into_iter().cycle()) {
        let (run, mut batch) =
            (tracker.begin(Manifest::default()).await.unwrap(), MetricBatch::new());
        for (step, value) in (0..).step_by(stride).zip(loss(seed, 100_000)) {
            batch.push("loss", Point::new(step, value)).unwrap();
        }
        run.log_batch(&mut batch).await.unwrap();
        runs.push(run.info().await.unwrap());
    }
    let time = seconds(async || {
        let curves = SeriesQuery::new("loss").curves(tracker, &runs, Axis::Step).await.unwrap();
        let statistics =
            Alignment::new(&curves, Grid::Union, Fill::Hold).unwrap().statistics().unwrap();
        assert_eq!(statistics.row(269_999).unwrap().count, 100);
    });
    println!("align 10 M points: {:.3} s, peak memory {}", time.await, peak_memory());
}

/// Runs with ten four-valued parameters and five metrics.
pub(crate) async fn search(tracker: &Tracker) {
    let filter = "params.p0 = 'v1' AND metrics.m0 < 0.5".parse().unwrap();
    let search =
        Search::new().filter(filter).order_by("metrics.m1".parse::<Order>().unwrap()).limit(50);
    let (mut params, mut metrics, mut filled) = (uniform(1), uniform(2), 0);
    for runs in [2000, 30_000] {
        for _ in (filled..runs).step_by(50) {
            let fill = |_| {
                let params = (0..10).zip(params.by_ref());
                let manifest = params.fold(Manifest::default(), |all, (n, u)| {
                    all.with_param(format!("p{n}"), format!("v{}", (4.0 * u).floor()))
                });
                add_run(tracker.clone(), manifest, metrics.by_ref().take(5).collect())
            };
            (0..50).map(fill).collect::<JoinSet<_>>().join_all().await;
        }
        filled = runs;
        let time = seconds(async || assert_eq!(search.run(tracker).await.unwrap().hits.len(), 50));
        println!("search {runs} runs: {:.4} s", time.await);
    }
}

async fn add_run(tracker: Tracker, manifest: Manifest, values: Vec<f64>) {
    let run = tracker.begin(manifest).await.unwrap();
    for (number, value) in values.into_iter().enumerate() {
        run.log(&format!("m{number}"), 0, value).await.unwrap();
    }
    run.end(End::success()).await.unwrap();
}
