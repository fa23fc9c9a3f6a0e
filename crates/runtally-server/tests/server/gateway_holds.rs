//! What the gateway holds for a call, and what it adds to keep the call within that.

use runtally::Runtally;
use runtally::ledger::{Limit, Terms, Unit};
use runtally_tests::{Reply, Request, Server};
use serde_json::{Value, json};

use crate::answer;
use crate::gateway::Rig;

/// A token read costs one billionth of a dollar, and a token written ten.
pub(crate) fn prices() -> String {
    let usual = |more: Value| {
        let mut entry = json!({"input_cost_per_token": 1e-9, "output_cost_per_token": 1e-8,
            "max_input_tokens": 900_000, "max_output_tokens": 100_000, "litellm_provider": "openai"});
        entry.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        entry
    };
    let search = json!({"search_context_size_high": 1e-3});
    json!({
        "m": usual(json!({"search_context_cost_per_query": search})),
        "claude": usual(json!({"litellm_provider": "anthropic", "search_context_cost_per_query": search,
            "cache_read_input_token_cost": 1e-10, "provider_specific_entry": {"fast": 2}})),
        "grok": usual(json!({"litellm_provider": "xai", "supports_reasoning": true})),
        "shared": usual(json!({"max_input_tokens": 100_000})),
        "ft:m": usual(json!({})),
        "zero": usual(json!({"input_cost_per_token": 0, "output_cost_per_token": 0})),
        "launched": usual(json!({"input_cost_per_token": 0, "output_cost_per_token": 0, "scheduled_pricing": [
            {"effective_at": "2020-01-01T00:00:00Z", "input_cost_per_token": 3e-9},
            {"effective_at": "9000-01-01T00:00:00Z", "input_cost_per_token": 1}]})),
        "thinker": usual(json!({"input_cost_per_token": 1e-6, "output_cost_per_token": 4e-6,
            "output_cost_per_reasoning_token": 4e-6, "input_cost_per_token_priority": 2e-6,
            "output_cost_per_token_priority": 8e-6})),
    })
    .to_string()
}

pub(crate) async fn rig_for(
    dialect: &str,
    reply: impl Fn(&Request) -> Reply + Send + Sync + 'static,
) -> Rig {
    let (upstream, store) = (Server::start(reply), Runtally::open("memory://").await.unwrap());
    let upstreams = json!([{"url": upstream.url(), "key_env": "KEY", "dialect": dialect}]);
    let terms = Terms::new("t", Unit::dollars()).total(1_000_000_000_u32);
    Rig::on(store, &prices(), upstream, &upstreams, terms).await
}

/// Every call has read 5,000 tokens and written 700, and nothing is counted.
fn reply(request: &Request) -> Reply {
    let (id, said) = (|kind| format!("{kind}_{}", request.number), "said ".repeat(400));
    let usage = json!({"input_tokens": 5000, "output_tokens": 700, "output_tokens_details": {"reasoning_tokens": 600}});
    let output = json!([{"type": "reasoning", "id": id("rs"), "encrypted_content": id("sealed")},
        {"type": "message", "id": id("msg"), "role": "assistant", "content": [{"text": said}]}]);
    if request.head.contains("_tokens HTTP") {
        Reply::text(404, "", &[])
    } else {
        Reply::json(200, &json!({"id": id("resp"), "output": output, "usage": usage}))
    }
}

impl Rig {
    /// The tokens that are held for the input of `body`.
    async fn input_held(&self, path: &str, mut body: Value) -> u64 {
        body[if path == "responses" { "max_output_tokens" } else { "max_tokens" }] = 1.into();
        let response = self.post(path, &body).send().await.unwrap();
        assert_eq!(response.status(), 200, "{body}");
        let id = response.headers()["x-runtally-call"].to_str().unwrap();
        self.calls().await.iter().find(|it| it.call == id).unwrap().held.get() - 10
    }

    fn last_sent(&self) -> Value {
        self.upstream.requests().pop().unwrap().body
    }
}

fn user(text: &str) -> Value {
    json!({"role": "user", "content": text})
}

#[track_caller]
fn assert_about(held: u64, least: u64) {
    assert!((least..least + 400).contains(&held), "{held} for {least}");
}

