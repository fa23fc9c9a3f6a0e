#![doc = include_str!("../README.md")]

mod compile;
mod dataset;
mod error;
mod examples;
mod journal;
mod lease;
mod metric;
mod predictor;
mod receipt;
mod sanitize;
mod signature;
mod strategy;
mod table;
mod tools;
mod trace;

pub use compile::{Candidate, CompileJob, CompileReport, Evaluation};
pub use dataset::{Dataset, Split, SplitName, SplitOptions};
pub use error::{Error, ErrorKind, Result};
pub use examples::Example;
pub use journal::{Event, Journal};
pub use metric::{ExactMatch, FieldMatch, Metric, TokenF1};
pub use predictor::{Exchange, Predictor, Request};
pub use receipt::{Failure, OutputMode, Receipt, Timing, receipt_id};
/// The attribute that an implementation of [`Strategy`] needs.
pub use runtally_store::async_trait;
pub use sanitize::{Unsanitized, sanitize};
pub use signature::{check_signature, signature_for};
pub use strategy::{Direct, RlmLite, Session, Strategy};
pub use table::TABLES;
pub use tools::{ToolOutcome, ToolRunner};
pub use trace::{MAX_INLINE_BYTES, Trace};
