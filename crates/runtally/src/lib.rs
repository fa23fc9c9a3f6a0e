#![doc = include_str!("../README.md")]

mod backend;
#[cfg(feature = "blocking")]
pub mod blocking;
#[cfg(feature = "track")]
mod collect;
#[cfg(feature = "report")]
mod compare;
#[cfg(feature = "predict")]
mod compile;
#[cfg(feature = "llm")]
mod connection;
#[cfg(feature = "track")]
mod copy;
mod error;
#[cfg(feature = "track")]
mod find;
#[cfg(all(feature = "import", feature = "phases"))]
mod following;
#[cfg(feature = "query")]
mod gate;
#[cfg(all(feature = "import", feature = "phases"))]
mod imports;
mod open;
#[cfg(feature = "track")]
mod operations;
#[cfg(all(feature = "phases", feature = "predict"))]
mod phase_call;
#[cfg(all(feature = "phases", feature = "track"))]
mod phase_import;
#[cfg(feature = "predict")]
mod pointer;
#[cfg(feature = "predict")]
mod predictions;
#[cfg(feature = "report")]
mod present;
mod progress;
#[cfg(feature = "sample")]
mod study;
#[cfg(feature = "sample")]
mod study_setup;
mod tables;
#[cfg(feature = "track")]
mod upgrade;
#[cfg(feature = "track")]
mod verify;
pub mod views;

#[cfg(feature = "report")]
pub use compare::{Compare, Compared};
#[cfg(feature = "llm")]
pub use connection::{Connection, Payer};
#[cfg(feature = "track")]
pub use copy::VerifiedCopy;
pub use error::{Error, Result};
#[cfg(all(feature = "import", feature = "phases"))]
pub use following::Following;
#[cfg(feature = "query")]
pub use gate::parse_rules;
#[cfg(all(feature = "import", feature = "phases"))]
pub use imports::{ImportSummary, Imports, Remark};
pub use open::{OpenOptions, Runtally};
#[cfg(all(feature = "phases", feature = "predict"))]
pub use phase_call::{PhaseCall, PhaseOutcome};
#[cfg(all(feature = "phases", feature = "track"))]
pub use phase_import::ImportedRecord;
#[cfg(feature = "predict")]
pub use pointer::{PointerMove, PointerRequest};
#[cfg(feature = "predict")]
pub use predictions::MOCK_MODEL;
pub use progress::{Progress, Status};
#[cfg(feature = "tokens")]
pub use runtally_access as access;
#[cfg(feature = "tokens")]
pub use runtally_access::{Admission, Credential, Role, Secret, Token, Tokens};
pub use runtally_canon as canon;
#[cfg(feature = "catalog")]
pub use runtally_catalog as catalog;
#[cfg(feature = "remote")]
pub use runtally_client as client;
#[cfg(feature = "exec")]
pub use runtally_exec as exec;
#[cfg(feature = "gateway")]
pub use runtally_gateway as gateway;
#[cfg(feature = "import")]
pub use runtally_import as import;
#[cfg(feature = "ledger")]
pub use runtally_ledger as ledger;
#[cfg(feature = "llm")]
pub use runtally_llm as llm;
#[cfg(feature = "mlflow")]
pub use runtally_mlflow as mlflow;
#[cfg(feature = "phases")]
pub use runtally_phases as phases;
#[cfg(feature = "predict")]
pub use runtally_predict as predict;
#[cfg(feature = "query")]
pub use runtally_query as query;
#[cfg(feature = "record")]
pub use runtally_record as record;
pub use runtally_redact as redact;
#[cfg(feature = "report")]
pub use runtally_report as report;
#[cfg(feature = "sample")]
pub use runtally_sample as sample;
pub use runtally_store as store;
pub use runtally_text as text;
#[cfg(feature = "track")]
pub use runtally_track as track;
#[cfg(feature = "sample")]
pub use study_setup::PausedStudy;
pub use tables::tables;
#[cfg(feature = "track")]
pub use upgrade::Upgraded;
#[cfg(feature = "track")]
pub use verify::{Findings, VerifiedRun};
