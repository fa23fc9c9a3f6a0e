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
//!
//! # The steps by themselves
//!
//! Each step of a study is also a plain computation, with no model, budget or folder. Use them to
//! measure answers that were gathered elsewhere, or to check another implementation.
//!
//! | step | takes | gives |
//! |---|---|---|
//! | [`Plan::draw`] | a [`Seed`] and a [`Sampling`] | each trial's model, persona and settings |
//! | [`Parser::parse`] | an answer | its outcome under a [`DecisionContract`], as [`Parsed`] |
//! | [`EmbedText::new`] | an outcome | the text that is embedded |
//! | [`Monitor::observe`] | a batch of vectors | a [`TraceRecord`], and each trial's [`Assignment`] |
//!
//! ```
//! use runtally_sample::{Config, Monitor, MonitorSettings};
//!
//! let mut monitor = Monitor::new(MonitorSettings::from(&Config::quickstart("Is it?")?));
//! monitor.observe(vec![Some(vec![1.0, 0.0])])?;
//! let (record, _) = monitor.observe(vec![Some(vec![1.0, 0.0]), Some(vec![0.0, 1.0])])?;
//! assert_eq!(record.novelty_rate(), Some(0.5));
//! # Ok::<(), runtally_sample::Error>(())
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
