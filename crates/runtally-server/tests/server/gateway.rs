//! The gateway, before an upstream that follows OpenAI's documentation or breaks it.

use std::time::Duration;

use reqwest::RequestBuilder;
use runtally::Runtally;
use runtally::canon::Digest;
use runtally::gateway::{CallView, GatewayConfig};
use runtally::ledger::{Budget, CallFilter, Terms, Unit};
use runtally::llm::{Ending, ModelCatalog};
use runtally::track::{End, Manifest};
use runtally::views::SpendView;
use runtally_tests::{Reply, Request, Server};
use serde_json::{Value, json};

use crate::{Served, answer};

const UPSTREAM_KEY: &str = "sk-upstream/0123456789";
/// A token read costs one billionth of a dollar, and a token written ten.
const PRICES: &str = r#"{"version": "t", "models": [
    {"slug": "m", "price": {"input": "0.001", "output": "0.01", "cache_read": "0"}},
    {"slug": "other", "price": {"input": "0.001", "output": "0.01"}, "max_input_tokens": 70000}]}"#;
const PLENTY: u32 = 1_000_000;

pub(crate) struct Rig {
    pub(crate) served: Served,
    pub(crate) key: String,
    pub(crate) budget: Budget,
    pub(crate) upstream: Server,
}

impl Rig {
    pub(crate) async fn new(
        total: u32,
        reply: impl Fn(&Request) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let upstream = Server::start(reply);
        let upstreams = json!([{"url": upstream.url(), "key_env": "KEY"}]);
        Self::before(upstream, &upstreams, Terms::new("t", Unit::dollars()).total(total)).await
    }

    async fn before(upstream: Server, upstreams: &Value, terms: Terms) -> Self {
        Self::on(Runtally::open("memory://").await.unwrap(), PRICES, upstream, upstreams, terms)
            .await
    }

    pub(crate) async fn on(
        store: Runtally,
        prices: &str,
        upstream: Server,
        upstreams: &Value,
        terms: Terms,
    ) -> Self {
        let config =
            GatewayConfig::from_json(&json!({"upstreams": upstreams}).to_string()).unwrap();
        let prices =
            ModelCatalog::built_in().unwrap().extended(ModelCatalog::from_json(prices).unwrap());
        let gateway = store.gateway(config.connect(prices, |_| Some(UPSTREAM_KEY.into())).unwrap());
        let budget = store.ledger().authorize(terms).await.unwrap();
        let mut rig = Self {
            served: Served::with(store, Some(gateway)).await,
            key: String::new(),
            budget,
            upstream,
        };
        rig.key = rig.new_key("first", &[]).await;
        rig
    }

    async fn new_key(&self, name: &str, models: &[&str]) -> String {
        let (keys, models) =
            (self.served.store.gateway_keys(), models.iter().map(|it| (*it).into()));
        keys.create(self.budget.id().clone(), Some(name), models.collect())
            .await
            .unwrap()
            .1
            .expose()
            .into()
    }

    pub(crate) fn post(&self, path: &str, body: &impl ToString) -> RequestBuilder {
        self.served
            .request(&format!("POST /v1/{path}"))
            .bearer_auth(&self.key)
            .body(body.to_string())
    }

    pub(crate) fn chat(&self, more: &Value) -> RequestBuilder {
        self.post("chat/completions", &chat(more))
    }

    pub(crate) async fn calls(&self) -> Vec<CallView> {
        CallView::all(&self.budget, &CallFilter::default(), true).await.unwrap()
    }

