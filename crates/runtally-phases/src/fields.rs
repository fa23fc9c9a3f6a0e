//! The parts of a record that are compared.

use runtally_canon::{Digest, Hasher, Value};

use crate::Record;
use crate::read::MESSAGE_KEYS;
use crate::redaction::Original;

/// What is compared, in the order of reporting.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Field {
    UserText,
    Context,
    Media,
    /// A field of its own, since it is compared only among the runs that give it.
    MediaHash(usize),
    TemplateId,
    TemplateVersion,
    Prompt,
    /// Where a record has them beside its rendered prompt.
    Messages,
    Condition,
    Endpoint,
    Model,
    Modality,
}

impl Field {
    pub(crate) fn name(self) -> String {
        match self {
            Self::UserText => "input.user_text",
            Self::Context => "input.context",
            Self::Media => "input.media",
            Self::MediaHash(index) => return format!("input.media[{index}].hash"),
            Self::TemplateId => "prompt.template_id",
            Self::TemplateVersion => "prompt.template_version",
            Self::Prompt => "prompt.rendered_prompt",
            Self::Messages => "prompt.rendered_messages",
            Self::Condition => "condition",
            Self::Endpoint => "provider_endpoint",
            Self::Model => "model",
            Self::Modality => "input.modality",
        }
        .into()
    }

    /// Tells the optional fields apart.
    pub(crate) fn number(self) -> usize {
        match self {
            Self::Messages => 1,
            Self::Condition => 2,
            Self::MediaHash(index) => 3 + index,
            _ => 0,
        }
    }

    pub(crate) fn goes_into_the_prompt(self) -> bool {
        self < Self::Prompt || self == Self::Condition
    }

    pub(crate) fn values(record: Record) -> Vec<(Self, Value, Original)> {
        let (input, mut prompt) = (record.input, record.prompt);
        let messages = MESSAGE_KEYS
            .iter()
            .find_map(|key| prompt.other.remove(*key).filter(|it| !it.is_null()));
        let media = input.media.iter().map(|it| {
            let [kind, source] =
                [Value::of(&it.media_type), Value::of(&it.source)].map(Result::unwrap_or_default);
            Value::from([("type", kind), ("name", (&it.name).into()), ("source", source)])
        });
        let hashes = input.media.iter().enumerate();
        let hashes = hashes
            .filter_map(|(index, it)| Some((Self::MediaHash(index), it.hash.as_ref()?.into())));
        let always = [
            (Self::UserText, input.user_text.into()),
            (Self::Context, input.context.into()),
            (Self::Media, media.collect()),
            (Self::TemplateId, prompt.template_id.into()),
            (Self::TemplateVersion, prompt.template_version.into()),
            (Self::Prompt, prompt.rendered_prompt.into()),
            (Self::Endpoint, record.provider_endpoint.into()),
            (Self::Model, record.model.into()),
            (Self::Modality, input.modality.into()),
        ];
        let condition = record.condition.map(|condition| (Self::Condition, condition.into()));
        always
            .into_iter()
            .chain(hashes)
            .chain(messages.map(|messages| (Self::Messages, messages)))
            .chain(condition)
            // JavaScript writes 1.0 as 1, so the two must be one value.
            .map(|(field, it): (_, Value)| (field, it.with_whole_numbers()))
            .map(|(field, it)| {
                let original = Original::of(&it, || record.redactions.get(&field.name()).cloned());
                (field, it, original)
            })
            .collect()
    }
}

/// Equal exactly for equal values. JSON has no NaN, and CBOR no integer of any size.
pub(crate) fn digest<'a>(values: impl IntoIterator<Item = &'a Value>) -> Digest {
    fn sized(bytes: &mut Vec<u8>, tag: u8, len: usize, content: &[u8]) {
        bytes.push(tag);
        bytes.extend_from_slice(&len.to_le_bytes());
        bytes.extend_from_slice(content);
    }
    fn write(value: &Value, bytes: &mut Vec<u8>) {
        match value {
            Value::Null => bytes.push(0),
            Value::Bool(flag) => bytes.push(1 + u8::from(*flag)),
            Value::Integer(integer) => sized(bytes, 3, 0, &integer.to_le_bytes()),
            Value::Float(float) => sized(bytes, 4, 0, &float.to_le_bytes()),
            Value::Text(text) => sized(bytes, 5, text.len(), text.as_bytes()),
            Value::Bytes(own) => sized(bytes, 6, own.len(), own),
            Value::Array(items) => {
                sized(bytes, 7, items.len(), &[]);
                for item in items {
                    write(item, bytes);
                }
            }
            Value::Map(map) => {
                sized(bytes, 8, map.len(), &[]);
                for (key, item) in map {
                    sized(bytes, 5, key.len(), key.as_bytes());
                    write(item, bytes);
                }
            }
        }
    }
    let mut bytes = Vec::with_capacity(1000);
    for value in values {
        write(value, &mut bytes);
    }
    Digest::of_bytes(&bytes)
}

/// The start of a digest: long enough that no two of a billion agree by chance.
pub(crate) type Short = [u8; 12];

pub(crate) fn short(digest: Digest) -> Short {
    std::array::from_fn(|at| digest.as_array()[at])
}

pub(crate) fn of_texts(texts: &[&str]) -> Short {
    let mut hasher = Hasher::new();
    for text in texts {
        hasher.update(&text.len().to_le_bytes()).update(text.as_bytes());
    }
    short(hasher.finish())
}
