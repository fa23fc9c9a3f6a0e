//! What the gateway charges, against what a provider would bill.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use runtally::Runtally;
use runtally::gateway::Webhook;
use runtally::ledger::{Call, CallFilter, Charge, Limit, Request, Terms, Unit};
use runtally::llm::{Attempts, ChatRequest, Client, Endpoint, Message, Meter, ModelCatalog};
use runtally::store::faults::{Fault, FaultyStore};
use runtally::store::{ErrorKind, MemoryStore};
use runtally::views::SpendView;
use runtally_tests::{Reply, Server};
use serde_json::{Value, json};

use crate::answer;
use crate::gateway::Rig;
use crate::gateway_holds::{prices, rig_for};

fn usage(read: u64, written: u64) -> Value {
    json!({"prompt_tokens": read, "completion_tokens": written})
}

/// The cost of one call, whether it is an estimate, and what its caller got.
async fn charged(path: &str, body: Value, reply: Reply) -> (u64, bool, String) {
    let rig = rig_for("other", move |_| reply.clone()).await;
    let seen = rig.post(path, &body).send().await.unwrap().text().await.unwrap();
    let call = rig.only_call().await;
    (call.cost.unwrap().get(), call.is_estimated, seen)
}

#[tokio::test]
async fn a_whole_reply_is_charged_at_the_catalogs_prices_in_full() {
    let thought = json!({"prompt_tokens": 1000, "completion_tokens": 100, "completion_tokens_details": {"reasoning_tokens": 90}});
    let cached = json!({"input_tokens": 10, "cache_read_input_tokens": 1000, "output_tokens": 1});
    let compacted = json!({"input_tokens": 10, "output_tokens": 1, "iterations": [
        {"type": "compaction", "input_tokens": 500, "output_tokens": 5}, {"type": "message", "input_tokens": 10}]});
    let searched = json!([{"type": "web_search_call"}, {"type": "web_search_call", "action": {"type": "open_page"}}]);
    let (chat, priority) = (
        "chat/completions",
        json!({"model": "thinker", "service_tier": "priority", "max_tokens": 100}),
    );
    for (path, body, reply, cost) in [
        (chat, priority.clone(), json!({"usage": thought}), 2_800_000),
        (chat, priority, json!({"usage": thought, "service_tier": "default"}), 1_400_000),
        (chat, json!({"model": "launched"}), json!({"usage": usage(100, 1)}), 300),
        (
            chat,
            json!({"model": "m"}),
            json!({"usage": {"prompt_tokens": 1, "estimated_cost": 7e-7}}),
            700,
        ),
        ("messages", json!({"model": "claude"}), json!({"usage": cached}), 10 + 100 + 10),
        ("messages", json!({"model": "claude", "speed": "fast"}), json!({"usage": cached}), 240),
        ("messages", json!({"model": "claude"}), json!({"usage": compacted}), 510 + 60),
        (
            "responses",
            json!({"model": "m"}),
            json!({"usage": usage(5, 0), "output": searched}),
            1_000_005,
        ),
    ] {
        let found = charged(path, body.clone(), Reply::json(200, &reply)).await;
        assert_eq!((found.0, found.1), (cost, false), "{body} {reply}");
    }
}

#[tokio::test]
async fn a_usage_that_cannot_be_right_gives_an_estimate() {
    let choices = json!([{"message": {"content": "word ".repeat(200)}}]);
    for usage in [json!({"prompt_tokens": 10, "completion_tokens": null}), usage(1 << 62, 1)] {
        let reply = Reply::json(200, &json!({"choices": choices, "usage": usage}));
        let (cost, is_estimated, _) =
            charged("chat/completions", json!({"model": "m"}), reply).await;
        assert!(is_estimated && (10_000..1_000_200).contains(&cost), "{cost} for {usage}");
    }
}

#[tokio::test]
async fn a_kept_body_never_has_an_upstreams_key() {
    let (upstream, key) = (
        Server::start(|_| Reply::json(200, &json!({"usage": usage(1, 1)}))),
        "upstream/0123456789",
    );
    let store = Runtally::open("memory://").await.unwrap();
    let upstreams =
        json!([{"url": upstream.url(), "models": ["m"]}, {"url": upstream.url(), "key_env": "UP"}]);
    let rig =
        Rig::on(store, &prices(), upstream, &upstreams, Terms::new("t", Unit::dollars())).await;
    answer(
        rig.chat(&json!({"user": format!("it is sk-{key}")})).header("x-runtally-keep-bodies", "1"),
    )
    .await;
    let kept = rig.only_call().await.bodies.unwrap().request;
    assert!(kept.contains("it is ") && !kept.contains("0123456789"), "{kept}");
}

