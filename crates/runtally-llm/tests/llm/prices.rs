//! What is charged for each kind of token, and the files that prices come from.

use runtally_llm::{Attempts, Meter, ModelCatalog, Rate};
use runtally_tests::{Reply, Server};
use serde_json::{Value, json};

use crate::{budget, chat, client};

/// In billionths of a dollar a token: 10 in, 100 out, and twice that above 1,000 tokens.
fn formats() -> [Value; 3] {
    let own = json!({"version": "1", "models": [{
        "slug": "m",
        "price": {"input": "0.01", "output": "0.1", "cache_read": "0.001", "cache_write": "0.012",
            "long_cache_write": "0.02", "reasoning": "0.3", "audio_input": "0.4", "audio_output": "0.8"},
        "tiers": [{"above_tokens": 1000, "price": {"input": "0.02", "output": "0.2", "cache_read": "0.002"}}],
    }]});
    let litellm = json!({"sample_spec": {"litellm_provider": "one of …"}, "m": {"alias_of": "real"}, "real": {
        "input_cost_per_token": 1e-8, "output_cost_per_token": 1e-7, "input_cost_per_token_batches": 5e-9,
        "cache_read_input_token_cost": 1e-9, "cache_creation_input_token_cost": 1.2e-8,
        "cache_creation_input_token_cost_above_1hr": 2e-8, "output_cost_per_reasoning_token": 3e-7,
        "input_cost_per_audio_token": 4e-7, "output_cost_per_audio_token": 8e-7,
        "input_cost_per_token_above_1k_tokens": 2e-8, "output_cost_per_token_above_1k_tokens": 2e-7,
        "cache_read_input_token_cost_above_1k_tokens": 2e-9,
    }});
    let openrouter = json!({"data": [{"id": "m", "pricing": {
        "prompt": "0.00000001", "completion": "0.0000001", "input_cache_read": "0.000000001",
        "input_cache_write": "0.000000012", "input_cache_write_1h": "0.00000002", "request": "0",
        "internal_reasoning": "0.0000003", "audio": "0.0000004", "audio_output": "0.0000008",
        "overrides": [
            {"min_prompt_tokens": 1000, "prompt": "0.00000002", "completion": "0.0000002", "input_cache_read": "0.000000002"},
            {"utc_start": 100, "utc_end": 400, "prompt": "0"},
        ],
    }}]});
    [own, litellm, openrouter]
}

async fn charged(catalog: &Value, reply: Value) -> u64 {
    let server = Server::start(move |_| {
        let mut reply = reply.clone();
        reply["choices"] = json!([{"message": {"content": "yes"}}]);
        Reply::json(200, &reply)
    });
    let catalog = ModelCatalog::from_json(&catalog.to_string()).unwrap();
    let meter = Meter::new(client(&server), budget(1_000_000).await, catalog).await.unwrap();
    chat(&meter, "a", Attempts::new()).await.unwrap().cost.get()
}

#[tokio::test]
async fn each_kind_of_token_has_its_price_in_every_format() {
    let read = |details| json!({"prompt_tokens_details": details});
    let cases = [
        (json!({}), 1000 + 1000),
        (read(json!({"cached_tokens": 90})), 90 + 100 + 1000),
        (read(json!({"cached_tokens": 900})), 100 + 1000),
        (json!({"prompt_cache_hit_tokens": 90}), 90 + 100 + 1000),
        (read(json!({"cached_tokens": 40, "cache_write_tokens": 50})), 40 + 600 + 100 + 1000),
        (
            json!({"cache_creation_input_tokens": 50, "cache_creation": {"ephemeral_1h_input_tokens": 20}}),
            400 + 360 + 500 + 1000,
        ),
        (read(json!({"audio_tokens": 10})), 4000 + 900 + 1000),
        (
            json!({"completion_tokens_details": {"reasoning_tokens": 6, "audio_tokens": 1}}),
            1000 + 1800 + 800 + 300,
        ),
        (json!({"prompt_tokens": 1000}), 10_000 + 1000),
        (
            json!({"prompt_tokens": 1001, "prompt_tokens_details": {"cached_tokens": 1}}),
            2 + 20_000 + 2000,
        ),
        (json!({"cost": 7e-9, "cost_details": {"upstream_inference_cost": 1}}), 7),
        (
            json!({"cost": 1e-9, "is_byok": true, "cost_details": {"upstream_inference_cost": 2e-8}}),
            21,
        ),
        (json!({"cost_in_usd_ticks": 70}), 7),
    ];
    for catalog in formats() {
        for (more, cost) in &cases {
            let mut usage = json!({"prompt_tokens": 100, "completion_tokens": 10});
            usage.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
            assert_eq!(
                charged(&catalog, json!({"usage": usage})).await,
                *cost,
                "{more} by {catalog}"
            );
        }
    }
}

