//! Who gets in.

use runtally::store::{Range, Tenant};
use runtally::track::{End, Manifest, NewArtifact, NewRun, Start};
use runtally::{Role, Runtally};
use runtally_server::{Access, RouteInfo, Server};
use serde_json::{Value, json};

use crate::{Served, answer};

const PRIVATE: &str = "only-for-the-owner";

/// The rows of the tenant `default`.
async fn rows(store: &Runtally) -> Vec<runtally::store::Entry> {
    let mut all = store.db().scan(Range::all()).entries().await.unwrap();
    all.retain(|(key, _)| key.tenant().unwrap() == "default");
    all
}

/// Gives the tenant `default` one of everything, and returns the fields that name it all.
async fn furnish(served: &Served) -> Value {
    let experiment = json!({"name": "owned", "tags": [{"key": "k", "value": PRIVATE}]});
    served.mlflow("experiments/create", experiment).await;
    let manifest = Manifest::named(PRIVATE).with("project", "owned").with_tag("k", PRIVATE);
    let new = NewRun::new(manifest).with_id("run1".parse().unwrap());
    let run = served.store.tracker().create_started(new, Start::new()).await.unwrap();
    run.log("k", 0, 1.0).await.unwrap();
    run.put_artifact(NewArtifact::named("k"), PRIVATE.as_bytes()).await.unwrap();
    run.end(End::success()).await.unwrap();
    let model = json!({"experiment_id": "1", "name": PRIVATE, "source_run_id": "run1"});
    let model = served.mlflow("logged-models", model).await["model"]["info"]["model_id"].take();
    served
        .mlflow("registered-models/create", json!({"name": "owned", "description": PRIVATE}))
        .await;
    served.mlflow("model-versions/create", json!({"name": "owned", "source": "runs:/run1"})).await;
    served
        .mlflow("registered-models/alias", json!({"name": "owned", "alias": "k", "version": 1}))
        .await;
    json!({
        "run_id": "run1", "experiment_id": "1", "experiment_ids": ["1"], "experiment_name": "owned",
        "name": "owned", "new_name": "taken", "version": "1", "alias": "k", "key": "k", "metric_key": "k",
        "value": "1", "timestamp": 1, "path": "1/run1/artifacts", "model_id": model, "stage": "Staging",
        "source": "runs:/run1", "model_json": "{}",
    })
}

fn aimed(route: &RouteInfo, fields: &Value) -> String {
    let part = |part: &str| match part {
        "{*path}" => "1/run1/artifacts/k".into(),
        "{model_id}" => fields["model_id"].as_str().unwrap().into(),
        "{run}" | "{other}" => "run1".into(),
        other if other.starts_with('{') => "k".into(),
        other => other.to_owned(),
    };
    format!("{} {}", route.method, route.path.split('/').map(part).collect::<Vec<_>>().join("/"))
}

#[tokio::test]
async fn no_route_serves_a_missing_weak_revoked_or_foreign_token() {
    let gateway = crate::gateway::Rig::new(1, |_| unreachable!()).await;
    let served = &gateway.served;
    let mut without_a_gateway = Served::of(served.store.clone()).await;
    let fields = furnish(&without_a_gateway).await;
    without_a_gateway.stop().await;
    let (reader, writer) =
        (served.token("reader", Role::Read).await, served.token("writer", Role::Write).await);
    let revoked = served.token("gone", Role::Admin).await;
    served.store.tokens().revoke("gone").await.unwrap();
    let other = served.store.as_tenant(Tenant::new("other").unwrap());
    let foreign = other.tokens().create("stranger", Role::Admin).await.unwrap().1;
    let before = rows(&served.store).await;

    let (mut public, mut shown_to_the_owner) = (Vec::new(), 0);
    for route in Server::routes() {
        let line = aimed(&route, &fields);
        let body =
            if route.path.starts_with("/api/2.0") { fields.to_string() } else { "{}".into() };
        let request = || served.request(&line).body(body.clone());
        let status =
            async |token: &str| request().bearer_auth(token).send().await.unwrap().status();
        let role = match route.access {
            Access::Role(role) => role,
            Access::GatewayKey => {
                let tokens = [status(&writer).await, status(foreign.expose()).await];
                assert_eq!(
                    (tokens, answer(request()).await.0),
                    ([401_u16.try_into().unwrap(); 2], 401)
                );
                continue;
            }
            _ => {
                public.push(route.path);
                continue;
            }
        };
        assert_eq!(status(&gateway.key).await, 401, "{line}");
        assert_eq!(request().send().await.unwrap().status(), 401, "{line}");
        assert_eq!(
            [status("").await, status("rtk_0").await, status(&revoked).await],
            [401; 3],
            "{line}"
        );
        if role > Role::Write {
            assert_eq!(status(&writer).await, 403, "{line}");
        }
        if route.path.ends_with("events") {
            assert_eq!(
                served
                    .request("GET /api/v1/events?run=run1")
                    .bearer_auth(foreign.expose())
                    .send()
                    .await
                    .unwrap()
                    .status(),
                404
            );
            continue;
        }
        // Whatever a reader may call must leave the rows as they are.
        let (status, own) = answer(request().bearer_auth(&reader)).await;
        assert_eq!(status == 403, role > Role::Read, "{line}: {own}");
        shown_to_the_owner += usize::from(own.to_string().contains(PRIVATE));
        let (_, seen) = answer(request().bearer_auth(foreign.expose())).await;
        assert!(!seen.to_string().contains(PRIVATE), "{line}: {seen}");
        assert!(rows(&served.store).await == before, "{line} changed the owner's rows");
    }
    assert_eq!(
        public,
        ["/health", "/api/v1/version", "/api/v1/login", "/login", "/version", "/", "/ui/{file}"]
    );
    assert!(shown_to_the_owner >= 12, "only {shown_to_the_owner} requests found their mark");
    for unserved in ["GET /nothing", "PUT /health", "POST /api/3.0/mlflow/traces"] {
        assert_eq!(served.call(unserved, Value::Null).await.0, 401, "{unserved}");
    }
}

