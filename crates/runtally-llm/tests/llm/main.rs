//! The client and the meter, against a server on loopback.
#![cfg(test)]
#![expect(clippy::result_large_err, reason = "a provider returns a `Fault`")]

mod conversing;
mod prices;

use std::time::Duration;

use runtally_ledger::{Amount, Budget, Call, Ledger, Terms, Unit};
use runtally_llm::{
    Attempts, ChatRequest, Client, EmbedRequest, Endpoint, FaultKind, Message, Meter, Metered,
};
use runtally_llm::{ChatReply, Mock, Model, ModelCatalog, Price, Provider, Scripted, json_objects};
use runtally_store::{Db, MemoryStore, Tenant};
use runtally_tests::{Reply, Server};
use serde_json::json;

const KEY: &str = "sk-test-0123456789";
/// At a billionth a token: the bound on the prompt `hi`, and the output limit.
const HOLD: u64 = 2 + 16 + 100;

async fn budget(total: u32) -> Budget {
    let ledger = Ledger::new(Db::open(MemoryStore::new()).await.unwrap(), Tenant::default());
    ledger.authorize(Terms::new("test", Unit::dollars()).total(total)).await.unwrap()
}

async fn meter(provider: impl Provider, budget: &Budget) -> Meter {
    let price = Price::new(1_000_000.into(), 1_000_000.into());
    Meter::new(provider, budget.clone(), ModelCatalog::default().with(Model::new("m", Some(price))))
        .await
        .unwrap()
}

fn client(server: &Server) -> Client {
    Client::new(Endpoint::new(&server.url()).unwrap().with_key(KEY).unwrap()).unwrap()
}

fn request(model: &str) -> ChatRequest {
    let mut request = ChatRequest::new(model, vec![Message::user("hi")]);
    request.decoding.max_tokens = Some(100);
    request
}

async fn chat(
    meter: &Meter,
    id: &str,
    attempts: Attempts,
) -> runtally_llm::Result<Metered<ChatReply>> {
    meter.chat(&Call::new("run", id), &request("m"), attempts).await
}

fn answer(usage: &serde_json::Value) -> Reply {
    Reply::json(200, &json!({"choices": [{"message": {"content": "yes"}}], "usage": usage}))
}

