//! Reading replies. Servers differ in their details, so fields are looked up rather than demanded.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::Value;

use crate::{ChatReply, EmbedReply, Fault, FaultKind, Usage};

const UNKNOWN_MODEL: [&str; 5] =
    ["not a valid model", "invalid model", "model_not_found", "unknown model", "model not found"];

pub(crate) fn text(value: &Value) -> Option<String> {
    value.as_str().map(String::from)
}

/// The fault that an HTTP status and its body stand for.
pub(crate) fn refusal(status: u16, body: &Value) -> Fault {
    let error = body.get("error").unwrap_or(body);
    let said = error["message"]
        .as_str()
        .or(error.as_str())
        .map_or_else(|| error.to_string(), String::from);
    let code = text(&error["code"]).or_else(|| error["code"].as_i64().map(|code| code.to_string()));
    let mentions = |words: &[&str]| {
        let all = format!("{said} {} {}", error["code"], error["type"]).to_lowercase();
        words.iter().any(|word| all.contains(word))
    };
    let kind = match status {
        _ if mentions(&["insufficient_quota"]) => FaultKind::Unauthorized,
        200 if mentions(&["invalid_api_key", "authentication_error"]) => FaultKind::Unauthorized,
        200 if mentions(&["rate_limit", "overloaded_error"]) => FaultKind::Busy,
        401 | 402 => FaultKind::Unauthorized,
        404 => FaultKind::ModelUnavailable,
        200 | 400 if mentions(&UNKNOWN_MODEL) => FaultKind::ModelUnavailable,
        408 => FaultKind::Timeout,
        429 | 503 | 529 => FaultKind::Busy,
        300..500 => FaultKind::Rejected,
        _ => FaultKind::Broken,
    };
    let fault = Fault::new(kind, format!("the provider answered {status}: {said:.300}"));
    Fault {
        provider_code: code.or_else(|| Some(status.to_string())),
        usage: Usage::in_reply(body),
        ..fault
    }
}

/// A reply with status 200 can still hold an error, whose code is often the status that it would have had.
pub(crate) fn hidden_error(reply: &Value) -> Result<(), Fault> {
    let choice = &reply["choices"][0];
    let fault = match [reply, choice].into_iter().find(|part| !part["error"].is_null()) {
        Some(part) => {
            let code = &part["error"]["code"];
            let status = code
                .as_u64()
                .and_then(|code| code.try_into().ok())
                .or_else(|| code.as_str()?.parse().ok());
            refusal(status.unwrap_or(200), part)
        }
        None if choice["finish_reason"] == "error" => {
            Fault::new(FaultKind::Broken, "the model failed while it answered")
        }
        None => return Ok(()),
    };
    Err(Fault { usage: Usage::in_reply(reply), ..fault })
}

pub(crate) fn json(text: &str) -> serde_json::Result<Value> {
    json_as(text)
}

pub(crate) fn json_as<T: serde::de::DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    serde_json::from_str(text).or_else(|_| serde_json::from_str(&without_lone_surrogates(text)))
}

/// `json` with U+FFFD for each half of a pair, which a reply that ends inside an emoji can have.
fn without_lone_surrogates(json: &str) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let (mut mended, mut rest) = (String::with_capacity(json.len()), json);
    while let Some(at) = rest.find('\\') {
        let (before, escape) = rest.split_at(at);
        let (kept, len) = match (unit(escape), escape.get(6..).and_then(unit)) {
            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => (&escape[..12], 12),
            (Some(0xd800..0xe000), _) => ("\u{fffd}", 6),
            _ if escape.starts_with("\\\\") => ("\\\\", 2),
            _ => ("\\", 1),
        };
        mended.extend([before, kept]);
        rest = &escape[len..];
    }
    mended + rest
}

fn unexpected(reply: &Value, what: &str) -> Fault {
    Fault {
        usage: Usage::in_reply(reply),
        ..Fault::new(FaultKind::Broken, format!("the reply {what}"))
    }
}

pub(super) fn chat(reply: &Value) -> Result<ChatReply, Fault> {
    hidden_error(reply)?;
    let choice = &reply["choices"][0];
    let message = choice
        .get("message")
        .filter(|message| message.is_object())
        .ok_or_else(|| unexpected(reply, "has no message"))?;
    let parts = message["content"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|part| part["text"].as_str());
    Ok(ChatReply {
        content: text(&message["content"]).unwrap_or_else(|| parts.collect()),
        refusal: text(&message["refusal"]),
        finish_reason: text(&choice["finish_reason"]),
        model: text(&reply["model"]),
        id: text(&reply["id"]),
        usage: Usage::in_reply(reply),
        had_schema: false,
    })
}

pub(super) fn embeddings(reply: &Value, inputs: usize) -> Result<EmbedReply, Fault> {
    hidden_error(reply)?;
    let items = (0..).zip(reply["data"].as_array().into_iter().flatten());
    let mut items: Vec<_> = items
        .map(|(place, item)| (item["index"].as_u64().unwrap_or(place), vector(&item["embedding"])))
        .collect();
    items.sort_by_key(|(index, _)| *index);
    let is_complete = items.iter().map(|(index, _)| *index).eq(0..inputs as u64);
    let vectors =
        items.into_iter().map(|(_, vector)| vector).collect::<Option<_>>().filter(|_| is_complete);
    let vectors = vectors.ok_or_else(|| {
        unexpected(reply, "does not have one vector of finite numbers for each text")
    })?;
    Ok(EmbedReply {
        vectors,
        model: text(&reply["model"]),
        id: text(&reply["id"]),
        usage: Usage::in_reply(reply),
    })
}

fn vector(embedding: &Value) -> Option<Vec<f32>> {
    let vector = match embedding.as_str() {
        Some(encoded) => {
            let bytes = BASE64_STANDARD
                .decode(encoded)
                .ok()
                .filter(|bytes| bytes.len().is_multiple_of(4))?;
            bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect()
        }
        None => Vec::<f32>::deserialize(embedding).ok()?,
    };
    (!vector.is_empty() && vector.iter().all(|number| number.is_finite())).then_some(vector)
}
