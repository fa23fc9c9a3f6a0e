//! How any value becomes the JSON of a run's files.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use runtally_canon::{Digest, Value};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

use crate::{Error, Result};

/// An optional field that the contract writes as null. A plain `Option` is left out, though beside
/// `flatten`, which turns a struct into a map, only with `skip_serializing_if`.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(transparent)]
pub(crate) struct Nullable<T>(pub(crate) Option<T>);

impl<T: Serialize> Serialize for Nullable<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Some(value) => value.serialize(serializer),
            None => serializer.serialize_unit(),
        }
    }
}

impl<T: JsonSchema> JsonSchema for Nullable<T> {
    fn schema_name() -> Cow<'static, str> {
        Option::<T>::schema_name()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        Option::<T>::json_schema(generator)
    }
}

fn value(record: &impl Serialize) -> Result<Value> {
    Value::of(record).map_err(Error::config)
}

pub(crate) fn canonical(record: &impl Serialize) -> Result<String> {
    runtally_canon::json::encode(&value(record)?).map_err(Error::config)
}

pub(crate) fn digest(record: &impl Serialize) -> Result<Digest> {
    Ok(Digest::of_bytes(canonical(record)?.as_bytes()))
}

pub(crate) fn pretty(record: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(&value(record)?).map_err(Error::config)? + "\n")
}

pub(crate) fn lines<T: Serialize>(records: &[T]) -> Result<String> {
    records.iter().map(|record| Ok(canonical(record)? + "\n")).collect()
}

pub(crate) fn encode_vector(values: impl IntoIterator<Item = f32>) -> String {
    BASE64_STANDARD.encode(values.into_iter().flat_map(f32::to_le_bytes).collect::<Vec<_>>())
}

pub(crate) fn decode_vector(text: &str) -> Option<Vec<f32>> {
    let bytes = BASE64_STANDARD.decode(text).ok()?;
    Some(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
}
