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
    /// How often the provider searched the web.
    #[serde(default, skip_serializing_if = "is_default")]
    pub searches: u64,
    /// Whether it was served at Anthropic's higher speed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_fast: bool,
    /// Whether Anthropic kept it in one region.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_regional: bool,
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
            "auto" | "default" | "on_demand" | "standard" | "standard_only" => Self::Default,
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

    /// The usage in a whole reply.
    pub(crate) fn in_reply(reply: &Value) -> Option<Self> {
        let mut reported = Reported::default();
        reported.read(reply);
        reported.usage(&Self::default())
    }

    /// The counts in a block of usage, under any provider's names for them.
    fn counted(usage: &Value) -> Self {
        let either = |names: [&str; 2]| names.iter().find_map(|name| usage.get(name));
        let [read, written] = [
            ["prompt_tokens_details", "input_tokens_details"],
            ["completion_tokens_details", "output_tokens_details"],
        ]
        .map(|names| either(names).unwrap_or(&Value::Null));
        let count =
            |counts: &[&Value]| counts.iter().filter_map(|it| it.as_u64()).max().unwrap_or(0);
        let [from_cache, to_cache] =
            [&usage["cache_read_input_tokens"], &usage["cache_creation_input_tokens"]];

        let mut prompt = count(&[&usage["prompt_tokens"], &usage["input_tokens"]]);
        // Anthropic's input leaves out what is cached.
        if usage["prompt_tokens"].is_null() && read.is_null() {
            prompt = prompt.saturating_add(count(&[from_cache])).saturating_add(count(&[to_cache]));
        }
        // Some servers count reasoning only in the total.
        let rest =
            if prompt > 0 { count(&[&usage["total_tokens"]]).saturating_sub(prompt) } else { 0 };
        Self {
            prompt_tokens: prompt,
            completion_tokens: count(&[&usage["completion_tokens"], &usage["output_tokens"]])
                .max(rest),
            cost: reported_cost(usage),
            cache_read_tokens: count(&[
                &read["cached_tokens"],
                from_cache,
                &usage["prompt_cache_hit_tokens"],
                &usage["cached_tokens"],
            ]),
            cache_write_tokens: count(&[&read["cache_write_tokens"], to_cache]),
            long_cache_write_tokens: count(&[
                &read["cache_write_tokens_details"]["ttl_12h_tokens"],
                &read["cache_creation_token_details"]["ephemeral_1h_input_tokens"],
                &usage["cache_creation"]["ephemeral_1h_input_tokens"],
            ]),
            audio_input_tokens: count(&[&read["audio_tokens"]]),
            reasoning_tokens: count(&[&written["reasoning_tokens"], &written["thinking_tokens"]]),
            audio_output_tokens: count(&[&written["audio_tokens"]]),
            searches: count(&[&usage["server_tool_use"]["web_search_requests"]]),
            ..Self::default()
        }
    }

    /// With the tokens of a compaction, which Anthropic's totals leave out.
    fn with_compaction(self, more: Self) -> Self {
        Self {
            prompt_tokens: self.prompt_tokens.saturating_add(more.prompt_tokens),
            completion_tokens: self.completion_tokens.saturating_add(more.completion_tokens),
            cache_read_tokens: self.cache_read_tokens.saturating_add(more.cache_read_tokens),
            cache_write_tokens: self.cache_write_tokens.saturating_add(more.cache_write_tokens),
            long_cache_write_tokens: self
                .long_cache_write_tokens
                .saturating_add(more.long_cache_write_tokens),
            ..self
        }
    }
}

/// What the parts of a reply have said of its usage. Later counts replace earlier ones, but a zero
/// replaces nothing.
#[derive(Debug, Default)]
pub(crate) struct Reported {
    usage: Value,
    service_tier: Option<ServiceTier>,
}

impl Reported {
    /// Whether `part` has a block of usage: its own, a choice's, or one under a vendor's name.
    pub(crate) fn read(&mut self, part: &Value) -> bool {
        self.service_tier =
            part["service_tier"].as_str().and_then(ServiceTier::named).or(self.service_tier);
        let inner = part.as_object().into_iter().flat_map(|fields| fields.values());
        let blocks = inner.chain([&part["choices"][0], part]).map(|holder| &holder["usage"]);
        blocks
            .filter(|block| block.is_object())
            .map(|block| overwrite(&mut self.usage, block))
            .count()
            > 0
    }

    /// Where the reply names no kind of service, it has had the one that was `asked` for.
    pub(crate) fn usage(&self, asked: &Usage) -> Option<Usage> {
        let block = &self.usage;
        let steps = block["iterations"].as_array().into_iter().flatten();
        let compactions = steps.filter(|step| step["type"] == "compaction").map(Usage::counted);
        let usage = Usage {
            service_tier: self.service_tier.unwrap_or(asked.service_tier),
            is_fast: block["speed"].as_str().map_or(asked.is_fast, |speed| speed == "fast"),
            is_regional: (block["inference_geo"].as_str())
                .map_or(asked.is_regional, |geo| !["", "global", "not_available"].contains(&geo)),
            ..compactions.fold(Usage::counted(block), Usage::with_compaction)
        };
        // No call reads nothing, so such a block says nothing.
        (usage.prompt_tokens > 0 || usage.cost.is_some()).then_some(usage)
    }
}

fn overwrite(old: &mut Value, new: &Value) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            new.iter()
                .for_each(|(name, new)| overwrite(old.entry(name).or_insert(Value::Null), new));
        }
        (old, new) if old.is_null() || !(new.is_null() || new.as_f64() == Some(0.0)) => {
            old.clone_from(new);
        }
        _ => {}
    }
}

fn reported_cost(usage: &Value) -> Option<Amount> {
    let ticks = usage["cost_in_usd_ticks"].as_f64().map(|ticks| ticks / XAI_TICKS_A_DOLLAR);
    let named = [&usage["cost"], &usage["cost"]["total_cost"], &usage["estimated_cost"]];
    let cost = named.into_iter().find_map(Value::as_f64).or(ticks)?;
    // With the user's own key, OpenRouter's cost is only its fee, and the provider bills the rest.
    let elsewhere = usage["cost_details"]["upstream_inference_cost"].as_f64();
    nanodollars(cost + elsewhere.filter(|_| usage["is_byok"] == true).unwrap_or(0.0))
}
