use std::path::Path;
use std::time::{Duration, Instant};

use runtally::Runtally;
use runtally::canon::Hasher;
use runtally::store::Timestamp;
use runtally::track::{End, Manifest, MetricBatch, Point, Run, Series, Tracker};

use crate::data::{loss, uniform};
use crate::{bytes_a_point, report, timed};

const STEPS: u64 = 100_000;
/// A record's hash takes one block after its series' shared prefix, and its link in the chain two.
const BLOCKS_A_POINT: u64 = 3;

const SINGLE_POINTS: u64 = 500;
/// A million points in two shapes, as a name, a number of metrics and a number of steps.
pub(crate) const SHAPES: [(&str, u64, u64); 2] = [("wide", 5000, 200), ("narrow", 10, STEPS)];

/// Some metrics, at steps about 100 ms apart.
struct Feed {
    series: Vec<Series>,
    values: Vec<Vec<f64>>,
    times: Vec<Option<Timestamp>>,
}

impl Feed {
    fn new(steps: u64) -> Self {
        Self::of(10, steps)
    }

    fn of(metrics: u64, steps: u64) -> Self {
        #[expect(clippy::cast_possible_truncation, reason = "whole milliseconds")]
        let times = (0..steps).zip(uniform(1000)).scan(1_700_000_000_000, |time, (_, gap)| {
            *time += (95.0 + 10.0 * gap) as i64;
            Some(Timestamp::from_millis(*time))
        });
        Self {
            series: (0..metrics)
                .map(|metric| Series::new(&format!("m{metric}")).unwrap())
                .collect(),
            values: (0..metrics).map(|metric| loss(metric, steps).collect()).collect(),
            times: times.collect(),
        }
    }

    fn points(&self) -> impl Iterator<Item = (&Series, Point)> {
        self.times.iter().enumerate().flat_map(move |(step, time)| {
            let point = move |values: &Vec<f64>| Point::new(step as u64, values[step]).at(*time);
            self.series.iter().zip(self.values.iter().map(point))
        })
    }

    async fn log_batches(&self, run: &Run, points_a_commit: usize) {
        let mut batch = MetricBatch::new();
        for (series, point) in self.points() {
            batch.push_to(series, point);
            if batch.len() == points_a_commit {
                run.log_batch(&mut batch).await.unwrap();
            }
        }
        run.log_batch(&mut batch).await.unwrap();
    }
}

/// From creating the run until the store is closed.
pub(crate) async fn ingest(store: Runtally, scale: u64) {
    let feed = Feed::new(STEPS * scale);
    let ((), seconds) = timed(async {
        let run = store.tracker().begin(Manifest::default()).await.unwrap();
        feed.log_batches(&run, 1000).await;
        assert_eq!(run.report().await.unwrap().metric_events, STEPS * scale * 10);
        store.close().await;
    })
    .await;
    report("ingest", seconds, None);
}

pub(crate) async fn buffered(store: Runtally, folder: &Path, scale: u64) {
    let feed = Feed::new(STEPS * scale);
    let (seal, seconds) = timed(async {
        let run = store.tracker().begin(Manifest::default()).await.unwrap();
        for (series, point) in feed.points() {
            run.log_point(series, point).await.unwrap();
        }
        let seal = run.end(End::success()).await.unwrap();
        store.close().await;
        seal
    })
    .await;
    assert_eq!(seal.metric_events, STEPS * scale * 10);
    report("buffered", seconds, Some(bytes_a_point(folder, seal.metric_events)));
}

/// Apart from `buffered`, whose time would include reading the clock.
pub(crate) async fn slowest_log(store: Runtally, scale: u64) {
    let (feed, mut slowest) = (Feed::new(STEPS * scale), Duration::ZERO);
    let run = store.tracker().begin(Manifest::default()).await.unwrap();
    for (series, point) in feed.points() {
        let start = Instant::now();
        run.log_point(series, point).await.unwrap();
        slowest = slowest.max(start.elapsed());
    }
    run.end(End::success()).await.unwrap();
    report("slowest-log", slowest.as_secs_f64(), None);
}

/// The seconds until the last commit and until the store is closed, and the bytes a point then.
async fn log_and_seal(folder: &Path, feed: &Feed, points_a_commit: usize) -> (f64, f64, f64) {
    let store = Runtally::open(folder).await.unwrap();
    let run = store.tracker().begin(Manifest::default()).await.unwrap();
    let ((), logging) = timed(feed.log_batches(&run, points_a_commit)).await;
    let (seal, sealing) = timed(async {
        let seal = run.end(End::success()).await.unwrap();
        store.close().await;
        seal
    })
    .await;
    (logging, logging + sealing, bytes_a_point(folder, seal.metric_events))
}

pub(crate) async fn single(folder: &Path) {
    let feed = Feed::of(1, SINGLE_POINTS);
    for (measure, points_a_commit) in [("single", 1), ("batched", usize::MAX)] {
        let (seconds, _, bytes) = log_and_seal(&folder.join(measure), &feed, points_a_commit).await;
        report(measure, seconds, Some(bytes));
    }
}

/// Both shapes in commits of one size, which is a step of the wide one.
pub(crate) async fn wide(folder: &Path) {
    for (measure, metrics, steps) in SHAPES {
        let (_, seconds, bytes) =
            log_and_seal(&folder.join(measure), &Feed::of(metrics, steps), 5000).await;
        report(measure, seconds, Some(bytes));
    }
}

pub(crate) async fn fill_sealed(tracker: &Tracker, scale: u64) {
    let run = tracker.begin(Manifest::named("sealed")).await.unwrap();
    Feed::new(10 * STEPS * scale).log_batches(&run, 300_000).await;
    run.end(End::success()).await.unwrap();
}

pub(crate) async fn verify(tracker: &Tracker) {
    let id = tracker.resolve("sealed").await.unwrap();
    let (found, seconds) = timed(async { tracker.verify(&id).await.unwrap() }).await;
    assert!(found.is_intact());
    report("verify", seconds, None);

    let (_, seconds) = timed(async {
        let (mut hasher, blocks) = (Hasher::new(), vec![7; 64 * 250]);
        for _ in 0..found.seal.unwrap().metric_events * BLOCKS_A_POINT / 250 {
            hasher.update(&blocks);
        }
        std::hint::black_box(hasher.finish())
    })
    .await;
    report("sha256", seconds, None);
}
