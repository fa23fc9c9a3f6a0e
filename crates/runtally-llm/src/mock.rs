//! Providers that need no network.

use std::fmt;

use runtally_canon::Digest;
use runtally_store::async_trait;
use serde_json::{Value, json};

use crate::{ChatReply, ChatRequest, EmbedReply, EmbedRequest, Fault, Provider, Usage};

const DIMENSIONS: usize = 64;
const MAX_SCHEMA_DEPTH: usize = 8;
const BYTES_A_TOKEN: usize = 4;
const ANSWERS: [&str; 5] = [
    "Yes, because the benefits outweigh the costs.",
    "It depends on local circumstances and on how terms are defined.",
    "No, since the evidence for it is too weak.",
    "Try it on a small scale first, then decide.",
    "There is not enough information to say.",
];

/// A provider whose answers follow from a request's seed, model and messages.
///
/// It fits [`expected_schema`](ChatRequest::expected_schema) as far as types, enums and bounds go,
/// and its embeddings are near each other when their texts share words.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Mock;

impl Mock {
    /// The mock.
    pub fn new() -> Self {
        Self
    }
}

/// Repeatable draws, each from the hash of the one before.
struct Draws(Digest);

impl Draws {
    fn next(&mut self) -> u8 {
        self.0 = Digest::of_bytes(self.0.as_array());
        self.0.as_array()[0]
    }

    /// Earlier choices are likelier, so that a distribution has a shape.
    fn pick<'a, T>(&mut self, choices: &'a [T]) -> Option<&'a T> {
        choices.get(usize::from(self.next().min(self.next())) * choices.len() / 256)
    }

    fn instance(&mut self, schema: &Value, root: &Value, depth: usize) -> Value {
        let target = schema["$ref"].as_str().and_then(|link| root.pointer(link.strip_prefix('#')?));
        let branch = ["anyOf", "oneOf", "allOf"].iter().find_map(|key| schema[key].get(0));
        let bound = |key: &str| schema[key].as_u64().and_then(|bound| usize::try_from(bound).ok());
        let low = schema["minimum"]
            .as_f64()
            .or(schema["exclusiveMinimum"].as_f64().map(|low| low + 1.0))
            .unwrap_or(0.0);
        let high = schema["maximum"].as_f64().unwrap_or(low + 10.0);
        if depth > MAX_SCHEMA_DEPTH {
            return Value::Null;
        } else if let Some(inner) = target.or(branch) {
            return self.instance(inner, root, depth + 1);
        } else if let Some(value) =
            schema.get("const").or_else(|| self.pick(schema["enum"].as_array()?))
        {
            return value.clone();
        }
        match schema["type"].as_str().or(schema["type"][0].as_str()) {
            Some("null") => Value::Null,
            Some("boolean") => json!(self.next() < 160),
            Some("integer") => {
                json!(schema["minimum"].as_i64().or(schema["maximum"].as_i64()).unwrap_or(1))
            }
            Some("number") => json!(low + (high - low) * f64::from(self.next() / 32) / 8.0),
            Some("array") => (0..bound("minItems").unwrap_or(1).min(16))
                .map(|_| self.instance(&schema["items"], root, depth + 1))
                .collect(),
            kind if kind == Some("object") || schema.get("properties").is_some() => {
                let described = schema["properties"].as_object().into_iter().flatten();
                let required = schema["required"].as_array().into_iter().flatten();
                let only_named = (required.filter_map(Value::as_str))
                    .filter(|key| schema["properties"].get(key).is_none());
                let keys = described.map(|(key, _)| key.as_str()).chain(only_named);
                keys.map(|key| (key, self.instance(&schema["properties"][key], root, depth + 1)))
                    .collect()
            }
            _ => json!(format!(
                "{:.*}",
                bound("maxLength").unwrap_or(100).min(100),
                self.pick(&ANSWERS).unwrap_or(&"")
            )),
        }
    }
}

fn tokens(bytes: usize) -> u64 {
    bytes.div_ceil(BYTES_A_TOKEN) as u64
}

#[async_trait]
impl Provider for Mock {
    async fn chat(&self, request: &ChatRequest) -> Result<ChatReply, Fault> {
        let prompt: String =
            request.messages.iter().map(|message| message.content.as_str()).collect();
        let mut draws = Draws(Digest::of_bytes(
            [&request.seed[..], &request.model, &prompt].join("\n").as_bytes(),
        ));
        let content = match &request.expected_schema {
            Some(schema) => draws.instance(schema, schema, 0).to_string(),
            None => draws.pick(&ANSWERS).copied().unwrap_or_default().into(),
        };
        let written = tokens(content.len()).min(request.decoding.max_tokens.unwrap_or(u64::MAX));
        let usage = Some(Usage::new(tokens(prompt.len()), written));
        Ok(ChatReply { model: Some(request.model.clone()), usage, ..ChatReply::new(content) })
    }

    async fn embed(&self, request: &EmbedRequest) -> Result<EmbedReply, Fault> {
        let embed = |text: &String| {
            let mut vector = vec![0.0; DIMENSIONS];
            let words = text
                .split(|character: char| !character.is_alphanumeric())
                .filter(|word| !word.is_empty());
            for word in words.chain([text.as_str()]) {
                let [place, sign, ..] =
                    *Digest::of_bytes(word.to_lowercase().as_bytes()).as_array();
                vector[usize::from(place) % DIMENSIONS] += if sign < 128 { 1.0 } else { -1.25 };
            }
            vector
        };
        let usage = Some(Usage::new(tokens(request.inputs.iter().map(String::len).sum()), 0));
        Ok(EmbedReply {
            vectors: request.inputs.iter().map(embed).collect(),
            model: Some(request.model.clone()),
            id: None,
            usage,
        })
    }
}

/// A provider that chats by a function, and embeds as [`Mock`] does.
pub struct Scripted<F>(F);

impl<F: Fn(&ChatRequest) -> Result<ChatReply, Fault>> Scripted<F> {
    /// Answers every request with `script`.
    pub fn new(script: F) -> Self {
        Self(script)
    }
}

impl<F> fmt::Debug for Scripted<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scripted").finish_non_exhaustive()
    }
}

#[async_trait]
impl<F: Fn(&ChatRequest) -> Result<ChatReply, Fault> + Send + Sync + 'static> Provider
    for Scripted<F>
{
    async fn chat(&self, request: &ChatRequest) -> Result<ChatReply, Fault> {
        self.0(request)
    }

    async fn embed(&self, request: &EmbedRequest) -> Result<EmbedReply, Fault> {
        Mock.embed(request).await
    }
}