#[tokio::test]
async fn a_stream_is_charged_by_its_usage_wherever_that_is_and_is_relayed_whole() {
    let (end, real) = (json!({"finish_reason": "stop"}), usage(100, 2));
    let start = json!({"type": "message_start", "message": {"usage": {"input_tokens": 100, "output_tokens": 1}}});
    let error = json!({"type": "error", "error": {"message": "busy"}});
    let text = json!({"type": "content_block_delta", "index": 0, "delta": {"text": "Hello"}});
    for (path, events, cost) in [
        (
            "chat/completions",
            json!([{"choices": [end], "usage": real}, {"choices": [], "usage": usage(0, 0)}]),
            Some(120),
        ),
        (
            "chat/completions",
            json!([{"choices": [{"finish_reason": "stop", "usage": real}]}]),
            Some(120),
        ),
        ("chat/completions", json!([{"choices": [end], "x_groq": {"usage": real}}]), Some(120)),
        ("chat/completions", json!([{"choices": [end], "usage": usage(0, 0)}]), None),
        (
            "responses",
            json!([{"type": "response.created"}, error, {"type": "response.failed", "response": {}}]),
            Some(0),
        ),
        ("responses", json!([{"type": "response.output_text.delta", "delta": "Hi"}, error]), None),
        (
            "messages",
            json!([start, text, {"type": "message_delta", "usage": {"output_tokens": 2}}, {"type": "message_stop"}]),
            Some(120),
        ),
        ("messages", json!([start, error]), Some(0)),
        ("messages", json!([start, text, error]), None),
    ] {
        let body = json!({"model": "m", "stream": true, "stream_options": {"include_usage": true}});
        let all = events.as_array().unwrap();
        let (found, is_estimated, seen) = charged(path, body, Reply::events(all)).await;
        assert_eq!((!is_estimated).then_some(found), cost, "{events}");
        assert_eq!(seen.matches("data: ").count(), all.len(), "{events}");
        // Far below the hold of 100,000 tokens.
        assert!(cost.is_some() || (5000..100_000).contains(&found), "{found} for {events}");
    }
}

#[tokio::test]
async fn anthropics_headers_pass_and_its_refusals_have_its_shape() {
    let rig =
        rig_for("other", |_| Reply::json(200, &json!({"input_tokens": 9, "usage": usage(1, 1)})))
            .await;
    let post = |path: &str, key: &str| {
        let body = json!({"model": "claude", "max_tokens": 9}).to_string();
        let request = rig.served.request(&format!("POST /v1/{path}")).header("x-api-key", key);
        answer(request.header("anthropic-beta", "later").header("cookie", "a=b").body(body))
    };
    for path in ["messages?beta=true", "messages/count_tokens"] {
        assert_eq!(post(path, &rig.key).await.0, 200);
        let head = rig.upstream.requests().pop().unwrap().head;
        let wanted =
            [path, "anthropic-beta: later", "anthropic-version: ", "x-api-key: sk-upstream"];
        assert!(wanted.iter().all(|it| head.contains(it)), "{head}");
        assert!(
            [&rig.key, "cookie", "authorization"].iter().all(|it| !head.contains(it)),
            "{head}"
        );
    }
    assert_eq!(rig.calls().await.len(), 1);

    rig.budget.set(&[Limit::Total(Some(20.into()))], "t", "").await.unwrap();
    for (key, status, kind) in
        [(rig.key.as_str(), 429, "billing_error"), ("wrong", 401, "authentication_error")]
    {
        let (found, said) = post("messages", key).await;
        assert_eq!(
            (found, &said["type"], &said["error"]["type"]),
            (status, &json!("error"), &json!(kind))
        );
    }
}

