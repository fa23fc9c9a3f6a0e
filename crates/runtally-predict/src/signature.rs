//! Signatures from Rust types.

use runtally_canon::Value;
use runtally_catalog::{Signature, Task};
use schemars::JsonSchema;

use crate::Result;

/// A signature whose schemas are those of two Rust types.
pub fn signature_for<I: JsonSchema, O: JsonSchema>(
    namespace: &str,
    name: &str,
    version: u32,
    prompt_template: &str,
) -> Result<Signature> {
    let [input, output] =
        [schemars::schema_for!(I), schemars::schema_for!(O)].map(|schema| Value::of(&schema));
    Ok(Signature::new(namespace, name, version, input?, output?, prompt_template))
}

/// Fails unless a signature's schemas and template can be used.
pub fn check_signature(signature: &Signature) -> Result<()> {
    Ok(Task::new(signature).map(drop)?)
}

pub(crate) fn json(value: &Value) -> serde_json::Value {
    serde_json::to_value(value).unwrap_or_default()
}
