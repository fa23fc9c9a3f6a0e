//! The files of test vectors, and how a result is compared with what is expected.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use runtally::canon::{Map, Value};
use runtally::text::Json;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A file of vectors.
pub fn read(path: &Path) -> Result<Value> {
    let json = std::fs::File::open(path).map_err(Into::into).and_then(Json::from_reader);
    untag(json.with_context(|| format!("cannot read {}", path.display()))?)
}

/// Reads `{"$bytes": hex}` and `{"$float": name}` as what they stand for.
pub fn untag(json: Json) -> Result<Value> {
    Ok(match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => flag.into(),
        Json::Integer(integer) => Value::Integer(integer),
        Json::Float(float) => float.into(),
        Json::Text(text) => text.into(),
        Json::Array(items) => items.into_iter().map(untag).collect::<Result<Vec<_>>>()?.into(),
        Json::Object(members) => match &members[..] {
            [(tag, Json::Text(hex))] if tag == "$bytes" => Value::Bytes(hex::decode(hex)?),
            [(tag, Json::Text(name))] if tag == "$float" => name.parse::<f64>()?.into(),
            _ => members
                .into_iter()
                .map(|(key, json)| Ok((key, untag(json)?)))
                .collect::<Result<Map>>()?
                .into(),
        },
    })
}

/// The reverse of [`untag`].
pub fn tag(value: Value) -> Value {
    map_leaves(value, &|leaf| match leaf {
        Value::Bytes(bytes) => [("$bytes", hex::encode(bytes).into())].into(),
        Value::Float(float) if !float.is_finite() => [("$float", leaf.to_string().into())].into(),
        other => other,
    })
}

/// `source` as a value, with digests as the hex text that vectors use.
pub fn plain(source: &impl Serialize) -> Result<Value> {
    Ok(map_leaves(Value::of(source)?, &|leaf| match leaf {
        Value::Bytes(bytes) => hex::encode(bytes).into(),
        other => other,
    }))
}

fn map_leaves(value: Value, change: &impl Fn(Value) -> Value) -> Value {
    match value {
        Value::Array(items) => {
            Value::Array(items.into_iter().map(|item| map_leaves(item, change)).collect())
        }
        Value::Map(map) => {
            Value::Map(map.into_iter().map(|(key, item)| (key, map_leaves(item, change))).collect())
        }
        leaf => change(leaf),
    }
}

/// The result of a case whose input is refused.
pub fn refusal(code: &str) -> Value {
    [("error", code.into())].into()
}

/// An array of `items`.
pub fn array(items: impl IntoIterator<Item: Into<Value>>) -> Value {
    items.into_iter().collect()
}

/// The numbers in an array.
pub fn floats(items: &[Value]) -> Result<Vec<f64>> {
    items
        .iter()
        .map(|item| item.as_f64().with_context(|| format!("{item} is not a number")))
        .collect()
}

/// Typed access to the fields of a case.
pub trait Fields {
    /// A field that must be there.
    fn at(&self, key: &str) -> Result<&Value>;
    /// A field that must be a `T`.
    fn field<T: DeserializeOwned>(&self, key: &str) -> Result<T>;
    /// A field that may be absent or null.
    fn optional<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>>;
    /// An array.
    fn items(&self, key: &str) -> Result<&[Value]>;
    /// A byte string, or the UTF-8 of a text.
    fn bytes(&self, key: &str) -> Result<&[u8]>;

    /// An integer or a float.
    fn number(&self, key: &str) -> Result<f64> {
        self.at(key)?.as_f64().with_context(|| format!("`{key}` is not a number"))
    }
}

impl Fields for Value {
    fn at(&self, key: &str) -> Result<&Value> {
        self.get(key).with_context(|| format!("`{key}` is missing"))
    }

    fn field<T: DeserializeOwned>(&self, key: &str) -> Result<T> {
        self.at(key)?.to().with_context(|| format!("`{key}` has the wrong shape"))
    }

    fn optional<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.get(key).filter(|value| !value.is_null()).map(|_| self.field(key)).transpose()
    }

    fn items(&self, key: &str) -> Result<&[Value]> {
        self.at(key)?.as_array().with_context(|| format!("`{key}` is not an array"))
    }

    fn bytes(&self, key: &str) -> Result<&[u8]> {
        match self.at(key)? {
            Value::Bytes(bytes) => Ok(bytes),
            Value::Text(text) => Ok(text.as_bytes()),
            _ => bail!("`{key}` is not bytes"),
        }
    }
}

/// Fails unless `actual` is what `case` expects, and names the first difference.
pub fn check(case: &Value, actual: &Value) -> Result<()> {
    let expected = case.at("expected")?.as_map().context("`expected` is not an object")?;
    ensure!(!expected.is_empty(), "nothing is expected");
    let tolerance = case.get("tolerance").and_then(Value::as_f64).unwrap_or(0.0);
    difference(expected, actual, tolerance).map_or(Ok(()), |difference| bail!(difference))
}

/// At the top, `actual` may have more keys.
fn difference(expected: &Map, actual: &Value, tolerance: f64) -> Option<String> {
    if let Some(error) = actual.get("error").filter(|_| !expected.contains_key("error")) {
        return Some(format!("failed with {error}"));
    }
    expected.iter().find_map(|(key, value)| {
        differ(key, value, actual.get(key).unwrap_or(&Value::Null), tolerance)
    })
}

fn differ(place: &str, expected: &Value, actual: &Value, tolerance: f64) -> Option<String> {
    let same = match (expected, actual) {
        (Value::Map(wanted), Value::Map(got)) => {
            return wanted.keys().chain(got.keys()).find_map(|key| {
                let [wanted, got] = [wanted, got].map(|map| map.get(key).unwrap_or(&Value::Null));
                differ(&format!("{place}.{key}"), wanted, got, tolerance)
            });
        }
        (Value::Array(wanted), Value::Array(got)) if wanted.len() == got.len() => {
            let mut pairs = wanted.iter().zip(got).enumerate();
            return pairs
                .find_map(|(index, (a, b))| differ(&format!("{place}[{index}]"), a, b, tolerance));
        }
        (Value::Integer(a), Value::Integer(b)) => a == b,
        _ => match (expected.as_f64(), actual.as_f64()) {
            (Some(a), Some(b)) => {
                a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= tolerance
            }
            _ => expected == actual,
        },
    };
    (!same).then(|| {
        format!("{place}: expected {:.200}, got {:.200}", expected.to_string(), actual.to_string())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn differs(expected: &str, actual: &str, tolerance: f64) -> bool {
        let [expected, actual] =
            [expected, actual].map(|text| untag(Json::parse(text).unwrap()).unwrap());
        difference(expected.as_map().unwrap(), &actual, tolerance).is_some()
    }

    #[test]
    fn results_are_compared_by_the_rules_of_the_vector_files() {
        assert!(!differs(r#"{"a": {"b": 1, "c": null}}"#, r#"{"a": {"b": 1.0}, "more": 2}"#, 0.0));
        assert!(!differs(r#"{"a": [{"$float": "NaN"}, 1.0]}"#, r#"{"a": [NaN, 1.05]}"#, 0.1));
        assert!(differs(r#"{"a": {"b": 1}}"#, r#"{"a": {"b": 1, "more": 2}}"#, 0.0));
        assert!(differs(r#"{"a": 9007199254740993}"#, r#"{"a": 9007199254740992}"#, 0.0));
        assert!(differs(r#"{"a": [1]}"#, r#"{"a": [1, 2]}"#, 0.0));
        assert!(differs(r#"{"a": null}"#, r#"{"error": "x"}"#, 0.0));
    }
}
