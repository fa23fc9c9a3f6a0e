use runtally::report::{Export, Present, TextStyle};
use runtally::track::{End, Manifest, Run};
use runtally::views::{RunDetails, RunDiff};
use runtally::{Compare, Runtally};
use serde_json::{json, to_value};

async fn run_with(store: &Runtally, name: &str, metric: &str, values: &[f64]) -> Run {
    let run = store.tracker().begin(Manifest::named(name).with_param("n", name)).await.unwrap();
    for (step, value) in (0..).zip(values) {
        run.log(metric, step, *value).await.unwrap();
    }
    run.end(End::success()).await.unwrap();
    run
}

#[tokio::test]
async fn any_serializer_gets_non_finite_numbers_by_name() {
    let store = Runtally::open("memory://").await.unwrap();
    let a = run_with(&store, "a", "loss", &[1.0, f64::NAN]).await;
    let b = run_with(&store, "b", "loss", &[f64::INFINITY]).await;

    let details = to_value(RunDetails::read(&a).await.unwrap()).unwrap();
    assert_eq!(details["metrics"][0]["last"], "NaN");
    let diff = to_value(RunDiff::read(&a, &b).await.unwrap()).unwrap();
    assert_eq!(diff["metrics"], json!({"loss": {"a": "NaN", "b": "Infinity"}}));
    let compared = store.compare(&Compare::new().runs(["a", "b"])).await.unwrap();
    let aligned = to_value(compared.comparisons[0].aligned_view().unwrap()).unwrap();
    assert_eq!(aligned["runs"][0]["values"], json!([1.0, "NaN"]));
    assert_eq!(aligned["runs"][1]["values"], json!(["Infinity", null]));
}

#[tokio::test]
async fn a_comparison_says_which_runs_it_left_out() {
    let store = Runtally::open("memory://").await.unwrap();
    run_with(&store, "=a", "loss", &[2.0, 1.0]).await;
    run_with(&store, "b", "accuracy", &[0.5]).await;

    let compared = store.compare(&Compare::new().metrics(["loss"])).await.unwrap();
    assert!(compared.notes[0].starts_with("left out 1 run"), "{:?}", compared.notes);
    let mut csv = Vec::new();
    Export::Csv.write(&compared.comparisons, &mut csv).unwrap();
    assert_eq!(String::from_utf8(csv).unwrap(), "step,'=a\n0,2\n1,1\n");
}

#[tokio::test]
async fn verifying_reports_its_progress_and_a_seal_that_differs() {
    let store = Runtally::open("memory://").await.unwrap();
    let a = run_with(&store, "a", "loss", &[1.0]).await;
    let b = run_with(&store, "b", "loss", &[2.0]).await;
    assert_eq!(store.verify().await.unwrap().runs.len(), 2);
    assert_eq!(store.progress().status().text, "verifying checksums");

    let other = b.seal().await.unwrap().tracking_store_hash;
    let findings = store.verify_runs(&[a.id().as_str()], Some(other.into())).await.unwrap();
    assert!(!findings.ok && !findings.runs[0].ok);
    assert!(findings.page().to_text(TextStyle::new()).contains("not the expected"));
}
