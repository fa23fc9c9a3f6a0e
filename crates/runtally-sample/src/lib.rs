//! Samples a model as a distribution.
//!
//! A [`Config`] gives a question and the models, personas and settings to draw from. A [`Study`]
//! runs the seeded plan in batches under a budget, watches new answers stop being new, and writes
//! a [`RunDirectory`] that can be resumed, verified and reported on. It makes no claim about which
//! answer is right.
//!
//! ```
//! use runtally_ledger::{Ledger, Unit};
//! use runtally_llm::{Meter, Mock, ModelCatalog};
//! use runtally_sample::{Config, RunDirectory, Setup, Study};
//! use runtally_store::{Db, MemoryStore, Tenant};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let runs = tempfile::tempdir()?;
//! let ledger = Ledger::new(Db::open(MemoryStore::new()).await?, Tenant::default());
//! let meter = Meter::new(Mock::new(), ledger.system(Unit::dollars()).await?, ModelCatalog::built_in()?).await?;
//!
//! let config = Config::quickstart("Is a tomato a fruit?")?;
//! let study = Study::create(config, Setup::mock(), meter, runs.path()).await?;
//! let folder = study.path().to_owned();
//! study.run(&mut ()).await?;
//!
//! let run = RunDirectory::read(&folder)?;
//! assert!(run.verify()?.is_intact());
//! assert!(run.report().outcomes[0].share > 0.0);
//! # Ok(())
//! # }
//! ```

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

pub use config::Config;
pub use directory::{RunDirectory, Verification};
pub use engine::{Batch, Event, Subscriber};
pub use error::{Error, ErrorKind, Result};
pub use manifest::{Manifest, Setup, StopReason};
pub use monitor::TraceRecord;
pub use plan::Plan;
pub use policy::{ContractFailure, Policy};
pub use records::TrialStatus;
pub use report::{ClusterExample, Report, Share, Slice};
/// The attribute that an implementation of [`Subscriber`] needs.
pub use runtally_store::async_trait;
pub use schemas::schemas;
pub use study::Study;
// The engine's parts, for the vectors and the benchmarks.
#[doc(hidden)]
pub use {
    config::{DecisionContract, ProtocolType, Sampling, Seed},
    monitor::{Aggregates, Assignment, ClusterState, Monitor, MonitorSettings},
    parse::{EmbedText, Parsed, Parser},
    plan::Stream,
};

/// The version of the contract's files that this crate reads and writes.
const SCHEMA_VERSION: &str = "1.0.0";
