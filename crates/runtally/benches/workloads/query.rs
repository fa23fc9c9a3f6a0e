use std::path::Path;

use runtally::Runtally;
use runtally::query::{Alignment, Axis, Downsampling, Fill, Grid, Order, Search, SeriesQuery};
use runtally::track::{Columns, End, Manifest, MetricBatch, Point, Tracker};
use tokio::task::JoinSet;

use crate::data::{loss, uniform};
use crate::{report, timed};

pub(crate) const POINTS: u64 = 100_000;
const SWEEPS: &str = "sweeps";

/// Runs that log at strides of 1, 2, 5 and 10.
pub(crate) async fn fill_curves(tracker: &Tracker, runs: u64, points: u64) {
    for (seed, stride) in (0..runs).zip([1, 2, 5, 10].into_iter().cycle()) {
        let run = tracker.begin(Manifest::named(format!("run{seed}"))).await.unwrap();
        let mut batch = MetricBatch::new();
        for (step, value) in (0..).step_by(stride).zip(loss(seed, points)) {
            batch.push("loss", Point::new(step, value)).unwrap();
        }
        run.log_batch(&mut batch).await.unwrap();
    }
}

pub(crate) async fn read(tracker: &Tracker) {
    let (points, seconds) = timed(async {
        let run = tracker.find("run0").await.unwrap();
        SeriesQuery::new("loss").read(&run, Columns::Values).await.unwrap()
    })
    .await;
    assert!(points.values().iter().copied().eq(loss(0, points.len() as u64)));
    report("read", seconds, None);
}

/// Every curve is held to the end of the grid.
pub(crate) async fn align(tracker: &Tracker) {
    let ((), seconds) = timed(async {
        let runs = tracker.runs().await.unwrap().runs;
        let curves = SeriesQuery::new("loss").curves(tracker, &runs, Axis::Step).await.unwrap();
        let statistics =
            Alignment::new(&curves, Grid::Union, Fill::Hold).unwrap().statistics().unwrap();
        assert_eq!(statistics.row(269_999).unwrap().count, runs.len() as u64);
    })
    .await;
    report("align", seconds, None);
}

/// Four points stand for a bucket: its first and last, besides its least and greatest.
pub(crate) async fn bucket(tracker: &Tracker) {
    let (reduced, seconds) = timed(async {
        let runs = tracker.runs().await.unwrap().runs;
        let query = SeriesQuery::new("loss").max_points(4000, Downsampling::M4);
        let reduced = query.read_each(tracker, &runs, Columns::Values).await;
        reduced.into_iter().collect::<Result<Vec<_>, _>>().unwrap()
    })
    .await;
    assert!(
        reduced.len() >= 100 && reduced.iter().all(|points| (3000..=4000).contains(&points.len()))
    );
    report("bucket", seconds, None);
}

/// Runs with ten four-valued parameters and five metrics.
fn runs() -> impl Iterator<Item = (Manifest, Vec<f64>)> {
    let (mut params, mut metrics) = (uniform(1), uniform(2));
    std::iter::repeat_with(move || {
        let manifest = (0..10).zip(params.by_ref()).fold(Manifest::default(), |all, (n, u)| {
            all.with_param(format!("p{n}"), format!("v{}", (4.0 * u).floor()))
        });
        (manifest, metrics.by_ref().take(5).collect())
    })
}

pub(crate) async fn fill_runs(tracker: &Tracker, count: u64) {
    let mut runs = runs().map(|(manifest, values)| add_run(tracker.clone(), manifest, values));
    for _ in 0..count / 50 {
        runs.by_ref().take(50).collect::<JoinSet<_>>().join_all().await;
    }
}

/// Such runs in sweeps of 100. They are made in memory and copied, which spares their syncs.
pub(crate) async fn fill_sweeps(folder: &Path, count: u64) {
    let memory = Runtally::open("memory://").await.unwrap();
    for (number, (manifest, values)) in (0..count).zip(runs()) {
        add_run(memory.tracker(), manifest.with_param("sweep", number / 100), values).await;
    }
    memory.copy_to(folder.join(SWEEPS), None).await.unwrap();
}

async fn add_run(tracker: Tracker, manifest: Manifest, values: Vec<f64>) {
    let run = tracker.begin(manifest).await.unwrap();
    for (number, value) in values.into_iter().enumerate() {
        run.log(&format!("m{number}"), 0, value).await.unwrap();
    }
    run.end(End::success()).await.unwrap();
}

pub(crate) async fn search(tracker: &Tracker) {
    first_page(tracker, "search", "params.p0 = 'v1' AND metrics.m0 < 0.5").await;
}

pub(crate) async fn page(folder: &Path) {
    let tracker = Runtally::open(folder.join(SWEEPS)).await.unwrap().tracker();
    first_page(&tracker, "page", "params.sweep = 7").await;
    first_page(&tracker, "sorted-page", "").await;
}

/// After one search that is not counted, as for the peer.
async fn first_page(tracker: &Tracker, measure: &str, filter: &str) {
    let order: Order = "metrics.m1".parse().unwrap();
    let search = Search::new().filter(filter.parse().unwrap()).order_by(order).limit(50);
    search.run(tracker).await.unwrap();
    let (found, seconds) = timed(search.run(tracker)).await;
    assert_eq!(found.unwrap().hits.len(), 50);
    report(measure, seconds, None);
}
