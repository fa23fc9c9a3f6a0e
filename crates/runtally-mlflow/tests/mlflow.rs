//! MLflow's calls, with this crate alone.
#![cfg(test)]

use runtally_mlflow::{Call, Endpoint, Mlflow, Result};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::Tracker;
use serde_json::{Value, json};

async fn post(mlflow: &Mlflow, path: &str, body: Value) -> Result<Value> {
    let endpoint = Endpoint::find("POST", &format!("mlflow/{path}")).unwrap();
    let answer = mlflow.answer(endpoint, Call::new().body(body.to_string())).await?;
    Ok(serde_json::from_slice(&answer).unwrap())
}

/// With a run for each loss, named by its place.
async fn with_runs(losses: &[f64]) -> (Mlflow, Tracker, Vec<Value>) {
    let db = Db::open(MemoryStore::new()).await.unwrap();
    let tracker = Tracker::new(db.clone(), Blobs::memory(), Tenant::default());
    let (mlflow, mut ids) = (Mlflow::new(db, tracker.clone()), Vec::new());
    for (place, loss) in losses.iter().enumerate() {
        let run = post(&mlflow, "runs/create", json!({"run_name": format!("r{place}")})).await;
        let id = run.unwrap()["run"]["info"]["run_id"].clone();
        let metric = json!({"run_id": id, "key": "loss", "value": loss, "timestamp": 1, "step": 1});
        post(&mlflow, "runs/log-metric", metric).await.unwrap();
        ids.push(id);
    }
    (mlflow, tracker, ids)
}

#[tokio::test]
async fn a_search_filters_and_sorts_and_names_the_column_of_a_mistake() {
    let (mlflow, ..) = with_runs(&[0.2, 0.9, 0.4]).await;
    let search = async |filter: &str| {
        let call =
            json!({"experiment_ids": ["0"], "filter": filter, "order_by": ["metrics.loss DESC"]});
        post(&mlflow, "runs/search", call).await
    };
    let found = search("metrics.`loss` <= 0.4 and run_name LIKE 'r%'").await.unwrap();
    let names = found["runs"].as_array().unwrap().iter().map(|run| &run["info"]["run_name"]);
    assert!(names.eq(["r2", "r0"].iter()), "{found}");
    let error = search("metrics.loss < 1 OR metrics.loss > 2").await.unwrap_err();
    assert!(error.to_string().contains("column 18: expected AND"), "{error}");
}

#[tokio::test]
async fn a_parameter_is_written_once_and_a_finished_run_is_sealed() {
    let (mlflow, tracker, ids) = with_runs(&[0.5]).await;
    let log = |value| {
        post(&mlflow, "runs/log-parameter", json!({"run_id": ids[0], "key": "lr", "value": value}))
    };
    assert!(log("0.1").await.is_ok() && log("0.1").await.is_ok());
    assert_eq!(log("0.2").await.unwrap_err().in_mlflow().0, "INVALID_PARAMETER_VALUE");

    post(&mlflow, "runs/update", json!({"run_id": ids[0], "status": "FINISHED"})).await.unwrap();
    let run = tracker.find("r0").await.unwrap();
    assert_eq!(run.info().await.unwrap().seal().unwrap().metric_events, 1);
    assert!(tracker.verify(run.id()).await.unwrap().is_intact());
}
