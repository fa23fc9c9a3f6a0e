use std::borrow::Cow;
use std::cmp::Ordering;

use runtally_canon::Value;
use serde::{Deserialize, Serialize};

/// A field's value, or a literal.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Datum<'a> {
    Integer(i128),
    Float(f64),
    Bool(bool),
    Text(Cow<'a, str>),
}

impl<'a> Datum<'a> {
    pub(crate) fn of(value: &'a Value) -> Option<Self> {
        Some(match value {
            Value::Null => return None,
            Value::Bool(flag) => Self::Bool(*flag),
            Value::Integer(integer) => Self::Integer(*integer),
            Value::Float(float) => Self::Float(*float),
            Value::Text(text) => Self::Text(text.into()),
            other => Self::Text(other.to_string().into()),
        })
    }

    pub(crate) fn parse_number(text: &str) -> Option<Datum<'static>> {
        text.parse().map(Datum::Integer).ok().or_else(|| text.parse().map(Datum::Float).ok())
    }

    /// Text that spells a list or a map, with the spaces and quotes that a stored one is shown with.
    pub(crate) fn respelled(&self) -> Option<Datum<'static>> {
        let Self::Text(text) = self else { return None };
        if !text.starts_with(['[', '{']) {
            return None;
        }
        let (mut spelled, mut quote) = (String::new(), None);
        for letter in text.chars() {
            match (quote, letter) {
                (None, '"' | '\'') => {
                    quote = Some(letter);
                    spelled.push('"');
                }
                (Some(open), _) if open == letter => {
                    quote = None;
                    spelled.push('"');
                }
                (None, ',' | ':') => spelled.extend([letter, ' ']),
                (None, ' ') => {}
                _ => spelled.push(letter),
            }
        }
        (spelled != *text).then(|| Datum::Text(spelled.into()))
    }

    pub(crate) fn into_owned(self) -> Datum<'static> {
        match self {
            Self::Integer(integer) => Datum::Integer(integer),
            Self::Float(float) => Datum::Float(float),
            Self::Bool(flag) => Datum::Bool(flag),
            Self::Text(text) => Datum::Text(text.into_owned().into()),
        }
    }

    pub(crate) fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Integer(integer) => integer.to_string().into(),
            Self::Float(float) => Value::Float(*float).to_string().into(),
            Self::Bool(flag) => flag.to_string().into(),
            Self::Text(text) => text.as_ref().into(),
        }
    }

    pub(crate) fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(float) => Some(float),
            Self::Bool(_) | Self::Text(_) => None,
        }
    }

    /// MLflow keeps every parameter as text, so text beside a number is read as one, and text
    /// beside a boolean in any case.
    pub(crate) fn compare(&self, other: &Datum<'_>) -> Option<Ordering> {
        match (self, other) {
            (Self::Text(a), Datum::Text(b)) => Some(a.as_ref().cmp(b.as_ref())),
            (Self::Bool(_), _) | (_, Datum::Bool(_)) => {
                self.text().eq_ignore_ascii_case(&other.text()).then_some(Ordering::Equal)
            }
            (Self::Text(text), _) => Self::parse_number(text)?.compare(other),
            (_, Datum::Text(text)) => self.compare(&Self::parse_number(text)?),
            (Self::Integer(a), Datum::Integer(b)) => Some(a.cmp(b)),
            _ => self.as_f64()?.partial_cmp(&other.as_f64()?),
        }
    }

    /// A number or text, where text that spells a number is that number.
    #[cfg(feature = "runs")]
    pub(crate) fn for_sorting(self) -> Self {
        match &self {
            Self::Text(text) => Self::parse_number(text).unwrap_or(self),
            Self::Bool(flag) => Self::Text(flag.to_string().into()),
            _ => self,
        }
    }

    /// Numbers, text, non-finite numbers and missing values, in that order in both directions.
    #[cfg(feature = "runs")]
    pub(crate) fn sort_order(
        a: Option<&Self>,
        b: Option<&Datum<'_>>,
        descending: bool,
    ) -> Ordering {
        let class = |value: Option<&Datum<'_>>| match value.map(Datum::as_f64) {
            Some(Some(number)) if number.is_finite() => 0,
            Some(None) => 1,
            Some(Some(_)) => 2,
            None => 3,
        };
        let (Some(a), Some(b), 0 | 1, true) = (a, b, class(a), class(a) == class(b)) else {
            return class(a).cmp(&class(b));
        };
        // Integers that round to one float differ by what the rounding lost, which keeps the
        // order total beside floats.
        let lost = |value: &Datum<'_>| match *value {
            Datum::Integer(integer) => integer - rounded(integer),
            _ => 0,
        };
        let order = match a.as_f64().zip(b.as_f64()) {
            Some((x, y)) => (x + 0.0).total_cmp(&(y + 0.0)).then_with(|| lost(a).cmp(&lost(b))),
            None => a.text().cmp(&b.text()),
        };
        if descending { order.reverse() } else { order }
    }
}

#[cfg(feature = "runs")]
#[expect(clippy::cast_possible_truncation, reason = "the float is whole, and the cast saturates")]
fn rounded(integer: i128) -> i128 {
    integer as f64 as i128
}
