//! What MLflow's calls do to our runs. `cargo xtask mlflow` compares their answers with MLflow's.

use std::time::Duration;

use runtally::Runtally;
use runtally::canon::Digest;
use runtally::store::{Db, ManualClock, Timestamp};
use runtally::track::{Addenda, End, Manifest, Resume, Status};
use serde_json::{Value, json};

use crate::{Served, answer};

fn point(run: &str, step: i64) -> Value {
    json!({"run_id": run, "key": "m", "value": 1, "timestamp": 1, "step": step})
}

#[tokio::test]
async fn what_comes_late_is_sealed_after_some_quiet_at_a_stop_or_at_a_start() {
    let clock = ManualClock::new(Timestamp::EPOCH);
    let store = Runtally::options().db(Db::builder().clock(clock.clone())).open("memory://");
    let mut served = Served::of(store.await.unwrap()).await;
    let (id, tracker) = (served.mlflow_run().await, served.store.tracker());
    served.mlflow("runs/update", json!({"run_id": id, "status": "KILLED", "end_time": 5})).await;
    let run = tracker.find(&id).await.unwrap();
    let state = async || run.info().await.map(|it| (it.status(), it.segments().count())).unwrap();
    let first = run.seal().await.unwrap().tracking_store_hash;

    for step in 0..3 {
        served.mlflow("runs/log-metric", point(&id, step)).await;
        clock.advance(Duration::from_secs(3));
        assert_eq!(tracker.seal_addenda(Addenda::Quiet).await.unwrap(), []);
    }
    let shown = served.get(&format!("/api/2.0/mlflow/runs/get?run_id={id}")).await;
    assert_eq!(
        [&shown["run"]["info"]["status"], &shown["run"]["info"]["end_time"]],
        [&json!("KILLED"), &json!(5)]
    );
    clock.advance(Duration::from_secs(1));
    while state().await != (Status::Failed, 2) {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    served.mlflow("runs/log-metric", point(&id, 3)).await;
    served.stop().await;
    assert_eq!(state().await, (Status::Failed, 3));
    tracker
        .add_revision(&run.info().await.unwrap(), "left open", &b"by a crash"[..])
        .await
        .unwrap();
    served.start().await;
    assert_eq!(state().await, (Status::Failed, 4));

    served.mlflow("runs/log-metric", point(&id, 4)).await;
    assert!(tracker.resume(run.id(), Resume::new()).await.unwrap().is_new_segment);
    assert_eq!(
        (tracker.seal_addenda(Addenda::All).await.unwrap(), state().await),
        (vec![], (Status::Active, 6))
    );
    assert!(
        tracker
            .verify(run.id())
            .await
            .unwrap()
            .expecting(runtally::track::Expected::seal(first).or_later(true))
            .is_intact()
    );
    assert_eq!(run.points("m").await.unwrap().len(), 5);
}

#[tokio::test]
async fn runs_from_other_sources_show_in_experiments_of_their_projects() {
    let served = Served::new().await;
    let tracker = served.store.tracker();
    let nested = Manifest::named("own").with("project", "vision").with_tag("mlflow.runId", "old");
    let run = tracker.begin(nested.with_param("opt", [("lr", 0.5.into())])).await.unwrap();
    run.log("loss", 3, 0.25).await.unwrap();
    run.end(End::success()).await.unwrap();
    tracker.begin(Manifest::named("loose")).await.unwrap();

    let named = async |name: &str| {
        let path = format!("/api/2.0/mlflow/experiments/get-by-name?experiment_name={name}");
        served.get(&path).await["experiment"]["experiment_id"].take()
    };
    let runs = async |id: &Value| {
        served.mlflow("runs/search", json!({"experiment_ids": [id]})).await["runs"].take()
    };
    let vision = named("vision").await;
    let found = runs(&vision).await;
    assert_eq!(found[0]["data"]["params"], json!([{"key": "opt.lr", "value": "0.5"}]));
    assert_eq!(found[0]["data"]["metrics"][0]["value"], 0.25);
    assert_eq!(runs(&json!("0")).await[0]["info"]["run_name"], "loose");
    assert_eq!(
        served.get("/api/2.0/mlflow/runs/get?run_id=old").await["run"]["info"]["run_name"],
        "own"
    );

    served
        .mlflow("experiments/update", json!({"experiment_id": vision, "new_name": "sight"}))
        .await;
    assert_eq!(run.info().await.unwrap().project(), Some("sight"));
    tracker.begin(Manifest::named("newer").with("project", "vision")).await.unwrap();
    assert_eq!(named("sight").await, vision);
    assert_eq!(runs(&named("vision").await).await[0]["info"]["run_name"], "newer");
}

#[tokio::test]
async fn a_version_names_its_seal_and_digests_and_its_aliases_are_audited() {
    let served = Served::new().await;
    let id = served.mlflow_run().await;
    let put = async |content| {
        let line = format!("PUT /api/2.0/mlflow-artifacts/artifacts/0/{id}/artifacts/model/w");
        assert_eq!(answer(served.request(&line).body(content)).await.0, 200);
    };
    put("first").await;
    served.mlflow("registered-models/create", json!({"name": "m"})).await;
    served
        .mlflow(
            "model-versions/create",
            json!({"name": "m", "source": format!("runs:/{id}/model")}),
        )
        .await;
    served
        .mlflow("registered-models/alias", json!({"name": "m", "alias": "live", "version": "1"}))
        .await;
    put("second").await;
    served.mlflow("runs/update", json!({"run_id": id, "status": 3})).await;

    let run = served.store.tracker().find(&id).await.unwrap();
    let version = served.get("/api/v1/models").await[0].take();
    assert_eq!(version["files"], json!({"w": Digest::of_bytes(b"first")}));
    assert_eq!(version["tracking_store_hash"], run.seal().await.unwrap().to_string());
    assert_eq!(run.find_artifact("model/w").await.unwrap().digest, Digest::of_bytes(b"second"));
    assert!(served.store.verify().await.unwrap().ok);

    served.mlflow("runs/delete", json!({"run_id": id})).await;
    assert_eq!(served.store.tracker().purge(run.id()).await.unwrap_err().code(), "run_held");
    served.ok("DELETE /api/2.0/mlflow/registered-models/delete", json!({"name": "m"})).await;
    served.store.tracker().purge(run.id()).await.unwrap();
    let changes = served.store.mlflow().alias_changes().await.unwrap();
    assert!(changes.iter().map(|it| (it.from, it.to)).eq([(None, Some(1)), (Some(1), None)]));
}

#[tokio::test]
async fn what_is_not_served_is_refused_in_mlflows_shape() {
    let (status, refusal) =
        Served::new().await.call("POST /api/3.0/mlflow/traces", json!({})).await;
    assert_eq!((status, &refusal["error_code"]), (404, &json!("ENDPOINT_NOT_FOUND")));
    assert!(refusal["message"].as_str().unwrap().contains("does not serve"));
}

#[tokio::test]
async fn a_dot_is_the_folder_that_it_stands_in() {
    let served = Served::new().await;
    let id = served.mlflow_run().await;
    let files = format!("/api/2.0/mlflow-artifacts/artifacts/0/{id}/artifacts");
    served.ok(&format!("PUT {files}/g.txt"), json!(1)).await;
    for path in [".", "./"] {
        let list = format!("/api/2.0/mlflow-artifacts/artifacts?path=0/{id}/artifacts/{path}");
        assert_eq!(served.get(&list).await["files"][0]["path"], "g.txt", "{path}");
    }
}

#[tokio::test]
async fn a_logged_model_takes_any_key_and_a_long_value() {
    let params = json!([{"key": "f(x)", "value": "1".repeat(9000)}]);
    let call = json!({"experiment_id": "0", "name": "m", "params": params});
    assert_eq!(
        Served::new().await.mlflow("logged-models", call).await["model"]["data"]["params"],
        params
    );
}
