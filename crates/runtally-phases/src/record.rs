use std::collections::BTreeMap;
use std::time::SystemTime;

use jiff::Timestamp;
use runtally_canon::{Map, Value};
use schemars::JsonSchema;
use serde::{Serialize, Serializer};

use crate::redaction::Redaction;
use crate::{Error, ErrorKind, Media, Phase, Result, RunId};

type AnyObject = serde_json::Map<String, serde_json::Value>;

/// One call of a model, in one test under one condition.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[schemars(extend(
    "if" = { "properties": { "status": { "const": "error" } } },
    "then" = { "required": ["error"], "properties": { "error": { "type": "object" } } }
))]
#[non_exhaustive]
pub struct Record {
    /// Its id.
    pub run_id: RunId,
    /// When it ran.
    #[serde(serialize_with = "as_text")]
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub(crate) timestamp_utc: Timestamp,
    /// The way that its prompt took.
    pub phase: Phase,
    /// The test.
    #[schemars(length(min = 1))]
    pub test_id: String,
    /// The condition.
    #[schemars(length(min = 1))]
    pub condition_id: String,
    /// The condition's definition, which is compared where records carry one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<AnyObject>")]
    pub condition: Option<Map>,
    /// Who was asked.
    pub provider: String,
    /// Which of its endpoints.
    pub provider_endpoint: String,
    /// Whether all runs of this test and condition must use one endpoint.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub provider_endpoint_fixed: bool,
    /// Which model.
    pub model: String,
    /// What the user gave.
    pub input: Input,
    /// What the model got.
    pub prompt: Prompt,
    /// What came back.
    pub output: Output,
    /// Whether the call worked.
    pub status: Status,
    /// Why it did not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Failure>,
    /// For each compared field that has redacted text, such as `input.user_text`, what it stands for.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) redactions: BTreeMap<String, Redaction>,
    /// Any other fields, such as `provider_request_id` and `meta`.
    #[serde(flatten)]
    #[schemars(skip)]
    pub other: Map,
}

/// What the user gave.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Input {
    /// Such as `text` or `image`.
    pub modality: String,
    /// The user's own words.
    pub user_text: String,
    /// The media, by name only.
    pub media: Vec<Media>,
    /// Whatever else went into the prompt.
    #[schemars(with = "AnyObject")]
    pub context: Map,
    /// Any other fields.
    #[serde(flatten)]
    #[schemars(skip)]
    pub other: Map,
}

/// What the model got.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Prompt {
    /// The template.
    #[schemars(length(min = 1))]
    pub template_id: String,
    /// Its version, which any change of the template must raise.
    #[schemars(extend("type" = ["string", "number"]))]
    pub template_version: String,
    /// The prompt exactly as it was sent.
    pub rendered_prompt: Rendered,
    /// Any other fields.
    #[serde(flatten)]
    #[schemars(skip)]
    pub other: Map,
}

/// A prompt as it was sent.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Rendered {
    /// As one text.
    Text(String),
    /// As messages, in the provider's own form.
    Messages(#[schemars(with = "Vec<serde_json::Value>")] Vec<Value>),
}

impl From<&str> for Rendered {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Rendered {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

/// What came back. None of it is ever compared.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Output {
    /// The answer; empty or null after an error.
    #[schemars(required, extend("type" = ["string", "null"]))]
    pub response_text: Option<String>,
    /// The sources that it cites.
    #[schemars(with = "Vec<serde_json::Value>")]
    pub references: Vec<Value>,
    /// Any other fields, such as `raw_response` and `response_language`.
    #[serde(flatten)]
    #[schemars(skip)]
    pub other: Map,
}

/// Whether a call worked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// It did.
    Success,
    /// It did not.
    Error,
}

/// Why a call failed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Failure {
    /// What went wrong.
    pub message: String,
    /// Any other fields.
    #[serde(flatten)]
    #[schemars(skip)]
    pub other: Map,
}

impl Record {
    /// When it ran.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.timestamp_utc.as_duration().unsigned_abs()
    }

    /// The record as its file holds it. However it was spelled when read, this is the same.
    pub fn to_json(&self) -> Result<String> {
        let json = serde_json::to_string_pretty(self);
        json.map(|json| json + "\n").map_err(|error| Error::new(ErrorKind::InvalidInput, error))
    }
}

fn as_text<S: Serializer>(time: &Timestamp, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(time)
}
