use runtally_track::{
    Aggregation, Comparison, End, ErrorKind, GateReason, Point, Reduction, Rule, Series,
};

use crate::{active_run, batch};

#[tokio::test]
async fn every_value_at_the_deciding_step_must_pass() {
    use Comparison::{AtLeast, AtMost, Equal, Greater, Less, NotEqual};
    use GateReason::{MetricMissing, NonFiniteValue, Satisfied, ThresholdNotMet};
    use Reduction::{Last, Max, Min};

    let (_, tracker, run) = active_run().await;
    run.log_batch(&mut batch("twice", [(9, 0.2), (1, 0.1), (9, 0.8)])).await.unwrap();
    run.log_batch(&mut batch("spiked", [(0, 1.0), (1, f64::INFINITY), (2, 0.9 - 1e-12)]))
        .await
        .unwrap();
    run.log_batch(&mut batch("nan", [(0, 1.0), (1, f64::NAN)])).await.unwrap();
    let any = [Rule::new("nan", Last, Less, 1.0).unwrap()];
    assert_eq!(run.check_gate(&any).await.unwrap_err().kind(), ErrorKind::RunNotSealed);
    run.end(End::success()).await.unwrap();

    let cases = [
        ("twice", Last, AtLeast, 0.5, ThresholdNotMet, 2),
        ("twice", Last, AtLeast, 0.2, Satisfied, 2),
        ("twice", Min, AtMost, 0.1, Satisfied, 1),
        ("twice", Max, Greater, 0.5, ThresholdNotMet, 2),
        ("spiked", Last, AtLeast, 0.9, Satisfied, 1),
        ("spiked", Last, Equal, 0.9, Satisfied, 1),
        ("spiked", Last, Less, 0.9, ThresholdNotMet, 1),
        ("spiked", Max, Less, 2.0, NonFiniteValue, 1),
        ("nan", Last, NotEqual, 0.0, NonFiniteValue, 1),
        ("absent", Last, NotEqual, 0.0, MetricMissing, 0),
    ];
    for (metric, reduction, comparison, threshold, reason, records) in cases {
        let rule = Rule::new(metric, reduction, comparison, threshold).unwrap();
        let gate = run.check_gate(std::slice::from_ref(&rule)).await.unwrap();
        let outcome = &tracker.gate(gate.policy_gate_hash).await.unwrap().outcomes[0];
        assert_eq!((outcome.reason, outcome.record_hashes.len()), (reason, records), "{rule}");
        assert_eq!(gate.passed(), reason == Satisfied);
    }
    assert_eq!(tracker.verify_tenant().await.unwrap(), []);
}

#[tokio::test]
async fn a_transcript_ignores_the_order_of_rules_and_cannot_be_reworded() {
    let (_, tracker, run) = active_run().await;
    run.log_batch(&mut batch("loss", [(0, 0.5)])).await.unwrap();
    run.end(End::success()).await.unwrap();
    let [a, b] =
        [0.1, 0.9].map(|it| Rule::new("loss", Reduction::Last, Comparison::Less, it).unwrap());
    let mut gate = run.check_gate(&[a.clone(), b.clone()]).await.unwrap();
    let again = run.check_gate(&[b, a.clone(), a]).await.unwrap();
    assert_eq!(
        (again.policy_gate_hash, tracker.gates().await.unwrap().len()),
        (gate.policy_gate_hash, 1)
    );

    gate.outcomes[0].reason = GateReason::Satisfied;
    assert!(tracker.recheck(&gate).await.unwrap_err().is_corrupt());
    assert_eq!(run.check_gate(&[]).await.unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[tokio::test]
async fn a_name_of_several_series_is_refused() {
    let (_, _, run) = active_run().await;
    for (p, value) in [(0.5, 40.0), (0.99, 900.0)] {
        let series = Series::aggregated("latency", Aggregation::Quantile(p)).unwrap();
        run.log_point(&series, Point::new(0, value)).await.unwrap();
    }
    run.end(End::success()).await.unwrap();
    let check = async |name| {
        run.check_gate(&[Rule::new(name, Reduction::Last, Comparison::Less, 100.0).unwrap()]).await
    };
    assert_eq!(check("latency").await.unwrap_err().kind(), ErrorKind::Ambiguous);
    assert!(!check("latency (quantile 0.99)").await.unwrap().passed());
}

#[tokio::test]
async fn a_failed_run_passes_only_if_any_status_is_allowed() {
    let (_, tracker, run) = active_run().await;
    run.log("acc", 0, 0.99).await.unwrap();
    run.end(End::failed()).await.unwrap();
    let rules = [Rule::new("acc", Reduction::Last, Comparison::AtLeast, 0.9).unwrap()];
    let strict = run.check_gate(&rules).await.unwrap();
    let lenient = run.check_gate_on_any_status(&rules).await.unwrap();
    assert_eq!([strict.passed(), lenient.passed()], [false, true]);
    for gate in [strict, lenient] {
        assert_eq!(tracker.gate(gate.policy_gate_hash).await.unwrap().passed(), gate.passed());
    }
}

#[tokio::test]
async fn small_values_are_equal_only_for_their_size() {
    for (value, comparison, threshold, passes) in [
        (9e-11, Comparison::AtMost, 1e-15, false),
        (9e-11, Comparison::Equal, 0.0, false),
        (9e-11, Comparison::Greater, 0.0, true),
        (-0.0, Comparison::Equal, 0.0, true),
        (0.1 + 0.2, Comparison::AtMost, 0.3, true),
        (1e6 + 1e-6, Comparison::AtMost, 1e6, false),
    ] {
        let (_, tracker, run) = active_run().await;
        run.log("error", 0, value).await.unwrap();
        run.end(End::success()).await.unwrap();
        let rule = Rule::new("error", Reduction::Last, comparison, threshold).unwrap();
        assert_eq!(
            run.check_gate(std::slice::from_ref(&rule)).await.unwrap().passed(),
            passes,
            "{value}: {rule}"
        );
        assert_eq!(tracker.verify_tenant().await.unwrap(), []);
    }
}
