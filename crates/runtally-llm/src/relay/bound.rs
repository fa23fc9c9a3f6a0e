//! The most tokens that a request can use.

use serde_json::Value;

use super::{Api, RawRequest};
use crate::{Model, ServiceTier, Usage};

/// What a server's template adds: its own system prompt, and its instructions for tools.
const TEMPLATE_TOKENS: u64 = 64;
const TOOL_TEMPLATE_TOKENS: u64 = 600;
/// The dearest that is documented is a large image to `gpt-4o-mini`, at 48,169.
const TOKENS_AN_IMAGE: u64 = 50_000;
/// Providers count at most 32 tokens a second, and no audio has under 1,000 bytes a second.
const AUDIO_BYTES_A_TOKEN: u64 = 30;
/// The last is llama.cpp's, where it overrides the others.
const OUTPUT_LIMITS: [&str; 4] =
    ["max_tokens", "max_completion_tokens", "max_output_tokens", "n_predict"];
const CHOICES: [&str; 3] = ["n", "best_of", "n_cmpl"];
/// Fields that make a provider do work with a price of its own, or bill after the reply.
const UNBOUNDED_FIELDS: [&str; 8] = [
    "background",
    "context_management",
    "fallbacks",
    "models",
    "plugins",
    "preset",
    "search_parameters",
    "web_search_options",
];
/// Fields that bring in text that the provider has stored.
const STORED_TEXT: [&str; 3] = ["conversation", "previous_response_id", "prompt"];
const ITEMS_WITH_TOOLS: [&str; 3] =
    ["additional_tools", "configuration_update", "tool_search_output"];
/// The tools that the caller runs, so that they cost only their tokens.
const CALLERS_TOOLS: [&str; 7] = [
    "apply_patch",
    "computer",
    "computer_use_preview",
    "custom",
    "function",
    "local_shell",
    "namespace",
];

/// What a prompt holds besides the bytes that stand for their own tokens.
#[derive(Default)]
struct Parts {
    media_bytes: u64,
    images: u64,
    audio_bytes: u64,
    has_long_cache: bool,
    /// A part whose length the request does not show.
    unseen: Option<String>,
}

impl RawRequest {
    /// Whether it leaves the length of the reply to the server.
    pub(super) fn lacks_an_output_limit(&self) -> bool {
        let honoured: &[&str] = match self.api {
            Api::Chat => &OUTPUT_LIMITS[..2],
            Api::Responses => &OUTPUT_LIMITS[2..3],
            Api::Embeddings => return false,
        };
        honoured.iter().all(|field| self.json[field].is_null())
    }

    /// How many replies it asks for.
    pub(super) fn choices(&self) -> u64 {
        self.json["n"].as_u64().unwrap_or(1)
    }

    /// The most that `model` can use for it, or what it has that leaves its cost without a bound.
    /// `added_limit` is the output limit that is set for it.
    pub(super) fn bound(&self, model: &Model, added_limit: Option<u64>) -> Result<Usage, String> {
        if self.api == Api::Embeddings {
            let texts = self.json["input"].as_array().map_or(1, Vec::len);
            return Ok(Usage::new((self.text.len() + 2 * texts) as u64, 0));
        }
        self.check_extras()?;
        let mut parts = Parts::default();
        for field in ["messages", "input", "tools"] {
            parts.add(&self.json[field]);
        }
        let stored = STORED_TEXT.iter().find(|field| is_set(&self.json[field]));
        let audio = parts.audio_bytes.div_ceil(AUDIO_BYTES_A_TOKEN);
        let has_tools = ["tools", "functions"].iter().any(|field| is_set(&self.json[field]));
        let template = if has_tools { TOOL_TEMPLATE_TOKENS } else { TEMPLATE_TOKENS };
        // No tokenizer makes more tokens of a text than it has bytes.
        let text = (self.text.len() as u64).saturating_sub(parts.media_bytes) + template;
        let prompt = match stored.map(|field| format!("`{field}`")).or(parts.unseen) {
            Some(what) => model.max_input_tokens.ok_or_else(|| {
                format!("{what}, and the catalog has no `max_input_tokens` for the model")
            })?,
            None => text + audio + parts.images * TOKENS_AN_IMAGE,
        };

        let thinking =
            [&self.json["reasoning"]["max_tokens"], &self.json["thinking"]["budget_tokens"]];
        let thinking = thinking.iter().filter_map(|it| it.as_u64()).max().unwrap_or(0);
        let each = self.largest(&OUTPUT_LIMITS)?.max(added_limit).unwrap_or(0);
        let completion =
            each.saturating_add(thinking).saturating_mul(self.largest(&CHOICES)?.unwrap_or(1));
        let is_spoken = self.modalities().any(|it| it == "audio") || is_set(&self.json["audio"]);
        Ok(Usage {
            audio_input_tokens: audio,
            audio_output_tokens: if is_spoken { completion } else { 0 },
            long_cache_write_tokens: u64::from(
                parts.has_long_cache || sets_a_cache_time(&self.json),
            ),
            service_tier: self.service_tier(model)?,
            ..Usage::new(prompt, completion)
        })
    }