#[tokio::test]
async fn each_reply_has_its_outcome_its_charge_and_its_attempts() {
    use FaultKind::{Broken, Busy, ModelUnavailable, Rejected, Timeout, Unauthorized};
    let error = |status, code| {
        Reply::json(status, &json!({"error": {"message": format!("bad {KEY}"), "code": code}}))
    };
    let choice = |choice| Reply::json(200, &json!({"choices": [choice]}));
    let cases = [
        (answer(&json!({"prompt_tokens": 3, "completion_tokens": 4})), None, 7, 1),
        (answer(&json!({"prompt_tokens": 3, "cost": 2.5e-8})), None, 25, 1),
        (answer(&json!({"prompt_tokens": 3, "cost": 0})), None, 0, 1),
        (answer(&json!(null)), None, HOLD, 1),
        (
            answer(&json!({"prompt_tokens": 3, "completion_tokens": 4, "total_tokens": 20})),
            None,
            20,
            1,
        ),
        (answer(&json!({"prompt_tokens": 3, "total_tokens": 20})), None, 20, 1),
        (error(200, json!("invalid_api_key")), Some(Unauthorized), 0, 1),
        (error(200, json!("rate_limit_exceeded")), Some(Busy), 0, 2),
        (Reply::Raw("HTTP/1.1 429 No\r\nContent-Length: 99\r\n\r\n{".into()), Some(Busy), 0, 2),
        (choice(json!({"message": {"content": null, "refusal": "no"}})), None, HOLD, 1),
        (error(400, json!(null)), Some(Rejected), 0, 1),
        (
            Reply::json(
                400,
                &json!({"error": {"message": "m is not a valid model ID", "code": 400}}),
            ),
            Some(ModelUnavailable),
            0,
            1,
        ),
        (error(404, json!("model_not_found")), Some(ModelUnavailable), 0, 1),
        (error(401, json!(401)), Some(Unauthorized), 0, 1),
        (error(402, json!(402)), Some(Unauthorized), 0, 1),
        (error(429, json!("insufficient_quota")), Some(Unauthorized), 0, 1),
        (error(429, json!(429)), Some(Busy), 0, 2),
        (error(408, json!(408)), Some(Timeout), 2 * HOLD, 2),
        (error(500, json!(null)), Some(Broken), 2 * HOLD, 2),
        (error(200, json!(429)), Some(Busy), 0, 2),
        (choice(json!({"error": {"code": 502, "message": "x"}})), Some(Broken), 2 * HOLD, 2),
        (
            choice(json!({"message": {"content": "ye"}, "finish_reason": "error"})),
            Some(Broken),
            2 * HOLD,
            2,
        ),
        (Reply::text(200, "{\"choices\": [", &[]), Some(Broken), 2 * HOLD, 2),
        (
            Reply::Raw("HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{}".into()),
            Some(Broken),
            2 * HOLD,
            2,
        ),
        (Reply::text(200, &" ".repeat(33 << 20), &[]), Some(Broken), 2 * HOLD, 2),
        (Reply::text(307, "", &["Location: /elsewhere"]), Some(Rejected), 0, 1),
        (Reply::Hang, Some(Timeout), 2 * HOLD, 2),
    ];
    for (number, (reply, fault, cost, attempts)) in cases.into_iter().enumerate() {
        let timeout =
            Duration::from_millis(if matches!(reply, Reply::Hang) { 300 } else { 60_000 });
        let (server, budget) = (Server::start(move |_| reply.clone()), budget(1000).await);
        let policy = Attempts::new().max_retries(1).backoff(Duration::ZERO).timeout(timeout);
        let metered = chat(&meter(client(&server), &budget).await, "a", policy).await.unwrap();
        let kind = metered.outcome.as_ref().err().map(|fault| fault.kind);
        assert_eq!(
            (kind, metered.cost.get(), metered.retries + 1),
            (fault, cost, attempts),
            "case {number}"
        );
        let balance = budget.replay().await.unwrap();
        assert_eq!(
            (balance.spent, balance.reserved, metered.is_estimated),
            (metered.cost, Amount::ZERO, cost >= HOLD)
        );
        assert!(!format!("{metered:?}").contains(KEY));
    }
}

