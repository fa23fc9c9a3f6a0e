//! From what a model wrote to an outcome, and to the text that is measured.

use runtally_llm::{Found, json_objects, trim};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::config::EmbedSource;
use crate::{DecisionContract, Error, ProtocolType, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ParseStatus {
    Success,
    Fallback,
    Failed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Method {
    Fenced,
    Unfenced,
    Raw,
}

/// What was made of an answer. It serializes with the contract's field names.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Parsed {
    pub(crate) parse_status: ParseStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    extraction_method: Option<Method>,
    #[serde(skip_serializing_if = "Option::is_none")]
    embed_text_source: Option<EmbedSource>,
    #[serde(skip_serializing_if = "Option::is_none")]
    confidence: Option<Value>,
    #[serde(default)]
    pub(crate) outcome: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    rationale: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rationale_truncated: Option<bool>,
    #[serde(default)]
    pub(crate) embed_text: String,
}

/// Reads answers under one protocol and contract.
#[derive(Debug)]
pub struct Parser {
    protocol: ProtocolType,
    contract: Option<(DecisionContract, jsonschema::Validator)>,
}

impl Parser {
    /// A parser for `protocol`. A contract must have its schema, which may not refer to other files.
    pub fn new(protocol: ProtocolType, contract: Option<DecisionContract>) -> Result<Self> {
        let compile = |contract: DecisionContract| {
            let validator =
                jsonschema::validator_for(contract.schema.as_ref().unwrap_or(&Value::Null));
            let validator = validator.map_err(|error| {
                Error::config(format!("the schema of {} is not valid: {error}", contract.id))
            })?;
            Result::<_>::Ok((contract, validator))
        };
        Ok(Self { protocol, contract: contract.map(compile).transpose()? })
    }

    /// The first valid candidate in `content`, or else the content itself.
    pub fn parse(&self, content: &str) -> Parsed {
        let content = trim(content);
        let (extracted, otherwise) = match (&self.contract, self.protocol) {
            _ if content.is_empty() => (None, ParseStatus::Failed),
            (Some((contract, validator)), _) => {
                let valid =
                    |(found, object)| under_contract(contract, validator, found, object, content);
                (json_objects(content, false).find_map(valid), ParseStatus::Fallback)
            }
            (None, ProtocolType::DebateV1) => (
                json_objects(content, true).find_map(|(found, object)| of_debate(found, &object)),
                ParseStatus::Fallback,
            ),
            (None, ProtocolType::Independent) => (None, ParseStatus::Success),
        };
        extracted.unwrap_or_else(|| Parsed {
            parse_status: otherwise,
            extraction_method: Some(Method::Raw),
            embed_text_source: Some(EmbedSource::RawContent),
            confidence: None,
            outcome: content.into(),
            rationale: None,
            rationale_truncated: None,
            embed_text: content.into(),
        })
    }
}

/// The outcome of an object with a `decision`, whose text is also what is embedded.
fn decided(found: Found, object: &Map<String, Value>, rationale_key: &str) -> Option<Parsed> {
    let decision = object.get("decision")?.as_str().filter(|decision| !decision.is_empty())?;
    Some(Parsed {
        parse_status: ParseStatus::Success,
        extraction_method: Some(if found == Found::Fenced {
            Method::Fenced
        } else {
            Method::Unfenced
        }),
        embed_text_source: Some(EmbedSource::Decision),
        confidence: object
            .get("confidence")
            .filter(|value| {
                is_level(value) || value.as_f64().is_some_and(|share| (0.0..=1.0).contains(&share))
            })
            .cloned(),
        outcome: decision.into(),
        rationale: object.get(rationale_key).and_then(Value::as_str).map(String::from),
        rationale_truncated: None,
        embed_text: decision.into(),
    })
}

fn is_level(confidence: &Value) -> bool {
    matches!(confidence.as_str(), Some("low" | "medium" | "high"))
}

fn of_debate(found: Found, object: &Map<String, Value>) -> Option<Parsed> {
    let is_valid = object.get("confidence").is_none_or(is_level)
        && object.get("reasoning").is_none_or(Value::is_string);
    decided(found, object, "reasoning").filter(|_| is_valid)
}

fn under_contract(
    contract: &DecisionContract,
    validator: &jsonschema::Validator,
    found: Found,
    mut object: Map<String, Value>,
    content: &str,
) -> Option<Parsed> {
    let was_cut = match (object.get_mut("rationale"), contract.rationale_max_chars) {
        (Some(Value::String(rationale)), Some(max_chars)) => cut(rationale, max_chars),
        _ => false,
    };
    let parsed =
        decided(found, &object, "rationale").filter(|_| validator.is_valid(&object.into()))?;
    let (source, embed_text) = match (contract.embed_text_source, &parsed.rationale) {
        (Some(source @ EmbedSource::RawContent), _) => (source, content.into()),
        (Some(source @ EmbedSource::Rationale), Some(rationale)) if !rationale.is_empty() => {
            (source, rationale.clone())
        }
        _ => (EmbedSource::Decision, parsed.outcome.clone()),
    };
    Some(Parsed {
        embed_text_source: Some(source),
        embed_text,
        rationale_truncated: Some(was_cut),
        ..parsed
    })
}

/// Keeps the first `max_chars` characters, and says whether there were more.
fn cut(text: &mut String, max_chars: usize) -> bool {
    let end = text.char_indices().nth(max_chars).map(|(end, _)| end);
    end.map(|end| text.truncate(end)).is_some()
}

/// Text as it is sent to be embedded.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct EmbedText {
    /// With `\n` line ends and no white space at its end, then cut.
    pub text: String,
    /// Its length before the cut, in Unicode scalar values.
    pub original_chars: usize,
    /// Its length now.
    pub final_chars: usize,
}

impl EmbedText {
    /// Normalises `text`, and keeps at most `max_chars` characters of it.
    pub fn new(text: &str, max_chars: usize) -> Self {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut text = text
            .trim_end_matches(|last: char| trim(last.encode_utf8(&mut [0; 4])).is_empty())
            .to_owned();
        let original_chars = text.chars().count();
        cut(&mut text, max_chars);
        Self { text, original_chars, final_chars: original_chars.min(max_chars) }
    }

    /// The contract's `truncation_reason`, if the text was cut.
    pub fn truncation_reason(&self) -> Option<&'static str> {
        (self.final_chars < self.original_chars).then_some("max_chars_exceeded")
    }
}
