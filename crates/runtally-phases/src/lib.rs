#![doc = include_str!("../README.md")]

mod builder;
mod check;
mod diff;
mod error;
mod fields;
mod folder;
mod id;
mod media;
mod read;
mod record;
mod redaction;
mod report;
mod seen;
mod survey;
mod templates;

pub use builder::RecordBuilder;
pub use check::Check;
pub use error::{Error, ErrorKind, Problem, Result};
pub use folder::{Found, is_results, scan};
pub use id::{Phase, RunId};
pub use media::{Media, MediaSource, MediaType, has_raw_media};
pub use record::{Failure, Input, Output, Prompt, Record, Rendered, Status};
pub use report::{Cell, Difference, DifferenceKind, Report, Row, Side, UnlistedTemplate, Verdict};
pub use templates::Templates;

/// The JSON Schema of a record as this crate writes it, for loggers in other languages.
pub fn schema() -> serde_json::Value {
    schemars::schema_for!(Record).to_value()
}
