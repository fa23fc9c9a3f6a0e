//! Comparing what a record does not show.
//!
//! Two addresses look alike once both are redacted. So a record keeps the hash of each compared field
//! that it shows redacted, and the check compares that.

use runtally_canon::{Digest, Value, json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Record;
use crate::fields::{Field, digest};

/// What stands for a secret. The marks for an address and a phone number begin alike.
pub(crate) const MARK: &str = "[REDACTED]";

/// The hashes of a field with redacted text: each the SHA-256 of its value as RFC 8785 JSON, in hex.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Redaction {
    /// Of the field as the record has it, so that an edit of the field is not overlooked.
    redacted_sha256: String,
    /// Of the field before it was redacted.
    original_sha256: String,
}

/// What a record says of a field's true value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Original {
    /// It is as the record has it.
    Shown,
    /// It is redacted, and has this hash.
    Hashed(Digest),
    /// It is redacted, and that is all.
    Unknown,
}

impl Original {
    pub(crate) fn of(value: &Value, stated: impl FnOnce() -> Option<Redaction>) -> Self {
        if !has_redacted_text(value) {
            return Self::Shown;
        }
        let stated = stated().filter(|it| it.redacted_sha256.parse().ok() == Some(hash(value)));
        stated.and_then(|it| it.original_sha256.parse().ok()).map_or(Self::Unknown, Self::Hashed)
    }

    /// The hash of the true value, as far as `shown` and this say.
    pub(crate) fn hash(self, shown: &Value) -> Digest {
        if let Self::Hashed(original) = self { original } else { hash(shown) }
    }
}

fn hash(value: &Value) -> Digest {
    json::encode(value).map_or_else(|_| digest([value]), |text| Digest::of_bytes(text.as_bytes()))
}

fn has_redacted_text(value: &Value) -> bool {
    let is_marked = |text: &str| text.contains(MARK.trim_end_matches(']'));
    match value {
        Value::Text(text) => is_marked(text),
        Value::Array(items) => items.iter().any(has_redacted_text),
        Value::Map(map) => map.iter().any(|(key, it)| is_marked(key) || has_redacted_text(it)),
        _ => false,
    }
}

impl Record {
    /// This redacted record, with the hashes of what `original` has in the place of its marks. It is
    /// then compared as `original` would be.
    #[must_use]
    pub fn standing_for(self, original: &Self) -> Self {
        self.with_hashes_of(original, |_| true)
    }

    /// The compared fields whose redacted text it has a hash of.
    pub fn redacted_fields(&self) -> impl Iterator<Item = &str> {
        self.redactions.keys().map(String::as_str)
    }

    pub(crate) fn with_hashes_of(mut self, original: &Self, is_true: fn(Original) -> bool) -> Self {
        let originals = Field::values(original.clone());
        for (field, shown, own) in Field::values(self.clone()) {
            let original = originals.iter().find(|(other, _, it)| *other == field && is_true(*it));
            if let Some((_, value, original)) = original.filter(|_| own != Original::Shown) {
                let [redacted_sha256, original_sha256] =
                    [hash(&shown), original.hash(value)].map(|it| it.to_string());
                self.redactions
                    .insert(field.name(), Redaction { redacted_sha256, original_sha256 });
            }
        }
        self
    }
}
