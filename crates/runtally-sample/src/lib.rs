#![doc = include_str!("../README.md")]

mod bank;
mod config;
mod directory;
mod engine;
mod error;
mod json;
mod manifest;
mod monitor;
mod parse;
mod plan;
mod policy;
mod records;
mod report;
mod resolve;
mod schemas;
mod study;
mod trial;

pub use config::{Config, DecisionContract, ProtocolType, Sampling, Seed};
pub use directory::{RunDirectory, Verification};
pub use engine::{Batch, Event, Subscriber};
pub use error::{Error, ErrorKind, Result};
pub use manifest::{Manifest, Setup, StopReason};
pub use monitor::{Aggregates, Assignment, ClusterState, Monitor, MonitorSettings, TraceRecord};
pub use parse::{EmbedText, Parsed, Parser};
pub use plan::{Plan, Stream};
pub use policy::{ContractFailure, Policy};
pub use records::TrialStatus;
pub use report::{ClusterExample, Failure, Report, Share, Slice};
/// The attribute that an implementation of [`Subscriber`] needs.
pub use runtally_store::async_trait;
pub use schemas::schemas;
pub use study::Study;

/// The version of the contract's files that this crate reads and writes.
const SCHEMA_VERSION: &str = "1.0.0";
