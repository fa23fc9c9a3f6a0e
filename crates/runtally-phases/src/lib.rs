//! Shows that a prompt reaches the model unchanged, whether it is sent directly (phase A), through
//! a backend (B) or from an app (C).
//!
//! Each call leaves one [`Record`] in a results folder, and a [`Check`] compares them. Nothing here
//! needs a store or an async runtime.
//!
//! ```
//! use runtally_phases::{Check, Phase, Record, Verdict};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let results = folder.path();
//! for (phase, prompt) in [(Phase::A, "Translate: Hello"), (Phase::B, "Translate: Hello ")] {
//!     Record::builder(phase, "T01", "C1")
//!         .provider("example", "chat", "small")
//!         .user_text("Hello")
//!         .prompt("translate", "1", prompt)
//!         .response("Hallo")
//!         .build()?
//!         .write_into(results)?;
//! }
//!
//! let report = Check::new().folder(results)?;
//! assert_eq!(report.verdict, Verdict::Drift);
//! assert_eq!(report.differences[0].field, "prompt.rendered_prompt");
//! # Ok::<(), runtally_phases::Error>(())
//! ```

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