#[tokio::test]
async fn a_charge_that_cannot_be_stored_is_kept_until_it_can() {
    let is_full = Arc::new(AtomicBool::new(false));
    let (filling, full) = (Arc::clone(&is_full), Arc::clone(&is_full));
    let upstream = Server::start(move |_| {
        filling.store(true, Ordering::SeqCst);
        Reply::json(200, &json!({"usage": usage(100, 2)}))
    });
    let fault =
        move |_: _| full.load(Ordering::SeqCst).then_some(Fault::FailBefore(ErrorKind::Failed));
    let store =
        Runtally::options().open_store(FaultyStore::new(MemoryStore::new(), fault)).await.unwrap();
    let (upstreams, terms) =
        (json!([{"url": upstream.url()}]), Terms::new("t", Unit::dollars()).total(9000_u32));
    let rig = Rig::on(store, &prices(), upstream, &upstreams, terms).await;

    let response = rig.chat(&json!({})).send().await.unwrap();
    assert_eq!(response.headers()["x-runtally-cost-nanousd"], "120");
    is_full.store(false, Ordering::SeqCst);
    let call = rig.only_call().await;
    assert_eq!((call.cost, call.is_estimated), (Some(120.into()), false));
}

#[tokio::test]
async fn an_unknown_cost_is_never_shown_as_zero() {
    let rig = rig_for("other", |_| Reply::json(200, &json!({"usage": usage(100, 2)}))).await;
    rig.budget.set(&[Limit::Total(None)], "t", "").await.unwrap();
    let response = rig.chat(&json!({"model": "unlisted"})).send().await.unwrap();
    assert!(
        response.status() == 200 && !response.headers().contains_key("x-runtally-cost-nanousd")
    );
    let spend = SpendView::read(rig.budget.ledger(), None, &CallFilter::default()).await.unwrap();
    assert_eq!((rig.only_call().await.cost, spend.unknown), (None, 1));
}

#[tokio::test]
async fn a_metered_call_through_the_gateway_is_booked_once() {
    let reply = json!({"choices": [{"message": {"content": "yes"}}], "usage": usage(100, 2)});
    let rig = rig_for("other", move |_| Reply::json(200, &reply)).await;
    let (ledger, url) = (rig.served.store.ledger(), format!("http://{}/v1", rig.served.address));
    let client = Client::new(Endpoint::new(&url).unwrap().with_key(&rig.key).unwrap()).unwrap();
    for (number, budget) in
        [(1, ledger.system(Unit::dollars()).await.unwrap()), (2, rig.budget.clone())]
    {
        let meter = Meter::new(client.clone(), budget, ModelCatalog::from_json(&prices()).unwrap());
        let (call, request) =
            (Call::new("study", "1"), ChatRequest::new("m", vec![Message::user("hi")]));
        let metered = meter.await.unwrap().chat(&call, &request, Attempts::new()).await.unwrap();
        let spend = SpendView::read(&ledger, None, &CallFilter::default()).await.unwrap();
        let of_the_key = rig.budget.replay().await.unwrap().spent;
        assert_eq!(
            [metered.cost, spend.spent, of_the_key].map(u64::from),
            [120, 120 * number, 120 * number]
        );
    }
}

#[tokio::test]
async fn a_warning_reaches_the_stream_and_of_two_servers_one_posts_it() {
    let (rig, hook) =
        (rig_for("other", |_| Reply::Hang).await, Server::start(|_| Reply::text(200, "", &[])));
    let ledger = rig.served.store.ledger();
    let terms = Terms::new("t", Unit::sats()).name("<!all>").per_month(10_u32).warn_at(80);
    let budget = ledger.authorize(terms).await.unwrap();
    let token = rig.served.store.tokens().create("reader", runtally::Role::Read).await.unwrap().1;
    let mut events =
        rig.served.request("GET /api/v1/events").bearer_auth(token.expose()).send().await.unwrap();
    for (id, cost) in [("1", 7_u32), ("2", 1), ("3", 1)] {
        let hold = budget.reserve(Request::new(Call::new("r", id), cost)).await.unwrap();
        hold.commit(Charge::whole_hold()).await.unwrap();
    }
    let warned = async {
        while !String::from_utf8_lossy(&events.chunk().await.unwrap().unwrap())
            .contains("budget_warning")
        {}
    };
    tokio::time::timeout(Duration::from_mins(1), warned).await.unwrap();

    let webhook = Webhook::new(&hook.url()).unwrap();
    tokio::try_join!(webhook.deliver(&ledger), webhook.deliver(&ledger)).unwrap();
    webhook.deliver(&ledger).await.unwrap();
    let texts: Vec<_> = hook.requests().into_iter().map(|it| it.body["text"].clone()).collect();
    assert_eq!(texts, ["the budget &lt;!all> has spent 8 sats of its monthly limit of 10 sats"]);
}
