//! Predictions that leave a receipt, whatever becomes of them.
//!
//! A [`Predictor`] runs a signature's live artifact through a [`Strategy`], under a budget. Its
//! [`Journal`] keeps the receipts in a hash chain for each run. [`Predictor::compile`] really runs
//! and scores candidate artifacts, and [`ToolRunner`] guards any other paid side effect.
//!
//! ```
//! use runtally_ledger::{Ledger, Unit};
//! use runtally_llm::{Meter, Mock, ModelCatalog};
//! use runtally_predict::{Journal, Predictor, Request, signature_for};
//! use runtally_store::{Blobs, Db, MemoryStore, Tenant};
//!
//! #[derive(serde::Serialize, schemars::JsonSchema)]
//! struct Ticket { text: String }
//! #[derive(serde::Deserialize, schemars::JsonSchema)]
//! struct Triage { urgent: bool }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let db = Db::open(MemoryStore::new()).await?;
//! let budget = Ledger::new(db.clone(), Tenant::default()).system(Unit::dollars()).await?;
//! let meter = Meter::new(Mock::new(), budget, ModelCatalog::built_in()?).await?;
//! let predictor = Predictor::new(Journal::new(db, Blobs::memory(), Tenant::default()), meter);
//!
//! let signature = signature_for::<Ticket, Triage>("shop", "Triage", 1, "Is this urgent? {{ text }}")?;
//! let request = Request::new(predictor.catalog().add_signature(&signature).await?, "run-1").model("mock");
//! let (triage, receipt) = predictor.predict_as::<Triage>(&request, &Ticket { text: "Help".into() }).await?;
//! # let _ = triage.urgent;
//! assert_eq!(receipt.replay()?, receipt.decision.evaluation_hash);
//! # Ok(())
//! # }
//! ```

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
