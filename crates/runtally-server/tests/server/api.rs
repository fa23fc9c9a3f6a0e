//! Our own API.

use runtally::ledger::{Terms, Unit};
use runtally::track::{Amendment, End, Manifest};
use runtally::views::RunView;
use runtally_server::Server;
use serde_json::{Value, json};

use crate::{Served, answer};

/// Each write is made twice.
async fn write_a_run(served: &Served, name: &str) {
    let points = json!([
        {"name": "val/loss", "step": 0, "value": 2}, {"name": "val/loss", "step": 1, "value": "NaN"},
    ]);
    let writes = [
        ("runs".into(), json!({"manifest": {"name": name, "project": "p", "params": {"lr": 0.1}}})),
        (format!("runs/{name}/start"), Value::Null),
        (format!("runs/{name}/points"), json!({ "points": points })),
        (format!("runs/{name}/amendments"), json!({"amendments": [{"set_tag": ["k", 1]}]})),
        (format!("runs/{name}/end"), json!({"status": "failed"})),
        (format!("runs/{name}/fork"), json!({"step": 0, "attempt": "first"})),
    ];
    for (path, body) in writes {
        let line = format!("POST /api/v1/{path}");
        assert_eq!(served.ok(&line, body.clone()).await, served.ok(&line, body).await, "{line}");
    }
}

#[tokio::test]
async fn writes_can_be_repeated_and_runs_come_in_pages_as_the_program_shows_them() {
    let served = Served::new().await;
    write_a_run(&served, "a").await;
    write_a_run(&served, "b").await;
    let first = served.get("/api/v1/runs?order_by=name&limit=3").await;
    let own = RunView::read(&served.store.tracker().find("a").await.unwrap()).await.unwrap();
    assert_eq!((&first["runs"][0], own.metric_events), (&json!(own), 2));
    let rest = served
        .get(&format!("/api/v1/runs?order_by=name&cursor={}", first["cursor"].as_str().unwrap()))
        .await;
    assert_eq!((&rest["runs"][0]["name"], &rest["cursor"]), (&json!("b@0"), &Value::Null));
    let points = served.get("/api/v1/runs/a/metrics/val/loss").await;
    assert_eq!(points, json!([{"step": 0, "value": 2.0}, {"step": 1, "value": "NaN"}]));

    let failures = [
        ("GET /api/v1/runs?filter=metrics.loss%20%3E", 400, "invalid_filter"),
        ("GET /api/v1/runs?limit=10001", 400, "invalid_input"),
        ("GET /api/v1/runs?fliter=x", 400, "invalid_input"),
        ("GET /api/v1/runs/none", 404, "run_not_found"),
        ("POST /api/v1/runs/a/beat", 409, "run_not_active"),
        ("POST /api/v1/runs/a/purge", 409, "run_not_deleted"),
        ("DELETE /api/v1/runs", 405, "route_not_found"),
    ];
    for (line, status, code) in failures {
        let failed = served.call(line, Value::Null).await;
        assert_eq!((failed.0, &failed.1["error"]["code"]), (status, &json!(code)), "{line}");
    }
    let counters = served.get("/metrics").await;
    let line = r#"runtally_http_requests_total{method="GET",route="/api/v1/runs",status="200"} 2"#;
    assert!(counters.as_str().unwrap().lines().any(|it| it == line), "{counters}");
}

#[tokio::test]
async fn every_answer_fits_the_openapi_file() {
    let served = Served::new().await;
    write_a_run(&served, "a").await;
    assert_eq!(answer(served.request("PUT /api/v1/runs/a@0/artifacts/f").body("x")).await.0, 200);
    served.mlflow("registered-models/create", json!({"name": "m"})).await;
    served.mlflow("model-versions/create", json!({"name": "m", "source": "s3://b/m"})).await;
    let budget =
        served.store.ledger().authorize(Terms::new("team", Unit::dollars())).await.unwrap();
    let file = served.get("/api/v1/openapi.json").await;

    let mut checked = 0;
    for route in Server::routes().iter().filter(|route| route.path.starts_with("/api/v1")) {
        let operation = &file["paths"][route.path.replace("{*", "{")][route.method.to_lowercase()];
        let parameters = operation["parameters"].as_array().expect(&route.path);
        let in_path = parameters.iter().filter(|it| it["in"] == "path" && it["required"] == true);
        assert_eq!(in_path.count(), route.path.matches('{').count(), "{}", route.path);
        let schema = &operation["responses"]["200"]["content"]["application/json"]["schema"];
        if route.method == "GET" && schema.is_object() {
            let validator = json!({"allOf": [schema], "components": file["components"]});
            let path = route.path.replace("{run}", "a@0").replace("{other}", "a");
            let path =
                path.replace("{*metric}", "val/loss").replace("{budget}", budget.id().as_str());
            let path = path.replace("/chart", "/chart?metric=val/loss&run=a");
            let valid = jsonschema::validate(&validator, &served.get(&path).await)
                .map_err(|it| it.to_string());
            assert_eq!(valid, Ok(()), "{path}");
            checked += 1;
        }
    }
    assert!(checked > 15, "{checked}");
}

#[tokio::test]
async fn changes_by_any_writer_are_streamed_until_the_server_stops() {
    let mut served = Served::new().await;
    let mut events = served.request("GET /api/v1/events").send().await.unwrap();
    let mut next =
        async || events.chunk().await.unwrap().map(|it| String::from_utf8(it.into()).unwrap());
    assert!(next().await.unwrap().starts_with("event: ready"));

    let run = served.store.tracker().begin(Manifest::named("live")).await.unwrap();
    let event = |status| {
        Some(format!("event: run\ndata: {}\n\n", json!({"run_id": run.id(), "status": status})))
    };
    assert_eq!(next().await, event("active"));
    run.log("loss", 0, 1.0).await.unwrap();
    run.flush().await.unwrap();
    assert_eq!(next().await, event("active"));
    run.end(End::success()).await.unwrap();
    assert_eq!(next().await, event("success"));
    run.amend([Amendment::Name("done".into())]).await.unwrap();
    assert_eq!(next().await, event("success"));
    served.stop().await;
    assert_eq!(next().await, None);
}
