//! What a request asks for beyond tokens in and tokens out.

use serde_json::Value;

use super::{Api, RawRequest};
use crate::{Model, Rate, ServiceTier, Usage};

/// The last is llama.cpp's, where it overrides the others.
pub(super) const OUTPUT_LIMITS: [&str; 4] =
    ["max_tokens", "max_completion_tokens", "max_output_tokens", "n_predict"];
pub(super) const CHOICES: [&str; 3] = ["n", "best_of", "n_cmpl"];
/// Fields that make a provider do work with a price of its own, or bill after the reply.
const UNBOUNDED_FIELDS: [&str; 11] = [
    "background",
    "compaction",
    "container",
    "fallbacks",
    "mcp_servers",
    "models",
    "plugins",
    "preset",
    "resumption",
    "search_parameters",
    "web_search_options",
];
const ITEMS_WITH_TOOLS: [&str; 3] =
    ["additional_tools", "configuration_update", "tool_search_output"];
/// The tools that the caller runs, so that they cost only their tokens. Anthropic's end in a date.
const CALLERS_TOOLS: [&str; 12] = [
    "apply_patch",
    "bash",
    "browser_toolset",
    "computer",
    "computer_toolset",
    "computer_use_preview",
    "custom",
    "function",
    "local_shell",
    "memory",
    "namespace",
    "text_editor",
];
/// What a tool for searching the web is limited to, if the request does not limit it.
const SEARCHES: u64 = 5;

impl RawRequest {
    /// The kinds of service that it asks for, as a usage without any tokens.
    pub(super) fn service(&self) -> Usage {
        let tier = self.json["service_tier"].as_str().and_then(ServiceTier::named);
        Usage {
            service_tier: tier.unwrap_or_default(),
            is_fast: self.json["speed"] == "fast",
            is_regional: self.json["inference_geo"].as_str().is_some_and(|it| it != "global"),
            ..Usage::default()
        }
    }

    /// What it has whose price the catalog does not give, or which is billed beyond any count.
    pub(super) fn unpriced_extra(&self, model: &Model) -> Option<String> {
        let (json, service) = (&self.json, self.service());
        let brings_tools = |item: &&Value| {
            ITEMS_WITH_TOOLS.iter().any(|kind| item["type"] == *kind)
                && !item["tools"].as_array().is_some_and(|tools| tools.iter().all(is_the_callers))
        };
        let can_search =
            self.api != Api::Chat && model.price.is_some_and(|it| it.has(Rate::Search));
        let is_hosted = |tool: &&Value| !(is_the_callers(tool) || can_search && searches(tool));
        let is_ours = |name: &&String| {
            let known = [&OUTPUT_LIMITS[..], &CHOICES, &["stream", "stream_options"]].concat();
            known.contains(&name.to_uppercase().to_lowercase().as_str())
                && !known.contains(&name.as_str())
        };
        let only_clears = |edits: &Vec<Value>| {
            edits
                .iter()
                .all(|edit| edit["type"].as_str().is_some_and(|it| it.starts_with("clear_")))
        };
        let (context, mode) = (&json["context_management"], &json["reasoning"]["mode"]);
        let has_tier =
            |tier| tier <= ServiceTier::Flex || model.tiers.iter().any(|it| it.service == tier);
        let tier = json["service_tier"]
            .as_str()
            .filter(|it| !ServiceTier::named(it).is_some_and(has_tier));

        Some(if let Some(field) = UNBOUNDED_FIELDS.iter().find(|field| is_set(&json[field])) {
            format!("`{field}`")
        } else if is_set(context) && !context["edits"].as_array().is_some_and(only_clears) {
            "`context_management` that compacts".into()
        } else if is_set(mode) && mode != "standard" {
            format!("the `reasoning.mode` {mode}, which is billed beyond the output limit")
        } else if let Some(field) = json.as_object()?.keys().find(is_ours) {
            format!("`{field}`, which only some servers read")
        } else if let Some(tool) = list(&json["tools"]).find(is_hosted) {
            format!(
                "a tool of the type {}, which the provider runs at a price that the catalog lacks",
                tool["type"]
            )
        } else if let Some(item) = list(&json["input"]).find(brings_tools) {
            format!("an item of the type {}, which can add any tool", item["type"])
        } else if let Some(kind) =
            list(&json["modalities"]).find(|it| *it != "text" && *it != "audio")
        {
            format!("the modality {kind}")
        } else if let Some(name) = tier {
            format!("the `service_tier` {name:?}, which has no price in the catalog")
        } else if service.is_fast && model.fast_percent.is_none() {
            "a `speed` that has no price in the catalog".into()
        } else if service.is_regional && model.regional_percent.is_none() {
            "an `inference_geo` that has no price in the catalog".into()
        } else {
            return None;
        })
    }

    /// How often it may search the web, and the field that sees to that if the request has none.
    pub(super) fn searches(&self) -> (u64, Option<(&'static str, Value)>) {
        let count = |limit: &Value| limit.as_u64().filter(|count| *count > 0);
        let searching = || list(&self.json["tools"]).filter(|tool| searches(tool));
        if searching().next().is_none() {
            return (0, None);
        } else if self.api != Api::Messages {
            let own = count(&self.json["max_tool_calls"]);
            return (
                own.unwrap_or(SEARCHES),
                own.is_none().then(|| ("max_tool_calls", SEARCHES.into())),
            );
        }
        let limited = |tool: &Value| {
            let mut tool = tool.clone();
            if searches(&tool) && count(&tool["max_uses"]).is_none() {
                tool["max_uses"] = SEARCHES.into();
            }
            tool
        };
        let all = searching().map(|tool| count(&tool["max_uses"]).unwrap_or(SEARCHES));
        let lacks_one = searching().any(|tool| count(&tool["max_uses"]).is_none());
        let tools = lacks_one.then(|| ("tools", list(&self.json["tools"]).map(limited).collect()));
        (all.fold(0, u64::saturating_add), tools)
    }

    pub(super) fn is_spoken(&self) -> bool {
        list(&self.json["modalities"]).any(|it| it == "audio") || is_set(&self.json["audio"])
    }

    /// Whether any part of it may go into a cache for longer than the shortest time.
    pub(super) fn has_a_long_cache(&self) -> bool {
        fn sets_a_time(value: &Value) -> bool {
            match value {
                Value::Array(items) => items.iter().any(sets_a_time),
                Value::Object(fields) => fields.iter().any(|(name, value)| {
                    name == "ttl" && value != "5m" && value != "30m" || sets_a_time(value)
                }),
                _ => false,
            }
        }
        sets_a_time(&self.json)
    }
}

fn kind(tool: &Value) -> &str {
    let kind = tool["type"].as_str().unwrap_or_default();
    kind.split_once("_20").map_or(kind, |(undated, _)| undated)
}

fn is_the_callers(tool: &Value) -> bool {
    match kind(tool) {
        "" => tool["input_schema"].is_object(),
        "shell" => tool["environment"].is_null() || tool["environment"]["type"] == "local",
        "tool_search" => tool["execution"] == "client",
        other => CALLERS_TOOLS.contains(&other),
    }
}

fn searches(tool: &Value) -> bool {
    ["web_search", "web_search_preview"].contains(&kind(tool))
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

pub(super) fn is_set(value: &Value) -> bool {
    !value.is_null() && *value != false && !value.as_array().is_some_and(Vec::is_empty)
}
