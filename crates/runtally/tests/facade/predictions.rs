//! What predictions leave behind, and what may justify putting one to use.

use std::time::Duration;

use runtally::canon::Value;
use runtally::catalog::{Action, Change, Signature};
use runtally::llm::ModelCatalog;
use runtally::predict::{CompileJob, CompileReport, Example};
use runtally::track::{End, Garbage, Manifest, NewArtifact, NewRun, Retention, Start};
use runtally::{Connection, MOCK_MODEL, Payer, Runtally, parse_rules};
use serde_json::json;

async fn store_with_a_job() -> (Runtally, CompileJob) {
    let store = Runtally::open("memory://").await.unwrap();
    let schema = json!({"type": "object", "properties": {"y": {"const": 1}}});
    let signature = json!({
        "namespace": "a", "name": "B", "version": 1, "prompt_template": "{{ x }}",
        "input_schema": {}, "output_schema": schema,
    });
    let signature: Signature = serde_json::from_value(signature).unwrap();
    let id = store.catalog().add_signature(&signature).await.unwrap();
    let example = |x: u32| {
        Example::new(Value::from([("x", x.into())]), Value::from([("y", 1.into())])).unwrap()
    };
    (store, CompileJob::new(id, MOCK_MODEL, (0..30).map(example).collect()))
}

async fn compile(store: &Runtally, job: &CompileJob) -> CompileReport {
    let mock = Connection::mock(ModelCatalog::built_in().unwrap());
    let predictor = store.predictor(mock, &Payer::Unlimited, None).await.unwrap();
    Box::pin(store.compile(&predictor, job)).await.unwrap()
}

async fn promote(store: &Runtally, run: &str, report: &CompileReport) -> Result<(), &'static str> {
    promote_by("metrics.holdout >= 0", store, run, report).await
}

async fn promote_by(
    rule: &str,
    store: &Runtally,
    run: &str,
    report: &CompileReport,
) -> Result<(), &'static str> {
    let rules = parse_rules(rule).unwrap();
    let gate = store.tracker().find(run).await.unwrap().check_gate(&rules).await.unwrap();
    assert!(gate.passed());
    let change = Change::new(Action::Set(report.selected.clone()), "test");
    let changed = store.change_with_gate(&report.signature_id, change, gate.policy_gate_hash).await;
    changed.map(drop).map_err(|error| error.code())
}

/// A run with all the labels of a compile job, and a score of its own.
async fn forge(store: &Runtally, id: &str, report: &CompileReport) {
    let manifest = (Manifest::named(id).with("project", "compile"))
        .with_param("signature", &report.signature_id)
        .with_param("model", MOCK_MODEL)
        .with_param("metric", "field_match")
        .with_tag("selected", &report.selected);
    let new = NewRun::new(manifest).with_id(id.parse().unwrap());
    let run = store.tracker().create_started(new, Start::new()).await.unwrap();
    run.log("holdout", 0, 7.0).await.unwrap();
    let json = report.to_json().unwrap();
    run.put_artifact(NewArtifact::named("report.json"), json.as_bytes()).await.unwrap();
    run.end(End::success()).await.unwrap();
}

#[tokio::test]
async fn only_a_gate_on_the_artifacts_own_evaluation_promotes_it() {
    let (store, job) = store_with_a_job().await;
    let report = compile(&store, &job).await;
    assert_eq!(promote(&store, &report.run_id(), &report).await, Ok(()));
    forge(&store, "compile-forged", &report).await;
    assert_eq!(promote(&store, "compile-forged", &report).await, Err("gate_not_passed"));

    let selected = store.catalog().artifact(&report.selected).await.unwrap();
    assert!(report.has_selected(&selected).unwrap());
    assert!(!report.has_selected(&selected.with_instructions("Never evaluated.")).unwrap());

    // A job's id can be worked out, and taken before the job runs.
    let (store, job) = store_with_a_job().await;
    forge(&store, &report.run_id(), &report).await;
    compile(&store, &job).await;
    assert_eq!(promote(&store, &report.run_id(), &report).await, Err("gate_not_passed"));
}

#[tokio::test]
async fn a_figure_of_another_candidate_promotes_nothing() {
    let (store, job) = store_with_a_job().await;
    let report = compile(&store, &job).await;
    let selected = report.candidates.iter().find(|it| it.compiled_id == report.selected).unwrap();
    let own = selected.cost.get() as f64 / 1e9;
    let by = async |rule: String| promote_by(&rule, &store, &report.run_id(), &report).await;
    assert_eq!(
        by(format!("max(metrics.candidates/cost_usd) > {own}")).await,
        Err("gate_not_passed")
    );
    assert_eq!(by("max(metrics.candidates/cost_usd) < 1".into()).await, Ok(()));
}

#[tokio::test]
async fn a_trace_that_a_crashed_prediction_uploaded_is_collected() {
    let store = Runtally::open("memory://").await.unwrap();
    let (journal, tracker) = (store.journal(), store.tracker());
    drop(journal.traces().upload(&b"never linked"[..]).await.unwrap());
    assert_eq!(tracker.collect().await.unwrap(), []);

    tracker.set_retention(Retention::default().with_grace(Duration::ZERO)).await.unwrap();
    let deleted = tracker.collect().await.unwrap();
    assert!(matches!(&deleted[..], [only] if matches!(only.garbage, Garbage::Upload { .. })));
    assert!(journal.traces().unfinished().await.unwrap().is_empty());
}