#[tokio::test]
async fn a_conversation_is_held_at_its_last_count_and_the_bytes_that_are_new() {
    let (rig, long) = (rig_for("other", reply).await, "long ".repeat(4000));
    let marked = |text: &str| json!({"role": "user", "content": [{"type": "text", "text": text, "cache_control": {"type": "ephemeral"}}]});
    let held = async |system: &str, messages: Value| {
        rig.input_held(
            "messages",
            json!({"model": "claude", "system": system, "messages": messages}),
        )
        .await
    };
    let (said, new) =
        (json!({"role": "assistant", "content": "said ".repeat(400)}), "n".repeat(1000));
    assert_about(held("s", json!([marked(&long)])).await, 20_000);
    assert_about(held("s", json!([user(&long), said, marked(&new)])).await, 5700 + 1000);
    // What the model has said is paid for once, and any other change makes the conversation new.
    assert_about(held("s", json!([user(&long), said, said])).await, 5700 + 2000);
    assert_about(held("t", json!([user(&long), said])).await, 22_000);
    assert_about(held("s", json!([user(&format!("{long}.")), said])).await, 22_000);
}

#[tokio::test]
async fn a_long_system_message_is_known_in_another_chat() {
    let (rig, system) = (rig_for("other", reply).await, "rule ".repeat(8000));
    for (question, held) in [("one", 40_000), ("two", 5000)] {
        let messages = json!([{"role": "system", "content": system}, user(question)]);
        assert_about(
            rig.input_held(
                "chat/completions",
                json!({"model": "ft:m:team::1", "messages": messages}),
            )
            .await,
            held,
        );
    }
}

#[tokio::test]
async fn only_an_id_that_was_never_relayed_holds_the_whole_context() {
    let rig = rig_for("other", reply).await;
    let held = async |input: Value, previous: Value| {
        rig.input_held(
            "responses",
            json!({"model": "m", "input": input, "previous_response_id": previous}),
        )
        .await
    };
    assert_about(held(json!("hi"), Value::Null).await, 0);
    assert_about(held(json!("more"), json!("resp_0")).await, 5700);
    let all_turns = json!({"model": "m", "previous_response_id": "resp_1", "reasoning": {"context": "all_turns"}});
    assert_about(rig.input_held("responses", all_turns).await, 5700 + 2 * 600);
    for known in [
        json!({"type": "reasoning", "id": "rs_0"}),
        json!({"type": "reasoning", "encrypted_content": "sealed_0"}),
        json!({"type": null, "id": "msg_0"}),
    ] {
        assert_about(held(json!([known]), Value::Null).await, 700);
    }
    for unknown in [
        json!({"type": "reasoning", "id": "rs_0", "encrypted_content": "another"}),
        json!({"type": null, "id": "x"}),
        json!({"type": "message", "id": "x"}),
        json!({"type": "a_later_kind", "id": "x", "status": "completed"}),
    ] {
        assert_eq!(held(json!([unknown]), Value::Null).await, 900_000);
    }
    assert_eq!(held(json!("more"), json!("x")).await, 900_000);
    let asked = rig.upstream.requests().into_iter().filter(|it| it.head.contains("input_tokens"));
    assert_eq!(asked.count(), 1, "a provider that cannot count is asked once");
}

#[tokio::test]
async fn a_document_is_counted_by_its_provider_and_an_image_by_its_size() {
    let rig = rig_for("other", |request| {
        let count = Reply::json(200, &json!({"input_tokens": 3000}));
        if request.head.contains("input_tokens") { count } else { reply(request) }
    })
    .await;
    let held = async |part: Value| {
        rig.input_held(
            "responses",
            json!({"model": "m", "store": false, "input": [{"role": "user", "content": [part]}]}),
        )
        .await
    };
    assert_about(held(json!({"type": "input_file", "file_id": "f"})).await, 3000);
    assert!(rig.upstream.requests()[0].body.get("store").is_none());
    // The start of a PNG of 640 by 320 pixels, which is 200 patches.
    let url = "data:image/png;base64,iVBORw0KGgoAAAANSUhEUgAAAoAAAAFACAIAAAA=";
    assert_about(held(json!({"type": "input_image", "image_url": url})).await, 500);
}