    fn modalities(&self) -> impl Iterator<Item = &Value> {
        self.json["modalities"].as_array().into_iter().flatten()
    }

    fn check_extras(&self) -> Result<(), String> {
        let mut items = self.json["input"].as_array().into_iter().flatten();
        let brings_tools =
            |item: &&Value| ITEMS_WITH_TOOLS.iter().any(|kind| item["type"] == *kind);
        let mut tools = self.json["tools"].as_array().into_iter().flatten();
        let is_hosted = |tool: &&Value| !CALLERS_TOOLS.iter().any(|kind| tool["type"] == *kind);
        let fields = self.json.as_object().into_iter().flat_map(|all| all.keys());
        let is_ours = |name: &str| {
            let known = [&OUTPUT_LIMITS[..], &CHOICES, &["stream", "stream_options"]].concat();
            known.contains(&name.to_uppercase().to_lowercase().as_str()) && !known.contains(&name)
        };
        if let Some(field) = UNBOUNDED_FIELDS.iter().find(|field| is_set(&self.json[field])) {
            Err(format!("`{field}`"))
        } else if let Some(field) = fields.into_iter().find(|name| is_ours(name)) {
            Err(format!("`{field}`, which only some servers read"))
        } else if let Some(tool) = tools.find(is_hosted) {
            Err(format!("a tool of the type {}, which the provider runs", tool["type"]))
        } else if let Some(item) = items.find(brings_tools) {
            Err(format!("an item of the type {}, which can add any tool", item["type"]))
        } else if let Some(kind) = self.modalities().find(|it| *it != "text" && *it != "audio") {
            Err(format!("the modality {kind}"))
        } else {
            Ok(())
        }
    }

    /// To some servers, zero or a negative number means no limit.
    fn largest(&self, fields: &[&str]) -> Result<Option<u64>, String> {
        let set = fields.iter().filter(|field| !self.json[field].is_null());
        let count = |field: &&str| {
            let count = crate::models::whole(&self.json[field]).filter(|count| *count > 0);
            count.ok_or_else(|| format!("a `{field}` that is not a whole number above zero"))
        };
        Ok(set.map(count).collect::<Result<Vec<_>, _>>()?.into_iter().max())
    }

    fn service_tier(&self, model: &Model) -> Result<ServiceTier, String> {
        let Some(name) = self.json["service_tier"].as_str() else {
            return Ok(ServiceTier::Default);
        };
        let is_priced = |service: &ServiceTier| {
            *service <= ServiceTier::Flex || model.tiers.iter().any(|it| it.service == *service)
        };
        let service = ServiceTier::named(name).filter(is_priced);
        service.ok_or_else(|| {
            format!("the `service_tier` {name:?}, which has no price in the catalog")
        })
    }
}

impl Parts {
    fn add(&mut self, value: &Value) {
        let bytes = |data: &Value| data.as_str().map_or(0, str::len) as u64;
        match (value, value["type"].as_str()) {
            (Value::Array(items), _) => return items.iter().for_each(|item| self.add(item)),
            (
                Value::Object(_),
                Some("image_url" | "input_image" | "image" | "computer_screenshot"),
            ) => {
                let (image, source) = (&value["image_url"], &value["source"]["data"]);
                self.media_bytes += bytes(image) + bytes(&image["url"]) + bytes(source);
                self.images += 1;
            }
            (Value::Object(_), Some("input_audio")) if value["input_audio"]["data"].is_string() => {
                let data = bytes(&value["input_audio"]["data"]);
                self.media_bytes += data;
                self.audio_bytes += data;
            }
            (
                Value::Object(_),
                Some(
                    kind @ ("audio_url" | "compaction" | "document" | "file" | "input_audio"
                    | "input_file" | "input_video" | "item_reference" | "reasoning"
                    | "video_url"),
                ),
            ) => self.unseen = Some(format!("a part of the type {kind:?}")),
            (Value::Object(fields), _) => {
                if is_set(&value["audio"]["id"]) || fields.keys().eq(["id"]) {
                    self.unseen = Some("a reference to an earlier reply".into());
                }
                self.add(&value["content"]);
                self.add(&value["output"]);
            }
            _ => return,
        }
        self.has_long_cache |= sets_a_cache_time(value);
    }
}

fn sets_a_cache_time(part: &Value) -> bool {
    let options = ["cache_control", "prompt_cache_breakpoint", "prompt_cache_options"];
    options.iter().any(|name| is_set(&part[name]["ttl"]))
}

fn is_set(value: &Value) -> bool {
    !value.is_null() && *value != false && !value.as_array().is_some_and(Vec::is_empty)
}
