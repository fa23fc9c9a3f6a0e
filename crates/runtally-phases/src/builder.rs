use std::time::SystemTime;

use jiff::Timestamp;
use runtally_canon::{Map, Value};

use crate::{Media, Phase, Record, Rendered, Result, RunId, read};

/// Gathers a [`Record`]. [`build`](Self::build) names whatever is still missing.
#[derive(Debug, Clone)]
#[must_use]
pub struct RecordBuilder {
    /// By their dotted names.
    fields: Map,
    media: Vec<Media>,
}

impl Record {
    /// A record of a text input with no media, context or references.
    pub fn builder(phase: Phase, test_id: &str, condition_id: &str) -> RecordBuilder {
        RecordBuilder { fields: Map::new(), media: Vec::new() }
            .with("phase", phase.to_string())
            .with("test_id", test_id)
            .with("condition_id", condition_id)
            .with("input.modality", "text")
            .context(Map::new())
            .references(Vec::new())
    }
}

impl RecordBuilder {
    /// Sets any field by its dotted name, such as `meta.retry_count` or `condition`.
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.fields.insert(field.into(), value.into());
        self
    }

    /// Uses this id instead of a new one.
    pub fn run_id(self, id: &RunId) -> Self {
        self.with("run_id", id.as_str())
    }

    /// Uses this time instead of the present.
    pub fn at(self, time: SystemTime) -> Self {
        let time = Timestamp::try_from(time).map(|time| time.to_string());
        self.with("timestamp_utc", time.unwrap_or_else(|error| error.to_string()))
    }

    /// Says who was asked.
    pub fn provider(self, provider: &str, endpoint: &str, model: &str) -> Self {
        self.with("provider", provider).with("provider_endpoint", endpoint).with("model", model)
    }

    /// Sets the user's own words.
    pub fn user_text(self, text: &str) -> Self {
        self.with("input.user_text", text)
    }

    /// Sets the context.
    pub fn context(self, context: Map) -> Self {
        self.with("input.context", context)
    }

    /// Adds media, and sets the modality to its type.
    pub fn media(mut self, media: Media) -> Self {
        let modality = Value::of(&media.media_type).unwrap_or_default();
        self.media.push(media);
        self.with("input.modality", modality)
    }

    /// Sets the template, and the prompt exactly as it was sent.
    pub fn prompt(self, template_id: &str, version: &str, rendered: impl Into<Rendered>) -> Self {
        self.with("prompt.template_id", template_id)
            .with("prompt.template_version", version)
            .with("prompt.rendered_prompt", Value::from(rendered.into()))
    }

    /// Says that the call worked, with this answer.
    pub fn response(self, text: &str) -> Self {
        self.with("status", "success").with("output.response_text", text)
    }

    /// Sets the sources that the answer cites.
    pub fn references(self, references: Vec<Value>) -> Self {
        self.with("output.references", references)
    }

    /// Says that the call failed. An answer that was set before stays.
    pub fn failure(mut self, message: &str) -> Self {
        self.fields.entry("output.response_text".into()).or_insert_with(|| "".into());
        self.with("status", "error").with("error.message", message)
    }

    /// The record, held to the same rules as one that is read.
    pub fn build(self) -> Result<Record> {
        let media = Value::of(&self.media).unwrap_or_default();
        read::completed(self.with("input.media", media).fields)
    }
}

impl From<Rendered> for Value {
    fn from(rendered: Rendered) -> Self {
        match rendered {
            Rendered::Text(text) => text.into(),
            Rendered::Messages(messages) => messages.into(),
        }
    }
}
