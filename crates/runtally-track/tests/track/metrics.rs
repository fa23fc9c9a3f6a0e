use runtally_canon::{Chain, Digest, Tag, Value};
use runtally_track::{
    Aggregation, End, ErrorKind, Manifest, MetricBatch, NewRun, Point, Series, Start,
};

use crate::{active_run, batch, pairs};

#[tokio::test]
async fn a_repeat_counts_once_and_takes_the_last_place() {
    let (_, _, run) = active_run().await;
    for value in [1.0, 2.0, 1.0] {
        run.log_batch(&mut batch("loss", [(5, value)])).await.unwrap();
    }
    run.end(End::success()).await.unwrap();
    assert_eq!(pairs(&run, "loss").await, [(5, 2.0), (5, 1.0)]);
    let summary = run.summaries().await.unwrap()[0].summary;
    assert_eq!((summary.count, summary.last), (2, 1.0));
}

#[tokio::test]
async fn a_summary_counts_non_finite_values_apart() {
    let (_, _, run) = active_run().await;
    let points = [(9, f64::NAN), (3, -2.0), (4, f64::INFINITY), (5, 7.0), (9, -f64::NAN)];
    run.log_batch(&mut batch("loss", points)).await.unwrap();
    let summary = run.summaries().await.unwrap()[0].summary;
    assert_eq!((summary.count, summary.non_finite, summary.min, summary.max), (4, 2, -2.0, 7.0));
    assert_eq!((summary.first_step, summary.last_step, summary.last.is_nan()), (3, 9, true));
}

#[tokio::test]
async fn a_run_can_refuse_non_finite_values() {
    let (_, tracker, _) = active_run().await;
    let run = tracker.create(NewRun::new(Manifest::default()).finite_only()).await.unwrap();
    run.start(Start::new()).await.unwrap();
    let batched = run.log_batch(&mut batch("loss", [(0, 1.0), (1, f64::NAN)])).await;
    for refused in [batched, run.log("loss", 2, f64::INFINITY).await] {
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::NonFiniteMetric);
    }
    assert_eq!(run.end(End::success()).await.unwrap().metric_events, 0);
}

#[test]
fn a_name_is_text_without_control_characters() {
    for name in ["", "a\nb", "\u{1b}[2J", "\u{9b}", &"x".repeat(1025)] {
        assert_eq!(Series::new(name).unwrap_err().kind(), ErrorKind::InvalidMetric);
    }
    let p99 = Series::aggregated("../ü x", Aggregation::Quantile(0.99)).unwrap();
    assert_eq!(p99.to_string(), "../ü x (quantile 0.99)");
}

/// Spans merges, settled chunks and several rounds of the stream, against the contract's wording.
#[tokio::test]
async fn a_long_overlapping_series_hashes_as_the_contract_says() {
    let (_, tracker, run) = active_run().await;
    let value = |step: u64| (step % 97) as f64;
    let small = (0..40).map(|n| n * 10..n * 10 + 10);
    let ranges: Vec<_> = small.chain([300..140_000, 20_000..20_100, 139_990..140_010]).collect();
    for steps in &ranges {
        run.log_batch(&mut batch("loss", steps.clone().map(|s| (s, value(s))))).await.unwrap();
    }
    let seal = run.end(End::success()).await.unwrap();

    let mut chain = Chain::new(Tag::new("metric_chain_v1"));
    chain.extend((0..140_010_u64).map(|step| {
        let record = Value::from([
            ("tenant_id", "default".into()),
            ("run_id", run.id().as_str().into()),
            ("metric_name", "loss".into()),
            ("metric_step", step.into()),
            ("metric_value", value(step).into()),
            ("aggregation", "raw".into()),
        ]);
        Digest::of(&record).unwrap()
    }));
    assert_eq!((seal.metric_stream_hash, seal.metric_events), (chain.head(), 140_010));
    assert!(tracker.verify(run.id()).await.unwrap().is_intact());

    let packed = run.packed(&Series::new("loss").unwrap(), 0..=u64::MAX).await.unwrap();
    assert!(packed.steps().unwrap().into_iter().eq(ranges.into_iter().flatten()));
}

#[tokio::test]
async fn a_batch_beyond_one_commit_is_stored_whole() {
    let (_, _, run) = active_run().await;
    let mut wide = MetricBatch::new();
    for metric in 0..3000 {
        wide.push(&format!("m{metric}"), Point::new(0, 1.0)).unwrap();
    }
    let window = "w".repeat(Series::MAX_NAME_BYTES);
    for step in 0..13_000 {
        wide.push("windowed", Point::new(step, 1.0).in_window(&window).unwrap()).unwrap();
    }
    run.log_batch(&mut wide).await.unwrap();
    assert!(wide.is_empty());
    assert_eq!(run.end(End::success()).await.unwrap().metric_events, 16_000);
}