    pub(crate) async fn only_call(&self) -> CallView {
        loop {
            if let Ok([only]) = <[_; 1]>::try_from(self.calls().await) {
                assert!(self.served.store.verify().await.unwrap().ok);
                return only;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

fn chat(more: &Value) -> Value {
    let mut body =
        json!({"model": "m", "messages": [{"role": "user", "content": "hi"}], "max_tokens": 100});
    body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    body
}

fn usage() -> Value {
    json!({"prompt_tokens": 9, "completion_tokens": 2, "prompt_tokens_details": {"cached_tokens": 4}})
}
const COST: u64 = 5 + 2 * 10;

fn completion(_: &Request) -> Reply {
    Reply::json(
        200,
        &json!({"id": "c1", "choices": [{"message": {"content": "yes"}}], "usage": usage()}),
    )
}

fn chunks() -> [String; 4] {
    [
        json!({"choices": [{"delta": {"tool_calls": [{"function": {"name": "f"}}]}}]}).to_string(),
        json!({"choices": [{"delta": {}, "finish_reason": "tool_calls"}]}).to_string(),
        json!({"choices": [], "usage": usage()}).to_string(),
        "[DONE]".into(),
    ]
}

fn as_events(data: &[&String]) -> String {
    data.iter().map(|it| format!("data: {it}\n\n")).collect::<Vec<_>>().concat()
}

#[tokio::test]
async fn bodies_pass_whole_and_the_call_is_recorded() {
    let reply = format!(r#"{{ "x_new": 1e400, "usage": {} }}"#, usage());
    let sent = reply.clone();
    let rig =
        Rig::new(PLENTY, move |_| Reply::text(200, &sent, &["X-Request-Id: r", "Set-Cookie: a=b"]))
            .await;
    let body = r#"{"model":"m", "z_new": [18446744073709551617, 1.0, "\ud83d"], "max_tokens": 5}"#;
    let response = rig.post("chat/completions", &body).send().await.unwrap();
    let header = |name| response.headers().get(name).map(|it| it.to_str().unwrap().to_owned());
    let headers = ["x-request-id", "set-cookie", "x-runtally-cost-nanousd"].map(header);
    assert_eq!(headers, [Some("r".into()), None, Some(COST.to_string())]);
    assert_eq!(response.text().await.unwrap(), reply);

    let seen = &rig.upstream.requests()[0];
    assert!(seen.text == body && seen.head.contains(UPSTREAM_KEY) && !seen.head.contains(&rig.key));
    let call = rig.only_call().await;
    let record = call.record.unwrap();
    assert_eq!((call.cost.unwrap().get(), call.is_estimated, call.bodies), (COST, false, None));
    assert_eq!((call.key, call.model.unwrap()), ("first".into(), "m".into()));
    assert_eq!(record.usage.unwrap().cache_read_tokens, 4);
    let digests = [body, &reply].map(|text| Digest::of_bytes(text.as_bytes()));
    assert_eq!([record.request_sha256, record.response_sha256], digests);

    rig.post("chat/completions", &body)
        .header("x-runtally-keep-bodies", "true")
        .send()
        .await
        .unwrap();
    let kept = rig.calls().await.pop().unwrap().bodies.unwrap();
    assert_eq!((kept.request.as_str(), kept.response), (body, reply));
}

#[tokio::test]
async fn only_a_limit_and_a_request_for_usage_are_added() {
    let rig = Rig::new(PLENTY, |_| Reply::events(&chunks())).await;
    let body = r#"{"z": 1.10, "model": "m", "max_tokens": null, "stream": true, "stream_options": {"a": 1}}"#;
    let seen = rig.post("chat/completions", &body).send().await.unwrap().text().await.unwrap();
    let added = r#""max_tokens":4096,"stream_options":{"a":1,"include_usage":true}"#;
    assert_eq!(
        rig.upstream.requests()[0].text,
        format!(r#"{{"z":1.10,"model":"m","stream":true,{added}}}"#)
    );
    // A caller that has not asked for the usage may well read `choices[0]` of every chunk.
    let [first, last, usage, done] = &chunks();
    assert_eq!(seen, as_events(&[first, last, done]));
    assert_eq!(rig.budget.balance().await.unwrap().spent.get(), COST);

    let asking = rig.chat(&json!({"stream": true, "stream_options": {"include_usage": true}}));
    assert_eq!(
        asking.send().await.unwrap().text().await.unwrap(),
        as_events(&[first, last, usage, done])
    );
}

#[tokio::test]
async fn responses_and_embeddings_are_charged_by_their_own_usage() {
    let rig = Rig::new(PLENTY, |request| {
        let usage = json!({"input_tokens": 9, "output_tokens": 2, "input_tokens_details": {"cached_tokens": 4}});
        let response = json!({"id": "r", "error": null, "usage": usage});
        match request.number {
            0 => Reply::json(200, &response),
            1 => Reply::events(&[
                json!({"type": "response.created", "response": {"usage": null}}),
                json!({"type": "response.incomplete", "response": response}),
            ]),
            _ => Reply::json(200, &json!({"usage": {"prompt_tokens": 7, "total_tokens": 7}})),
        }
    })
    .await;
    for (path, stream) in [("responses", false), ("responses", true), ("embeddings", false)] {
        let body = json!({"model": "m", "input": "hi", "stream": stream});
        assert_eq!(answer(rig.post(path, &body)).await.0, 200);
    }
    assert_eq!(
        rig.calls().await.iter().map(|it| it.cost.unwrap().get()).collect::<Vec<_>>(),
        [COST, COST, 7]
    );
    let added: Vec<_> = (rig.upstream.requests().iter())
        .map(|it| (it.body["max_output_tokens"].as_u64(), it.body.as_object().unwrap().len()))
        .collect();
    assert_eq!(added, [(Some(4096), 4), (Some(4096), 4), (None, 3)]);
}

#[tokio::test]
async fn each_failure_is_charged_as_far_as_it_may_be_billed_and_is_sent_once() {
    let [first, last, usage, _] = chunks();
    let running = json!({"choices": [{"delta": {}}], "usage": {"prompt_tokens": 1}}).to_string();
    let error = json!({"error": {"message": format!("bad {UPSTREAM_KEY}")}});
    let escaped = error.to_string().replace("sk-", r"\u0073k-").replace('/', r"\/");
    let hold = None;
    let cases = [
        (Reply::text(429, &error.to_string(), &["Retry-After: 7"]), 429, Some(0), Ending::Failed),
        (Reply::text(400, &escaped, &[]), 400, Some(0), Ending::Failed),
        (Reply::json(401, &error), 502, Some(0), Ending::Failed),
        (Reply::text(307, "", &["Location: /elsewhere"]), 502, Some(0), Ending::Failed),
        (Reply::json(500, &error), 500, Some(0), Ending::Failed),
        (Reply::text(502, "<html>Bad gateway</html>", &[]), 502, hold, Ending::Failed),
        (Reply::json(200, &json!({"choices": []})), 200, hold, Ending::Answered),
        (
            Reply::Raw("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{".into()),
            502,
            hold,
            Ending::Cut,
        ),
        (Reply::events(&[&first]), 200, hold, Ending::Cut),
        (Reply::events(&[&first, &running]), 200, hold, Ending::Cut),
        (Reply::events(&[&first, &error.to_string()]), 200, hold, Ending::Failed),
        (Reply::events(&[json!({"error": {"code": 429}})]), 200, Some(0), Ending::Failed),
        (
            Reply::events(&[running.replace(r#""delta""#, r#""finish_reason":"","delta""#)]),
            200,
            hold,
            Ending::Cut,
        ),
        (Reply::events(&[&first, &last]), 200, hold, Ending::Answered),
        (Reply::events(&[&first, &last, &usage]), 200, Some(COST), Ending::Answered),
    ];
    for (reply, status, cost, ending) in cases {
        let case = format!("{reply:?}");
        let rig = Rig::new(PLENTY, move |_| reply.clone()).await;
        let asked = rig.chat(&json!({"stream": true})).header("x-runtally-keep-bodies", "1");
        let response = asked.send().await.unwrap();
        assert_eq!(response.status(), status, "{case}");
        assert_eq!(response.headers().contains_key("retry-after"), status == 429, "{case}");
        let (seen, call) = (response.text().await.unwrap(), rig.only_call().await);
        assert!(!format!("{seen}{call:?}").contains("0123456789"), "{case}: {seen}");
        assert_eq!(seen.contains("was cut"), ending == Ending::Cut, "{case}: {seen}");
        let charged = (call.cost.unwrap().get(), call.is_estimated, call.record.unwrap().ending);
        assert_eq!(charged, (cost.unwrap_or(call.held.get()), cost.is_none(), ending), "{case}");
        assert_eq!(rig.upstream.requests().len(), 1, "{case}");
    }
}

#[tokio::test]
async fn a_stream_comes_as_it_is_sent_and_a_caller_that_leaves_pays() {
    for (sent, has_usage) in [(1, false), (3, true)] {
        let rig = Rig::new(PLENTY, move |_| Reply::events(&chunks()[..sent]).stalling()).await;
        let mut response = rig.chat(&json!({"stream": true})).send().await.unwrap();
        assert!(response.chunk().await.unwrap().unwrap().starts_with(b"data: "));
        drop(response);
        let call = rig.only_call().await;
        let cost = if has_usage { COST } else { call.held.get() };
        assert_eq!((call.cost.unwrap().get(), call.is_estimated), (cost, !has_usage));
    }
}

#[tokio::test]
async fn stopping_waits_for_the_hold_of_a_caller_that_has_left() {
    let mut rig = Rig::new(PLENTY, |_| Reply::Hang).await;
    let arrived = async {
        while rig.upstream.requests().is_empty() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::select! {
        _ = rig.chat(&json!({})).send() => unreachable!(),
        () = arrived => {}
    }
    rig.served.stop().await;
    let call = &rig.calls().await[0];
    assert_eq!(
        (call.cost.unwrap(), call.record.as_ref().unwrap().ending),
        (call.held, Ending::Left)
    );
}

#[tokio::test]
async fn the_hold_counts_choices_images_reasoning_and_stored_text() {
    let rig = Rig::new(PLENTY, completion).await;
    let image = |url: &str| json!({"messages": [{"content": [{"type": "image_url", "image_url": {"url": url}}]}]});
    for (more, least) in [
        (json!({}), 1000),
        (json!({"n": 3}), 3000),
        (json!({"max_completion_tokens": 200, "n_predict": 500}), 5000),
        (json!({"reasoning": {"max_tokens": 700}}), 8000),
        (image("https://images.invalid/a.png"), 51_000),
        (image(&"A".repeat(2_000_000)), 51_000),
        (json!({"model": "other", "previous_response_id": "r"}), 71_000),
        (json!({"model": "other", "extra_body": {"google": {"cached_content": "c"}}}), 71_000),
    ] {
        assert_eq!(answer(rig.chat(&more)).await.0, 200);
        let held = rig.calls().await.pop().unwrap().held.get();
        assert!((least..least + 250).contains(&held), "{held} for {least}");
    }
}

#[tokio::test]
async fn what_cannot_be_held_to_the_limit_is_refused_unsent() {
    let rig = Rig::new(2000, completion).await;
    let file = json!([{"content": [{"type": "file", "file": {"file_id": "f"}}]}]);
    for (more, code) in [
        (json!({"model": "unknown"}), "unpriced_model"),
        (json!({"max_tokens": -1}), "unbounded_cost"),
        (json!({"max_tokens": "9"}), "unbounded_cost"),
        (json!({"N": 9}), "unbounded_cost"),
        (json!({"messages": file}), "unbounded_cost"),
        (json!({"tools": [{"type": "web_search"}]}), "unbounded_cost"),
        (json!({"input": [{"type": "additional_tools"}]}), "unbounded_cost"),
        (json!({"messages": [{"type": "input_audio", "file_id": "f"}]}), "unbounded_cost"),
        (json!({"preset": "p"}), "unbounded_cost"),
        (json!({"reasoning": {"mode": "pro"}}), "unbounded_cost"),
        (
            json!({"tools": [{"type": "shell", "environment": {"type": "container_auto"}}]}),
            "unbounded_cost",
        ),
        (json!({"tools": [{"type": "tool_search"}]}), "unbounded_cost"),
        (json!({"model": "gpt-4o-mini"}), "unpriced_model"),
        (json!({"model": "m:free"}), "unpriced_model"),
        (json!({"models": ["dearer"]}), "unbounded_cost"),
        (json!({"service_tier": "priority"}), "unbounded_cost"),
        (json!({"Model": "dearer"}), "invalid_input"),
        (json!({"model": null}), "invalid_input"),
    ] {
        let (status, said) = answer(rig.chat(&more)).await;
        assert_eq!((status, said["error"]["code"].as_str()), (400, Some(code)), "{more}");
    }
    assert!(rig.upstream.requests().is_empty());

    assert_eq!(answer(rig.chat(&json!({}))).await.0, 200);
    let (status, said) = answer(rig.chat(&json!({"n": 2}))).await;
    assert_eq!((status, &said["error"]["type"]), (429, &json!("insufficient_quota")));
    let balance = json!({"unit": "nanousd", "spent": COST, "held": 0, "remaining": 2000 - COST});
    assert_eq!(said["error"]["budget"], balance);
    let (status, said) = answer(rig.chat(&json!({"max_tokens": null}))).await;
    assert!(status == 429 && said.to_string().contains("sets no output limit"), "{said}");
    rig.budget.revoke("done").await.unwrap();
    assert_eq!(answer(rig.chat(&json!({}))).await.0, 403);
    assert_eq!(rig.upstream.requests().len(), 1);
}

#[tokio::test]
async fn models_go_to_their_upstream_and_a_key_keeps_to_its_own() {
    let start = || {
        let list = json!({"data": [{"id": "m"}, {"id": "other"}, {"id": "a/b"}]});
        Server::start(move |it| {
            if it.head.starts_with("GET") { Reply::json(200, &list) } else { completion(it) }
        })
    };
    let (first, second) = (start(), start());
    let upstreams = json!([{"url": first.url(), "models": ["m"]}, {"url": second.url(), "models": ["o*", "a/*"]}]);
    let mut rig = Rig::before(first, &upstreams, Terms::new("t", Unit::dollars())).await;
    let get = async |rig: &Rig, path: &str| {
        answer(rig.served.request(&format!("GET /v1/{path}")).bearer_auth(&rig.key)).await
    };
    // Without a limit, nothing is added and nothing needs a price or a bound.
    let free = json!({"model": "a/b", "tools": [{"type": "web_search"}]});
    assert_eq!(answer(rig.post("chat/completions", &free)).await.0, 200);
    assert_eq!((rig.upstream.requests().len(), &second.requests()[0].body), (0, &free));
    assert_eq!(answer(rig.chat(&json!({"model": "nowhere"}))).await.0, 404);
    assert_eq!(get(&rig, "models").await.1["data"].as_array().unwrap().len(), 3);
    assert_eq!(get(&rig, "models/a/b").await.1, json!({"id": "a/b"}));
    assert_eq!(get(&rig, "files").await.1["error"]["code"], "route_not_found");

    rig.key = rig.new_key("narrow", &["other"]).await;
    assert_eq!(get(&rig, "models").await.1["data"], json!([{"id": "other"}]));
    for (more, status) in [
        (json!({}), 403),
        (json!({"model": "other", "models": ["m"]}), 403),
        (json!({"model": "other"}), 200),
    ] {
        assert_eq!(answer(rig.chat(&more)).await.0, status, "{more}");
    }
    // This store has no token, so only the key stands in the way.
    assert_eq!(answer(rig.served.request("GET /api/v1/runs").bearer_auth(&rig.key)).await.0, 401);
    rig.served.store.gateway_keys().revoke("narrow").await.unwrap();
    assert_eq!(get(&rig, "models").await.0, 401);
}

#[tokio::test]
async fn a_named_run_gets_every_cost_once_and_spend_agrees() {
    let mut rig = Rig::new(PLENTY, completion).await;
    let run = rig.served.store.tracker().begin(Manifest::named("agent")).await.unwrap();
    let ask = async |run: &str| {
        assert_eq!(answer(rig.chat(&json!({})).header("x-runtally-run", run)).await.0, 200);
    };
    futures_util::future::join_all(["agent"; 20].map(ask)).await;
    run.end(End::success()).await.unwrap();
    ask("agent").await;
    ask("untracked").await;
    rig.served.stop().await;

    let run = rig.served.store.tracker().find("agent").await.unwrap();
    assert_eq!(run.points("llm/cost_usd").await.unwrap().values(), [COST as f64 / 1e9; 21]);
    let totals = run.points("llm/total_cost_usd").await.unwrap();
    assert_eq!(totals.values().last(), Some(&((21 * COST) as f64 / 1e9)));
    let spend =
        json!(SpendView::read(rig.budget.ledger(), None, &CallFilter::default()).await.unwrap());
    let share = |name: &str, calls: u64| json!({"name": name, "calls": calls, "spent": calls * COST, "held": 0, "estimated": 0});
    assert_eq!(spend["by_run"], json!([share(run.id().as_str(), 21), share("untracked", 1)]));
    assert_eq!(
        (&spend["by_model"], &spend["by_key"]),
        (&json!([share("m", 22)]), &json!([share("first", 22)]))
    );
    assert!(spend["spent"] == 22 * COST && rig.served.store.verify().await.unwrap().ok);
}