#[tokio::test]
async fn the_output_limit_is_what_the_budget_can_spare() {
    let rig = rig_for("other", reply).await;
    let limit = async |total: u32, more: Value| {
        let spent = rig.budget.balance().await.unwrap().spent;
        let total = Limit::Total(Some(spent.saturating_add(total.into())));
        rig.budget.set(&[total], "t", "").await.unwrap();
        let response = rig.chat(&more).send().await.unwrap();
        let said = response
            .headers()
            .get("x-runtally-output-limit")
            .map(|it| it.to_str().unwrap().parse().unwrap());
        assert!(said.is_none() || said == rig.last_sent()["max_tokens"].as_u64());
        said
    };
    assert_eq!(limit(3_000_000, json!({"max_tokens": null})).await, Some(100_000));
    assert_about(limit(310_000, json!({"max_tokens": null})).await.unwrap(), 10_900);
    assert_about(limit(10_500, json!({"max_tokens": null})).await.unwrap(), 1000);
    let thinking = json!({"max_tokens": null, "reasoning": {"max_tokens": 8000}});
    assert!(limit(171_000, thinking).await > Some(8000));
    // Where input and output share the context, a long prompt's bytes do not use it up.
    let long = |text: &str| json!({"model": "shared", "max_tokens": null, "messages": [user(&text.repeat(120_000))]});
    assert_about(limit(3_000_000, long("")).await.unwrap(), 99_700);
    assert_eq!(limit(3_000_000, long("a")).await, None);
    assert_about(limit(2_100_000, long("b")).await.unwrap(), 59_800);
    assert_eq!(limit(10_500, json!({"max_tokens": 1020})).await, None);
    assert_eq!(rig.last_sent()["max_tokens"], 1020);
}

#[tokio::test]
async fn tools_cost_nothing_extra_unless_the_provider_runs_them() {
    let rig = rig_for("other", reply).await;
    let held = async |path, model, tool: Value| {
        rig.input_held(path, json!({"model": model, "tools": [tool]})).await
    };
    for tool in [
        json!({"type": "shell", "environment": {"type": "local"}}),
        json!({"type": "tool_search", "execution": "client"}),
    ] {
        assert!(held("responses", "m", tool).await < 2500);
    }
    assert!(
        held("messages", "claude", json!({"type": "bash_20250124", "name": "bash"})).await < 3000
    );

    assert!(held("responses", "m", json!({"type": "web_search"})).await > 5_000_000);
    assert_eq!(rig.last_sent()["max_tool_calls"], 5);
    assert!(held("messages", "claude", json!({"type": "web_search_20250305"})).await > 5_000_000);
    assert_eq!(rig.last_sent()["tools"][0]["max_uses"], 5);
    let once =
        held("messages", "claude", json!({"type": "web_search_20250305", "max_uses": 1})).await;
    assert!((1_000_000..1_100_000).contains(&once), "{once}");
    // The limit is for each pass, and the second reads what the first has written.
    let tools = json!([{"type": "web_search_20250305", "max_uses": 1}]);
    answer(rig.post("messages", &json!({"model": "claude", "max_tokens": 10_000, "tools": tools})))
        .await;
    assert_about(rig.calls().await.pop().unwrap().held.get(), once + 2 * 100_000 + 10_000 - 100);
}

#[tokio::test]
async fn what_differs_between_providers_follows_the_dialect_and_the_catalog() {
    let code =
        async |rig: &Rig, more: Value| answer(rig.chat(&more)).await.1["error"]["code"].clone();
    let newer = json!({"max_tokens": null, "max_completion_tokens": 7});
    let other = rig_for("other", reply).await;
    assert_eq!(code(&other, json!({"model": "grok"})).await, "unbounded_cost");
    assert_eq!(
        code(&other, json!({"model": "grok", "reasoning_effort": "none"})).await,
        Value::Null
    );
    assert_eq!(code(&other, json!({"model": "zero"})).await, "unpriced_model");
    assert_eq!(code(&other, newer.clone()).await, Value::Null);
    assert_eq!(other.last_sent()["max_tokens"], 7);

    let openai = rig_for("openai", reply).await;
    assert_eq!(code(&openai, json!({"model": "gpt-4o-mini"})).await, Value::Null);
    assert_eq!(code(&openai, newer).await, Value::Null);
    assert_eq!(openai.last_sent()["max_tokens"], Value::Null);
    assert_eq!(code(&rig_for("xai", reply).await, json!({})).await, "unbounded_cost");

    let router = rig_for("openrouter", reply).await;
    let own =
        json!({"provider": {"sort": "latency", "max_price": {"prompt": 0.0005, "completion": 9}}});
    assert_eq!(code(&router, own).await, Value::Null);
    let sent = json!({"sort": "latency", "max_price": {"prompt": 0.0005, "completion": 0.01}});
    assert_eq!(router.last_sent()["provider"], sent);
}
