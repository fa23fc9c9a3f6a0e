//! A checkable record of machine-learning and LLM runs: what ran, what it measured, what it cost.
//!
//! This crate opens a store and hands out the layers, each behind the feature of its name. A
//! program that needs one layer can depend on that layer's crate instead.
//!
//! ```
//! use runtally::Runtally;
//! use runtally::track::{End, Manifest};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let tracker = Runtally::open(folder.path()).await?.tracker();
//! let run = tracker.begin(Manifest::named("baseline").with_param("lr", 0.01)).await?;
//! for step in 0..100 {
//!     run.log("loss", step, 1.0 / (step + 1) as f64).await?;
//! }
//! let seal = run.end(End::success()).await?;
//! assert!(tracker.verify(run.id()).await?.expecting(seal.tracking_store_hash).is_intact());
//! # Ok(())
//! # }
//! ```

mod backend;
#[cfg(feature = "predict")]
mod compile;
mod error;
#[cfg(feature = "query")]
mod gate;
mod open;
#[cfg(all(feature = "phases", feature = "predict"))]
mod phase_call;
#[cfg(all(feature = "phases", feature = "track"))]
mod phase_import;
#[cfg(feature = "sample")]
mod study;

pub use error::{Error, Result};
#[cfg(feature = "query")]
pub use gate::parse_rules;
pub use open::{OpenOptions, Runtally};
#[cfg(all(feature = "phases", feature = "predict"))]
pub use phase_call::{PhaseCall, PhaseOutcome};
#[cfg(all(feature = "phases", feature = "track"))]
pub use phase_import::ImportedRecord;
pub use runtally_canon as canon;
#[cfg(feature = "catalog")]
pub use runtally_catalog as catalog;
#[cfg(feature = "import")]
pub use runtally_import as import;
#[cfg(feature = "ledger")]
pub use runtally_ledger as ledger;
#[cfg(feature = "llm")]
pub use runtally_llm as llm;
#[cfg(feature = "phases")]
pub use runtally_phases as phases;
#[cfg(feature = "predict")]
pub use runtally_predict as predict;
#[cfg(feature = "query")]
pub use runtally_query as query;
#[cfg(feature = "sample")]
pub use runtally_sample as sample;
pub use runtally_store as store;
pub use runtally_text as text;
#[cfg(feature = "track")]
pub use runtally_track as track;