#[tokio::test]
async fn a_token_is_a_bearer_a_password_or_a_cookie_and_is_never_stored() {
    let served = Served::new().await;
    assert_eq!(served.get("/api/v1/session").await["token_name"], Value::Null);
    let token = served.token("ci", Role::Write).await;
    let session = || served.request("GET /api/v1/session");
    assert_eq!(answer(session().basic_auth("anyone", Some(&token))).await.1["token_name"], "ci");

    assert_eq!(served.call("POST /api/v1/login", json!({"token": "wrong"})).await.0, 401);
    let log_in = async || {
        let login = served.request("POST /api/v1/login").body(json!({"token": token}).to_string());
        let response = login.send().await.unwrap();
        let (cookie, flags) =
            response.headers()["set-cookie"].to_str().unwrap().split_once(';').unwrap();
        assert!(flags.contains("HttpOnly; SameSite=Strict") && !cookie.contains(&token));
        cookie.to_owned()
    };
    let (first, second) = (log_in().await, log_in().await);
    assert_eq!(answer(served.request("POST /api/v1/logout").header("cookie", &first)).await.0, 200);
    assert_eq!(answer(session().header("cookie", &first)).await.0, 401);
    assert_eq!(answer(session().header("cookie", &second)).await.1["role"], "write");

    let stored = format!("{:?}", served.store.db().scan(Range::all()).entries().await.unwrap());
    assert!(!stored.contains(format!("{:?}", token.as_bytes()).trim_matches(['[', ']'])));
    served.store.tokens().revoke("ci").await.unwrap();
    for request in [session(), session().bearer_auth(&token), session().header("cookie", &second)] {
        assert_eq!(answer(request).await.0, 401);
    }
}

#[tokio::test]
async fn a_wrong_host_or_origin_is_refused() {
    let mut served = Served::new().await;
    let token = served.token("reader", Role::Read).await;
    served.stop().await;
    served.host = Some("runs.example");
    served.start().await;
    let own = served.address.to_string();
    let cases = [
        ("localhost:1", None, 200),
        ("[::1]:5000", None, 200),
        ("RUNS.example:443", None, 200),
        (&own, Some(format!("http://{own}")), 200),
        (&own, Some("https://runs.example".into()), 200),
        ("page.example", None, 403),
        ("localhost.page.example", None, 403),
        ("page.example@localhost", None, 403),
        ("page.example", Some("http://page.example".into()), 403),
        (&own, Some("http://127.0.0.1:1".into()), 403),
        (&own, Some("https://runs.example.page.example".into()), 403),
        (&own, Some("null".into()), 403),
    ];
    for (host, origin, status) in cases {
        let request = served.request("GET /api/v1/runs").bearer_auth(&token).header("host", host);
        let request =
            origin.iter().fold(request, |request, origin| request.header("origin", origin));
        assert_eq!(answer(request).await.0, status, "{host} {origin:?}");
    }
    assert!(served.raw("GET /health HTTP/1.0\n\n").await.contains(" 403 "));
}

#[tokio::test]
async fn without_a_token_only_loopback_is_listened_on() {
    let server = Server::new(Runtally::open("memory://").await.unwrap());
    let refusal = server.bind("0.0.0.0:0".parse().unwrap()).await.unwrap_err();
    assert!(refusal.to_string().contains("runtally token create"), "{refusal}");

    let behind_a_proxy =
        Server::new(Runtally::open("memory://").await.unwrap()).allow_host("runs.example");
    let refusal = behind_a_proxy.bind("127.0.0.1:0".parse().unwrap()).await.unwrap_err();
    assert!(refusal.to_string().contains("through a proxy"), "{refusal}");
}

#[tokio::test]
async fn an_oversized_body_is_refused_before_it_is_sent_and_also_while_it_is() {
    let served = Served::new().await;
    for path in ["/api/v1/runs", "/api/2.0/mlflow/runs/log-batch", "/api/v1/handles/write"] {
        let head = format!(
            "POST {path} HTTP/1.1\nHost: localhost\nExpect: 100-continue\nContent-Length: 9000000000\n\n"
        );
        assert!(served.raw(&head).await.starts_with("HTTP/1.1 413"), "{path}");
        assert_eq!(
            answer(served.request(&format!("POST {path}")).body(vec![b' '; 20 << 20])).await.0,
            413
        );
    }
    let chunk = format!("100000\n{}\n", " ".repeat(1 << 20));
    let head = "POST /api/v1/runs HTTP/1.1\nHost: localhost\nConnection: close\nTransfer-Encoding: chunked\n\n";
    assert!(
        served.raw(&format!("{head}{}0\n\n", chunk.repeat(17))).await.starts_with("HTTP/1.1 413")
    );
}

#[tokio::test(start_paused = true)]
async fn a_slow_caller_is_cut_off() {
    let served = Served::new().await;
    assert!(!served.raw("GET /health HTTP/1.1\nHost: loc").await.contains("200"));
    let reply =
        served.raw("POST /api/v1/runs HTTP/1.1\nHost: localhost\nContent-Length: 9\n\n{").await;
    assert!(reply.is_empty() || reply.starts_with("HTTP/1.1 408"), "{reply}");
}