#[tokio::test]
async fn escapes_neither_hide_the_key_nor_spoil_a_reply() {
    let content = r"sk\u002dtest-0123456789 \ud83d\ude00 \\ud83d \ud83d";
    let body = format!(r#"{{"choices": [{{"message": {{"content": "{content}"}}}}]}}"#);
    let server = Server::start(move |_| Reply::text(200, &body, &[]));
    let reply = client(&server).chat(&request("m")).await.unwrap();
    assert_eq!(reply.content, "[REDACTED] 😀 \\ud83d \u{fffd}");
}

#[tokio::test]
async fn a_call_that_is_made_again_reports_only_its_own_cost() {
    let (server, budget) =
        (Server::start(|_| answer(&json!({"prompt_tokens": 7}))), budget(1000).await);
    let meter = meter(client(&server), &budget).await;
    for _ in 0..3 {
        assert_eq!(chat(&meter, "a", Attempts::new()).await.unwrap().cost.get(), 7);
    }
    assert_eq!(meter.settle_run("run").await.unwrap().cost.get(), 21);
}

#[tokio::test]
async fn the_mock_gives_a_required_field_that_has_no_schema() {
    let mut request = request("m");
    request.expected_schema = Some(json!({"type": "object", "required": ["team"]}));
    assert!(Mock::new().chat(&request).await.unwrap().content.starts_with("{\"team\":"));
}

#[tokio::test]
async fn a_request_carries_the_key_the_cache_header_and_the_right_limit() {
    let server = Server::start(|_| answer(&json!(null)));
    for model in ["llama3", "openai/o3-mini"] {
        client(&server).chat(&request(model)).await.unwrap();
    }
    let seen = server.requests();
    assert!(seen[0].head.contains("x-openrouter-cache: false") && seen[0].head.contains(KEY));
    assert_eq!(
        seen[0].body,
        json!({"model": "llama3", "messages": [{"role": "user", "content": "hi"}], "max_tokens": 100})
    );
    assert_eq!(seen[1].body["max_completion_tokens"], 100);
    assert!(!format!("{:?}", client(&server)).contains(KEY));
}

#[tokio::test]
async fn every_form_of_retry_after_is_honoured() {
    let forms = [
        ("Retry-After: 7", 7000),
        ("retry-after-ms: 250", 250),
        ("Retry-After: Wed, 21 Oct 2015 07:28:00 GMT", 0),
    ];
    for (header, millis) in forms {
        let server = Server::start(move |_| Reply::text(429, "slow down", &[header]));
        assert_eq!(
            client(&server).chat(&request("m")).await.unwrap_err().retry_after,
            Some(Duration::from_millis(millis))
        );
    }
    let server = Server::start(|_| Reply::text(429, "", &["Retry-After: 3600"]));
    let metered = chat(&meter(client(&server), &budget(1000).await).await, "a", Attempts::new())
        .await
        .unwrap();
    assert_eq!(metered.retries, 0, "a wait beyond the deadline ends the call");
}

#[tokio::test]
async fn embeddings_are_matched_by_index_in_either_encoding() {
    let data = json!({"data": [{"index": 1, "embedding": "AACAPwAAAEA="}, {"index": 0, "embedding": [0.5, 0]}]});
    let (chat_server, server) =
        (Server::start(|_| Reply::Hang), Server::start(move |_| Reply::json(200, &data)));
    let client =
        client(&chat_server).with_embeddings(Endpoint::new(&server.url()).unwrap()).unwrap();
    let embed = async |inputs: &[&str]| {
        client
            .embed(&EmbedRequest::new("e", inputs.iter().map(|text| (*text).into()).collect()))
            .await
    };
    assert_eq!(embed(&["a", "b"]).await.unwrap().vectors, [[0.5, 0.0], [1.0, 2.0]]);
    assert_eq!(embed(&["a", "b", "c"]).await.unwrap_err().kind, FaultKind::Broken);
    for refused in [&["a", ""][..], &vec!["a"; 2049]] {
        assert_eq!(embed(refused).await.unwrap_err().kind, FaultKind::Rejected);
    }
    assert!(server.requests().len() == 2 && !server.requests()[0].head.contains(KEY));
}

#[tokio::test]
async fn a_key_goes_only_to_its_own_provider() {
    let listing =
        json!({"data": [{"id": "m", "pricing": {"prompt": "0.00000015", "completion": "0"}}]});
    let server = Server::start(move |_| Reply::json(200, &listing));
    let variable = |name: &str| {
        [("OPENROUTER_API_KEY", KEY.into()), ("OPENROUTER_BASE_URL", server.url())]
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, value)| value)
    };
    assert!(!Endpoint::from_variables(Some("http://127.0.0.1:9/v1"), variable).unwrap().has_key());
    assert_eq!(Endpoint::from_variables(None, |_| None).unwrap_err().code(), "no_provider");

    let models = Client::new(Endpoint::from_variables(None, variable).unwrap())
        .unwrap()
        .models()
        .await
        .unwrap();
    assert_eq!(models[0].price.unwrap().cost(1000, 0).get(), 150_000);
    assert!(
        server.requests()[1].head.starts_with("GET /v1/key")
            && server.requests()[1].head.contains(KEY)
    );
}

#[tokio::test]
async fn a_limit_stops_calls_before_they_are_sent_but_not_for_holds_that_come_back() {
    let server = Server::start(|_| answer(&json!({"prompt_tokens": 10})));
    let meter = meter(client(&server), &budget(150).await).await;
    let calls = futures_util::future::join_all(
        (0..8).map(async |id| chat(&meter, &id.to_string(), Attempts::new()).await),
    )
    .await;
    assert_eq!(
        calls
            .iter()
            .filter_map(|call| call.as_ref().err())
            .filter(|error| error.code() == "budget_exhausted")
            .count(),
        4
    );
    assert_eq!(
        meter
            .chat(&Call::new("run", "x"), &request("other"), Attempts::new())
            .await
            .unwrap_err()
            .code(),
        "unpriced_model"
    );
    assert_eq!(server.requests().len(), 4);
}

