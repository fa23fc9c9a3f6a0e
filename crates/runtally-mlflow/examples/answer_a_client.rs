//! Answers what MLflow's client sends for one run, as any HTTP framework could, and verifies the result.

use std::error::Error;

use runtally_mlflow::{Call, Endpoint, Mlflow};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::Tracker;
use serde_json::{Value, json};

async fn post(mlflow: &Mlflow, path: &str, body: Value) -> Result<Value, Box<dyn Error>> {
    let endpoint = Endpoint::find("POST", path).ok_or("MLflow has no such endpoint")?;
    Ok(serde_json::from_slice(&mlflow.answer(endpoint, Call::new().body(body.to_string())).await?)?)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let db = Db::open(MemoryStore::new()).await?;
    let tracker = Tracker::new(db.clone(), Blobs::memory(), Tenant::default());
    let mlflow = Mlflow::new(db, tracker.clone());

    let created = post(&mlflow, "mlflow/runs/create", json!({"run_name": "baseline"})).await?;
    let id = &created["run"]["info"]["run_id"];
    let point = json!({"run_id": id, "key": "loss", "value": 0.5, "step": 1, "timestamp": 0});
    post(&mlflow, "mlflow/runs/log-metric", point).await?;
    post(&mlflow, "mlflow/runs/update", json!({"run_id": id, "status": "FINISHED"})).await?;

    let verified = tracker.verify(tracker.find("baseline").await?.id()).await?;
    assert!(verified.is_intact());
    assert_eq!(verified.seal.map(|seal| seal.metric_events), Some(1));
    Ok(())
}