#[tokio::test]
async fn the_service_that_the_reply_names_and_litellms_ranges_choose_the_tier() {
    let catalog = json!({"m": {"litellm_provider": "x", "input_cost_per_token_priority": 5e-9, "tiered_pricing": [
        {"range": [0, 50.0], "input_cost_per_token": 1e-9, "output_cost_per_token": 0},
        {"range": [50.0, 99], "input_cost_per_token": 2e-9, "output_cost_per_token": 0},
    ]}});
    for (tokens, service, cost) in [(50, "default", 50), (51, "flex", 102), (10, "priority", 50)] {
        let reply = json!({"usage": {"prompt_tokens": tokens}, "service_tier": service});
        assert_eq!(charged(&catalog, reply).await, cost, "{service}");
    }
}

#[test]
fn names_find_their_prices_and_no_other_models() {
    let entry = |input: f64| json!({"input_cost_per_token": input, "output_cost_per_token": 0, "litellm_provider": "openai"});
    let file = json!({
        "gpt-4o": entry(1e-6),
        "claude-x": {"input_cost_per_token": 2e-6, "output_cost_per_token": 0},
        "openrouter/meta/llama": {"input_cost_per_token": 3e-6, "output_cost_per_token": 0},
        "by-the-second": {"input_cost_per_token": 0, "output_cost_per_token": 0, "cost_per_second": 1},
        "gpt-search-api": entry(1e-6),
        "painter": {"input_cost_per_token": 1e-6, "output_cost_per_token": 0, "output_cost_per_image_token": 1},
        "half": {"input_cost_per_token": 1e-6, "mode": "chat"},
    });
    let listed = json!({"data": [
        {"id": "router", "pricing": {"prompt": "-1", "completion": "-1"}},
        {"id": "gift", "pricing": {"prompt": "0", "completion": "0"}},
    ]});
    let catalog = [file, listed].iter().fold(ModelCatalog::built_in().unwrap(), |all, more| {
        all.extended(ModelCatalog::from_json(&more.to_string()).unwrap())
    });
    for (name, dollars) in [
        ("gpt-4o", Some(1)),
        ("openai/gpt-4o", Some(1)),
        ("gpt-4o-2024-11-20", Some(1)),
        ("gpt-4o-2024-05-13", Some(5)),
        ("claude-x-20250514", Some(2)),
        ("claude-x@20250514", Some(2)),
        ("meta/llama", Some(3)),
        ("gift", Some(0)),
        ("gpt-4o-audio", None),
        ("claude-x-2", None),
        ("by-the-second", None),
        ("gpt-search-api", None),
        ("painter", None),
        ("half", None),
        ("router", None),
    ] {
        let price = catalog.price(name).map(|price| price.of(Rate::Input).get() / 1_000_000_000);
        assert_eq!(price, dollars, "{name}");
    }
    let unpriced = ModelCatalog::from_json(r#"{"data": [{"id": "m"}]}"#).unwrap_err();
    assert!(unpriced.to_string().contains("none of its models has a price"));
}