#[tokio::test]
async fn a_kept_reply_is_never_paid_for_twice() {
    let budget = budget(1000).await;
    let first = chat(&meter(Mock::new(), &budget).await.keeping_replies(), "a", Attempts::new())
        .await
        .unwrap();
    let server = Server::start(|_| Reply::Hang);
    let again = chat(&meter(client(&server), &budget).await, "a", Attempts::new()).await.unwrap();
    assert_eq!((again.outcome, budget.balance().await.unwrap().spent), (first.outcome, first.cost));
}

#[tokio::test]
async fn a_kept_reply_answers_only_its_own_request() {
    let echo = Scripted::new(|request| Ok(ChatReply::new(&request.messages[0].content)));
    let meter = meter(echo, &budget(100_000).await).await.keeping_replies();
    for text in ["x", "y", "x"] {
        let request = ChatRequest::new("m", vec![Message::user(text)]);
        let metered = meter.chat(&Call::new("run", "same"), &request, Attempts::new()).await;
        assert_eq!(metered.unwrap().outcome.unwrap().content, text);
    }
    assert_eq!(meter.budget().balance().await.unwrap().spent.get(), 2 * (1 + 16 + 4096));
}

/// Answers after two seconds, at no cost.
#[derive(Debug)]
struct Slow;

#[runtally_llm::async_trait]
impl Provider for Slow {
    async fn chat(&self, _: &ChatRequest) -> Result<ChatReply, runtally_llm::Fault> {
        tokio::time::sleep(Duration::from_secs(2)).await;
        let mut reply = ChatReply::new("yes");
        reply.usage = Some(runtally_llm::Usage::new(0, 0));
        Ok(reply)
    }
}

#[tokio::test(start_paused = true)]
async fn waiting_for_the_budget_neither_times_a_call_out_nor_outlasts_a_stop() {
    let meter = meter(Slow, &budget(150).await).await;
    let attempts = Attempts::new().total_timeout(Duration::from_secs(3));
    let calls = futures_util::future::join_all(
        (0..6).map(async |id| chat(&meter, &id.to_string(), attempts).await),
    );
    let stop = async {
        tokio::time::sleep(Duration::from_secs(7)).await;
        meter.stop();
    };
    let (calls, ()) = tokio::join!(calls, stop);
    assert_eq!(calls.iter().flatten().filter(|call| call.outcome.is_ok()).count(), 4);
    let balance = meter.budget().balance().await.unwrap();
    assert_eq!((balance.spent.get(), balance.reserved.get()), (0, 0));
}

#[tokio::test]
async fn a_refused_retry_says_what_was_spent_and_a_short_key_stays_hidden() {
    let server = Server::start(|_| Reply::json(500, &json!({"error": {"message": "bad sk-1234"}})));
    let endpoint = Endpoint::new(&server.url()).unwrap().with_key("sk-1234").unwrap();
    let client = Client::new(endpoint.clone()).unwrap();
    assert!(!client.chat(&request("m")).await.unwrap_err().message.contains("1234"));
    let meter = meter(client, &budget(150).await).await;
    let error = chat(&meter, "a", Attempts::new().backoff(Duration::ZERO)).await.unwrap_err();
    assert_eq!((error.code(), error.spent().get()), ("budget_exhausted", HOLD));

    let own_key = |name: &str| (name == "RUNTALLY_API_KEY").then(|| KEY.into());
    let has_key = |url: &str| endpoint.for_embeddings(url, own_key).unwrap().has_key();
    assert_eq!([has_key(&server.url()), has_key("http://127.0.0.1:9/v1")], [true, false]);
}

#[test]
fn hostile_text_does_not_hide_an_object() {
    for noise in ["{".repeat(200_000), "{\"a\":".repeat(2000), "\"{ ".repeat(1000) + "\n"] {
        assert!(
            json_objects(&format!("{noise} {{\"found\": 1}}"), false)
                .any(|(_, object)| object.contains_key("found"))
        );
    }
}
