use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Result, cbor};

/// A map with text keys, which iterates in the order of their UTF-8 bytes.
pub type Map = BTreeMap<String, Value>;

/// Any value that canonical CBOR can hold, for data whose shape belongs to the user.
///
/// Two values are equal exactly when their encodings are: `1` is not `1.0`, `0.0` is not `-0.0`,
/// and NaN equals NaN. Human-readable formats get bytes as hex, and non-finite floats as the text
/// `NaN`, `Infinity` or `-Infinity`.
#[derive(Debug, Clone, Default)]
pub enum Value {
    /// Null.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// An integer. CBOR holds those from -2^64 to 2^64 - 1.
    Integer(i128),
    /// A binary64 float.
    Float(f64),
    /// Text, never normalised.
    Text(String),
    /// A byte string.
    Bytes(Vec<u8>),
    /// An array.
    Array(Vec<Value>),
    /// A map.
    Map(Map),
}

impl Value {
    /// The value that `source` encodes to.
    pub fn of(source: &(impl Serialize + ?Sized)) -> Result<Self> {
        cbor::decode(&cbor::encode(source)?)
    }

    /// Reads this value as a `T`.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T> {
        cbor::decode(&cbor::encode(self)?)
    }

    /// The text, if this is text.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The nearest float, if this is a number.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(float) => Some(float),
            _ => None,
        }
    }

    /// The elements, if this is an array.
    pub fn as_array(&self) -> Option<&[Self]> {
        match self {
            Self::Array(items) => Some(items),
            _ => None,
        }
    }

    /// The entries, if this is a map.
    pub fn as_map(&self) -> Option<&Map> {
        match self {
            Self::Map(map) => Some(map),
            _ => None,
        }
    }

    /// The entry under `key`, if this is a map that has one.
    pub fn get(&self, key: &str) -> Option<&Self> {
        self.as_map()?.get(key)
    }

    /// Whether this is null.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The same with an integer for each whole float, at any depth, so that `1.0` equals `1`. It is
    /// for comparing: the two have different hashes.
    #[must_use]
    pub fn with_whole_numbers(self) -> Self {
        match self {
            #[expect(clippy::cast_possible_truncation, reason = "it is whole, and in range")]
            Self::Float(float) if float.fract() == 0.0 && float.abs() < i128::MAX as f64 => {
                Self::Integer(float as i128)
            }
            Self::Array(items) => items.into_iter().map(Self::with_whole_numbers).collect(),
            Self::Map(map) => {
                Self::Map(map.into_iter().map(|(key, it)| (key, it.with_whole_numbers())).collect())
            }
            other => other,
        }
    }

    /// Whether the two are equal once they have [whole numbers](Self::with_whole_numbers).
    pub fn means_the_same_as(&self, other: &Self) -> bool {
        self == other || self.clone().with_whole_numbers() == other.clone().with_whole_numbers()
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Integer(a), Self::Integer(b)) => a == b,
            (Self::Float(a), Self::Float(b)) => cbor::float_bits(*a) == cbor::float_bits(*b),
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::Bytes(a), Self::Bytes(b)) => a == b,
            (Self::Array(a), Self::Array(b)) => a == b,
            (Self::Map(a), Self::Map(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

/// A form for people: text is bare at the top level and quoted below it.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nested = |f: &mut fmt::Formatter<'_>, value: &Self| match value {
            Self::Text(text) => write!(f, "{text:?}"),
            other => write!(f, "{other}"),
        };
        let comma = |index| if index == 0 { "" } else { ", " };
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(flag) => write!(f, "{flag}"),
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Float(float) if float.is_finite() => write!(f, "{float:?}"),
            Self::Float(float) => f.write_str(non_finite_name(*float)),
            Self::Text(text) => f.write_str(text),
            Self::Bytes(bytes) => f.write_str(&hex::encode(bytes)),
            Self::Array(items) => {
                f.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    f.write_str(comma(index))?;
                    nested(f, item)?;
                }
                f.write_str("]")
            }
            Self::Map(map) => {
                f.write_str("{")?;
                for (index, (key, item)) in map.iter().enumerate() {
                    write!(f, "{}{key:?}: ", comma(index))?;
                    nested(f, item)?;
                }
                f.write_str("}")
            }
        }
    }
}

fn non_finite_name(float: f64) -> &'static str {
    match float {
        f64::INFINITY => "Infinity",
        f64::NEG_INFINITY => "-Infinity",
        _ => "NaN",
    }
}

macro_rules! value_from {
    ($variant:ident: $($source:ty),+) => {$(
        impl From<$source> for Value {
            fn from(source: $source) -> Self {
                Self::$variant(source.into())
            }
        }
    )+};
}

value_from!(Bool: bool);
value_from!(Integer: i32, i64, u8, u32, u64);
value_from!(Float: f32, f64);
value_from!(Text: &str, String, &String);
value_from!(Array: Vec<Value>);
value_from!(Map: Map);

impl From<usize> for Value {
    fn from(source: usize) -> Self {
        Self::Integer(source as i128)
    }
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(source: Option<T>) -> Self {
        source.map_or(Self::Null, Into::into)
    }
}

impl<K: Into<String>, const N: usize> From<[(K, Self); N]> for Value {
    fn from(entries: [(K, Self); N]) -> Self {
        Self::Map(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
    }
}

/// Collects an array.
impl<T: Into<Self>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let readable = serializer.is_human_readable();
        match self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Integer(integer) => match (u64::try_from(*integer), i64::try_from(*integer)) {
                (Ok(unsigned), _) => serializer.serialize_u64(unsigned),
                (_, Ok(signed)) => serializer.serialize_i64(signed),
                _ => serializer.serialize_i128(*integer),
            },
            Self::Float(float) if readable && !float.is_finite() => {
                serializer.serialize_str(non_finite_name(*float))
            }
            Self::Float(float) => serializer.serialize_f64(*float),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Bytes(bytes) if readable => serializer.serialize_str(&hex::encode(bytes)),
            Self::Bytes(bytes) => serializer.serialize_bytes(bytes),
            Self::Array(items) => items.serialize(serializer),
            Self::Map(map) => map.serialize(serializer),
        }
    }
}

/// Serializes `source` as its [`Value`], so that JSON gets non-finite floats by name rather than as
/// null. It fits `#[serde(serialize_with)]`.
pub fn serialize_as_value<S: Serializer>(
    source: &impl Serialize,
    out: S,
) -> Result<S::Ok, S::Error> {
    Value::of(source).map_err(serde::ser::Error::custom)?.serialize(out)
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

macro_rules! visit {
    ($($method:ident($source:ty) => $variant:ident,)+) => {$(
        fn $method<E>(self, source: $source) -> Result<Value, E> {
            Ok(Value::$variant(source.into()))
        }
    )+};
}

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    visit! {
        visit_bool(bool) => Bool,
        visit_i64(i64) => Integer,
        visit_u64(u64) => Integer,
        visit_i128(i128) => Integer,
        visit_f64(f64) => Float,
        visit_str(&str) => Text,
        visit_string(String) => Text,
        visit_bytes(&[u8]) => Bytes,
        visit_byte_buf(Vec<u8>) => Bytes,
    }

    fn visit_u128<E: de::Error>(self, integer: u128) -> Result<Value, E> {
        i128::try_from(integer).map(Value::Integer).map_err(E::custom)
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        Value::deserialize(deserializer)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = access.next_element()? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut map = Map::new();
        while let Some((key, item)) = access.next_entry()? {
            map.insert(key, item);
        }
        Ok(Value::Map(map))
    }
}
