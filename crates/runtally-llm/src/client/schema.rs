//! Asking a server to hold a reply to a JSON Schema.

use serde_json::{Value, json};

use crate::{Fault, FaultKind};

const WORDS: [&str; 4] = ["response_format", "json_schema", "json schema", "grammar"];

pub(super) fn response_format(schema: &Value) -> Value {
    let is_strict = schema["type"] == "object" && is_closed(schema);
    json!({"type": "json_schema", "json_schema": {"name": "output", "schema": schema, "strict": is_strict}})
}

/// OpenAI enforces only a schema in which every object requires all of its fields and allows no
/// other. It refuses any other that is marked as strict, and takes it as a hint if it is not.
fn is_closed(schema: &Value) -> bool {
    let named = |key: &str| schema[key].as_object().into_iter().flatten();
    let required = |name: &String| {
        schema["required"].as_array().is_some_and(|all| all.iter().any(|it| it == name))
    };
    let is_object = schema["type"] == "object" || schema.get("properties").is_some();
    let inner = ["properties", "$defs", "definitions"].into_iter().flat_map(named);
    let mut inner = (inner.map(|(_, inner)| inner))
        .chain(schema["anyOf"].as_array().into_iter().flatten())
        .chain(schema.get("items"));
    let is_shut = schema["additionalProperties"] == false
        && named("properties").all(|(name, _)| required(name));
    (!is_object || is_shut) && inner.all(is_closed)
}

/// Some servers answer 500 for a schema that they cannot use, before the model has seen anything.
pub(super) fn as_a_rejection(fault: Fault) -> Fault {
    let message = fault.message.to_lowercase();
    let is_about_it = fault.usage.is_none() && WORDS.iter().any(|word| message.contains(word));
    match fault.kind {
        FaultKind::Broken if is_about_it => Fault { kind: FaultKind::Rejected, ..fault },
        _ => fault,
    }
}
