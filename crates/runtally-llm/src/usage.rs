//! What a call used.

use runtally_ledger::Amount;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::price::nanodollars;

const XAI_TICKS_A_DOLLAR: f64 = 1e10;

/// What a provider says a call used.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// The tokens read, of every kind.
    pub prompt_tokens: u64,
    /// The tokens written, of every kind.
    pub completion_tokens: u64,
    /// The cost in billionths of a dollar, if the provider reports one.
    pub cost: Option<Amount>,
    /// Of those read, the ones that came from the provider's cache.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cache_read_tokens: u64,
    /// Of those read, the ones that were put into its cache.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cache_write_tokens: u64,
    /// Of those put into the cache, the ones that are kept for an hour or more.
    #[serde(default, skip_serializing_if = "is_default")]
    pub long_cache_write_tokens: u64,
    /// Of those read, the ones that are audio.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audio_input_tokens: u64,
    /// Of those written, the ones that are hidden reasoning.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reasoning_tokens: u64,
    /// Of those written, the ones that are audio.
    #[serde(default, skip_serializing_if = "is_default")]
    pub audio_output_tokens: u64,
    /// How the call was served.
    #[serde(default, skip_serializing_if = "is_default")]
    pub service_tier: ServiceTier,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A speed of service that a provider prices apart.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ServiceTier {
    /// The usual one.
    #[default]
    Default,
    /// Slower and cheaper.
    Flex,
    /// Faster and dearer.
    Priority,
    /// Faster and dearer again.
    Ultrafast,
}

impl ServiceTier {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "auto" | "default" | "on_demand" | "standard" => Self::Default,
            "flex" => Self::Flex,
            "priority" | "fast" => Self::Priority,
            "ultrafast" => Self::Ultrafast,
            _ => return None,
        })
    }
}

impl Usage {
    /// These token counts, with no reported cost.
    pub fn new(prompt_tokens: u64, completion_tokens: u64) -> Self {
        Self { prompt_tokens, completion_tokens, ..Self::default() }
    }

    /// The usage in a completion, an embedding or a response, under any provider's names for it.
    pub(crate) fn in_reply(reply: &Value) -> Option<Self> {
        let usage = reply.get("usage").filter(|usage| usage.is_object())?;
        let either = |names: [&str; 2]| names.iter().find_map(|name| usage.get(name));
        let [read, written] = [
            ["prompt_tokens_details", "input_tokens_details"],
            ["completion_tokens_details", "output_tokens_details"],
        ]
        .map(|names| either(names).unwrap_or(&Value::Null));
        let most = |counts: &[&Value]| counts.iter().filter_map(|it| it.as_u64()).max();

        let (cost, total) = (reported_cost(usage), usage["total_tokens"].as_u64());
        let prompt = most(&[&usage["prompt_tokens"], &usage["input_tokens"]]);
        let completion = most(&[&usage["completion_tokens"], &usage["output_tokens"]]);
        // Some servers count reasoning only in the total.
        let rest = total.zip(prompt).map(|(all, own)| all.saturating_sub(own));
        let count = |counts: &[&Value]| most(counts).unwrap_or(0);
        Some(Self {
            prompt_tokens: prompt.or(cost.map(|_| 0))?,
            completion_tokens: completion.max(rest).unwrap_or(0),
            cost,
            cache_read_tokens: count(&[
                &read["cached_tokens"],
                &usage["cache_read_input_tokens"],
                &usage["prompt_cache_hit_tokens"],
            ]),
            cache_write_tokens: count(&[
                &read["cache_write_tokens"],
                &usage["cache_creation_input_tokens"],
            ]),
            long_cache_write_tokens: count(&[
                &read["cache_write_tokens_details"]["ttl_12h_tokens"],
                &read["cache_creation_token_details"]["ephemeral_1h_input_tokens"],
                &usage["cache_creation"]["ephemeral_1h_input_tokens"],
            ]),
            audio_input_tokens: count(&[&read["audio_tokens"]]),
            reasoning_tokens: count(&[&written["reasoning_tokens"]]),
            audio_output_tokens: count(&[&written["audio_tokens"]]),
            service_tier: (reply["service_tier"].as_str().and_then(ServiceTier::named))
                .unwrap_or_default(),
        })
    }
}

fn reported_cost(usage: &Value) -> Option<Amount> {
    let ticks = usage["cost_in_usd_ticks"].as_f64().map(|ticks| ticks / XAI_TICKS_A_DOLLAR);
    let cost = usage["cost"].as_f64().or(usage["cost"]["total_cost"].as_f64()).or(ticks)?;
    // With the user's own key, OpenRouter's cost is only its fee, and the provider bills the rest.
    let elsewhere = usage["cost_details"]["upstream_inference_cost"].as_f64();
    nanodollars(cost + elsewhere.filter(|_| usage["is_byok"] == true).unwrap_or(0.0))
}
