//! A caller's request, which is read to be priced and is sent on as it came.

use std::collections::HashSet;
use std::fmt;

use runtally_canon::Digest;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::client::wire;
use crate::{Error, Result};

const MAX_MODEL_BYTES: usize = runtally_ledger::MAX_NAME_BYTES;

/// One of OpenAI's calls that cost money.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Api {
    /// `chat/completions`
    Chat,
    /// `responses`
    Responses,
    /// `embeddings`
    Embeddings,
}

impl Api {
    /// Its path below a base URL.
    pub fn path(self) -> &'static str {
        match self {
            Self::Chat => "chat/completions",
            Self::Responses => "responses",
            Self::Embeddings => "embeddings",
        }
    }
}

/// The body of a request in OpenAI's protocol.
#[derive(Debug)]
pub struct RawRequest {
    pub(super) api: Api,
    pub(super) text: String,
    pub(super) json: Value,
    pub(super) digest: Digest,
    model: String,
}

impl RawRequest {
    /// Reads a JSON object that names a model.
    pub fn parse(api: Api, body: Vec<u8>) -> Result<Self> {
        let invalid = |why: &dyn fmt::Display| Error::invalid(format!("the request's body {why}"));
        let digest = Digest::of_bytes(&body);
        let text = String::from_utf8(body).map_err(|_| invalid(&"is not UTF-8"))?;
        let not_an_object = |why| invalid(&format_args!("is not a JSON object: {why}"));
        // Servers differ in which of two such fields they read, and some ignore case.
        let mut seen = HashSet::new();
        for (name, _) in fields(&text).map_err(not_an_object)? {
            if !seen.insert(name.to_uppercase().to_lowercase()) {
                return Err(invalid(&format_args!("has the field {name:?} twice")));
            }
        }
        let json = wire::json(&text).map_err(not_an_object)?;
        let model = json["model"].as_str();
        let model = model.filter(|it| !it.trim().is_empty() && it.len() <= MAX_MODEL_BYTES);
        let model = model.ok_or_else(|| invalid(&"needs a `model` of 1 to 256 bytes"))?.into();
        Ok(Self { api, text, json, digest, model })
    }

    /// The model that it asks for.
    pub fn model(&self) -> &str {
        &self.model
    }

    /// That model, and those that OpenRouter is told to fall back on.
    pub fn models(&self) -> impl Iterator<Item = &str> {
        let others = self.json["models"].as_array().into_iter().flatten();
        [self.model()].into_iter().chain(others.filter_map(Value::as_str))
    }

    /// The options that make a chat's stream end with its usage, unless the caller has set them.
    pub(super) fn asking_for_usage(&self) -> Option<Value> {
        let mut options = match &self.json["stream_options"] {
            _ if self.api != Api::Chat || self.json["stream"] != true => return None,
            options if options["include_usage"] == true => return None,
            options if options.is_object() => options.clone(),
            _ => json!({}),
        };
        options["include_usage"] = true.into();
        Some(options)
    }

    /// The body with these fields set. Every other keeps its place and the text of its value.
    pub(super) fn with(&self, added: &[(&str, Value)]) -> Result<Vec<u8>> {
        if added.is_empty() {
            return Ok(self.text.clone().into_bytes());
        }
        let kept = fields(&self.text).map_err(Error::invalid)?.into_iter();
        let kept = kept.filter(|(name, _)| added.iter().all(|(other, _)| other != name));
        let all: Vec<_> = (kept.map(|(name, value)| format!("{}:{value}", json!(name))))
            .chain(added.iter().map(|(name, value)| format!("{}:{value}", json!(name))))
            .collect();
        Ok(format!("{{{}}}", all.join(",")).into_bytes())
    }
}

/// The fields of an object in their order, repeats included.
fn fields(text: &str) -> serde_json::Result<Vec<(String, &RawValue)>> {
    struct Fields;

    impl<'a> Visitor<'a> for Fields {
        type Value = Vec<(String, &'a RawValue)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    serde_json::Deserializer::from_str(text).deserialize_map(Fields)
}
