//! A caller's request, which is read to be priced and is sent on as it came.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::memory::Outline;
use crate::client::wire;
use crate::{Error, Result};

const MAX_MODEL_BYTES: usize = runtally_ledger::MAX_NAME_BYTES;

/// One of OpenAI's or Anthropic's calls that cost money.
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
    /// Anthropic's `messages`
    Messages,
}

impl Api {
    /// Every one.
    pub const ALL: [Self; 4] = [Self::Chat, Self::Responses, Self::Embeddings, Self::Messages];

    /// The path at which the tokens of its requests are counted for nothing.
    pub fn counting_path(self) -> Option<&'static str> {
        match self {
            Self::Responses => Some("responses/input_tokens"),
            Self::Messages => Some("messages/count_tokens"),
            Self::Chat | Self::Embeddings => None,
        }
    }

    /// The field that has a request's turns, or its texts.
    pub(super) fn conversation(self) -> &'static str {
        match self {
            Self::Chat | Self::Messages => "messages",
            Self::Responses | Self::Embeddings => "input",
        }
    }
    /// Its path below a base URL.
    pub fn path(self) -> &'static str {
        match self {
            Self::Chat => "chat/completions",
            Self::Responses => "responses",
            Self::Embeddings => "embeddings",
            Self::Messages => "messages",
        }
    }
}

/// A request in OpenAI's or Anthropic's protocol.
#[derive(Debug)]
pub struct RawRequest {
    pub(super) api: Api,
    pub(super) text: Arc<String>,
    pub(super) json: Value,
    pub(super) outline: Outline,
    pub(super) headers: Vec<(String, String)>,
    pub(super) is_beta: bool,
    model: String,
}

impl RawRequest {
    /// Reads a JSON object that names a model.
    pub fn parse(api: Api, body: Vec<u8>) -> Result<Self> {
        let invalid = |why: &dyn fmt::Display| Error::invalid(format!("the request's body {why}"));
        let text = String::from_utf8(body).map_err(|_| invalid(&"is not UTF-8"))?;
        let not_an_object = |why| invalid(&format_args!("is not a JSON object: {why}"));
        // Servers differ in which of two such fields they read, and some ignore case.
        let Fields(all) = wire::json_as::<Fields<Value>>(&text).map_err(not_an_object)?;
        let mut seen = HashSet::new();
        if let Some((name, _)) =
            all.iter().find(|it| !seen.insert(it.0.to_uppercase().to_lowercase()))
        {
            return Err(invalid(&format_args!("has the field {name:?} twice")));
        }
        let json = Value::Object(all.into_iter().collect());
        let model = json["model"].as_str();
        let model = model.filter(|it| !it.trim().is_empty() && it.len() <= MAX_MODEL_BYTES);
        let model = model.ok_or_else(|| invalid(&"needs a `model` of 1 to 256 bytes"))?.into();
        let outline = Outline::of(api, if api == Api::Embeddings { &Value::Null } else { &json });
        Ok(Self {
            api,
            text: text.into(),
            json,
            outline,
            headers: Vec::new(),
            is_beta: false,
            model,
        })
    }

    /// Takes what Anthropic's protocol has outside the body: the `anthropic-*` headers, and `beta=true`
    /// in the query. No other header of the caller's is sent on.
    #[must_use]
    pub fn sent_with<'a>(
        mut self,
        headers: impl IntoIterator<Item = (&'a str, &'a str)>,
        query: &str,
    ) -> Self {
        if self.api == Api::Messages {
            let passed = headers.into_iter().filter(|(name, _)| name.starts_with("anthropic-"));
            self.headers = passed.map(|(name, value)| (name.into(), value.into())).collect();
            self.is_beta = query.split('&').any(|pair| pair == "beta=true");
        }
        self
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
            return Ok(self.text.as_bytes().into());
        }
        self.rewritten(|name| added.iter().all(|(other, _)| *other != name), added)
    }

    pub(super) fn with_only(&self, kept: &[&str]) -> Result<Vec<u8>> {
        self.rewritten(|name| kept.contains(&name), &[])
    }

    fn rewritten(
        &self,
        is_kept: impl Fn(&str) -> bool,
        added: &[(&str, Value)],
    ) -> Result<Vec<u8>> {
        let Fields(all) =
            serde_json::from_str::<Fields<&RawValue>>(&self.text).map_err(Error::invalid)?;
        let kept = all.iter().filter(|(name, _)| is_kept(name));
        let all: Vec<_> = (kept.map(|(name, value)| format!("{}:{value}", json!(name))))
            .chain(added.iter().map(|(name, value)| format!("{}:{value}", json!(name))))
            .collect();
        Ok(format!("{{{}}}", all.join(",")).into_bytes())
    }
}

/// The fields of an object in their order, repeats included.
struct Fields<T>(Vec<(String, T)>);

impl<'a, T: Deserialize<'a>> Deserialize<'a> for Fields<T> {
    fn deserialize<D: Deserializer<'a>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_map(Self(Vec::new()))
    }
}

impl<'a, T: Deserialize<'a>> Visitor<'a> for Fields<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Self)
    }
}
