//! What protocol buffers make of numbers, enums and pairs in JSON.

use std::collections::BTreeMap;
use std::fmt;

use runtally_canon::Value;
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Tags or parameters.
pub(crate) type Labels = BTreeMap<String, String>;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Nothing {}

/// A tag or a parameter.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pair {
    pub(crate) key: String,
    #[serde(default)]
    pub(crate) value: String,
}

pub(crate) fn pairs(labels: Labels) -> Vec<Pair> {
    labels.into_iter().map(|(key, value)| Pair { key, value }).collect()
}

/// An `int64`, which may come as text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Long(pub(crate) i64);

/// A `double`, which comes as text if it is not finite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Double(pub(crate) f64);

enum Number {
    Whole(i64),
    Other(f64),
}

struct NumberVisitor;

impl Visitor<'_> for NumberVisitor {
    type Value = Number;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number")
    }

    fn visit_i64<E>(self, number: i64) -> Result<Number, E> {
        Ok(Number::Whole(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Number, E> {
        Ok(i64::try_from(number).map_or(Number::Other(number as f64), Number::Whole))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Number, E> {
        Ok(Number::Other(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Number, E> {
        let number = text.parse().map(Number::Whole).or_else(|_| text.parse().map(Number::Other));
        number.map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

impl<'de> Deserialize<'de> for Long {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match input.deserialize_any(NumberVisitor)? {
            Number::Whole(whole) => Ok(Self(whole)),
            Number::Other(other) => other.to_string().parse().map(Self).map_err(|_| {
                de::Error::invalid_value(de::Unexpected::Float(other), &"a whole number of 64 bits")
            }),
        }
    }
}

impl<'de> Deserialize<'de> for Double {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(Self(match input.deserialize_any(NumberVisitor)? {
            Number::Whole(whole) => whole as f64,
            Number::Other(other) => other,
        }))
    }
}

impl Serialize for Double {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Value::Float(self.0).serialize(out)
    }
}

impl Double {
    /// As MLflow's databases give it back, which have no infinities.
    pub(crate) fn shown(value: f64) -> Self {
        Self(value.clamp(f64::MIN, f64::MAX))
    }
}

/// Declares an enum that comes by its name or by its number, and goes by its name.
macro_rules! proto_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$each:meta])* $variant:ident = $number:literal $word:literal,)+ }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(into = "&'static str", try_from = "runtally_canon::Value")]
        $(#[$meta])*
        pub(crate) enum $name { $($(#[$each])* $variant,)+ }

        impl From<$name> for &'static str {
            fn from(value: $name) -> Self {
                match value { $($name::$variant => $word,)+ }
            }
        }

        impl TryFrom<runtally_canon::Value> for $name {
            type Error = String;

            fn try_from(value: runtally_canon::Value) -> Result<Self, String> {
                match value.to_string().as_str() {
                    $($word | stringify!($number) => Ok(Self::$variant),)+
                    other => Err(format!("{other:?} is not one of {}", [$($word),+].join(", "))),
                }
            }
        }
    };
}
pub(crate) use proto_enum;

proto_enum! {
    #[derive(Default)]
    ViewType {
        #[default]
        ActiveOnly = 1 "ACTIVE_ONLY",
        DeletedOnly = 2 "DELETED_ONLY",
        All = 3 "ALL",
    }
}

impl ViewType {
    pub(crate) fn admits(self, is_deleted: bool) -> bool {
        self == Self::All || (self == Self::DeletedOnly) == is_deleted
    }
}

pub(crate) fn lifecycle_stage(is_deleted: bool) -> &'static str {
    if is_deleted { "deleted" } else { "active" }
}

/// A point of a metric.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Metric {
    pub(crate) key: String,
    pub(crate) value: Double,
    pub(crate) timestamp: Long,
    #[serde(default)]
    pub(crate) step: Long,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) model_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) dataset_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) dataset_digest: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) run_id: Option<String>,
}

impl Metric {
    pub(crate) fn new(key: String, step: i64, timestamp: i64, value: f64) -> Self {
        let (model_id, dataset_name, dataset_digest, run_id) = Default::default();
        let (value, timestamp, step) = (Double::shown(value), Long(timestamp), Long(step));
        Self { key, value, timestamp, step, model_id, dataset_name, dataset_digest, run_id }
    }

    /// The greatest point by this is a metric's latest.
    pub(crate) fn recency(&self, other: &Self) -> std::cmp::Ordering {
        let value = |it: &Self| if it.value.0.is_nan() { 0.0 } else { it.value.0 };
        let place = |it: &Self| (it.step, it.timestamp);
        place(self).cmp(&place(other)).then(value(self).total_cmp(&value(other)))
    }
}

/// Protocol buffers do not tell empty text from none.
pub(crate) fn given(text: Option<String>) -> Option<String> {
    text.filter(|text| !text.is_empty())
}
