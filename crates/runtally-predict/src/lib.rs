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
mod examples;
mod journal;
mod lease;
mod metric;
mod predictor;
mod receipt;
mod sanitize;
mod strategy;
mod task;
mod tools;
mod trace;

pub use compile::{Candidate, CompileJob, CompileReport, Evaluation};
pub use dataset::{Dataset, Split, SplitName, SplitOptions};
pub use examples::Example;
pub use journal::{Event, Journal};
pub use metric::{ExactMatch, FieldMatch, Metric, TokenF1};
pub use predictor::{Exchange, Predictor, Request};
#[doc(hidden)]
pub use receipt::receipt_id;
pub use receipt::{Failure, Receipt, Timing};
/// The attribute that an implementation of [`Strategy`] needs.
pub use runtally_store::async_trait;
pub use sanitize::sanitize;
pub use strategy::{Direct, RlmLite, Session, Strategy};
pub use task::{check_signature, signature_for};
pub use tools::{ToolOutcome, ToolRunner};
pub use trace::{MAX_INLINE_BYTES, Trace};

runtally_store::layer_error! {
    /// Why a prediction, a tool call or a compile job failed.
    pub struct Error { receipt: Option<Receipt> }

    kinds {
        /// The input, the signature or an example is not valid.
        InvalidInput = "invalid_input", Input;
        /// The shares of a split do not add up to 100, or leave nothing to select by.
        InvalidSplit = "invalid_split", Input;
        /// The policy denies the prediction.
        Denied = "policy_denied", Refused;
        /// The model's answer does not fit the output schema, even after a repair.
        InvalidOutput = "invalid_output", Refused;
        /// The model repeats itself, or reaches a limit without an answer.
        NoProgress = "no_progress", Refused;
        /// The provider failed.
        ProviderFailed = "provider_failed", System;
        /// The tool refused, and nothing was paid.
        ToolRejected = "tool_rejected", Refused;
        /// Nobody knows whether the tool did its work. Its hold waits to be reconciled.
        ToolOutcomeUnknown = "tool_outcome_unknown", System;
        /// Another caller is running this tool call.
        InFlight = "in_flight", Refused;
    }

    wraps {
        /// A signature or an artifact is missing or does not fit.
        Catalog(runtally_catalog);
        /// The budget refused a tool call, or could not be read.
        Ledger(runtally_ledger);
        /// A model could not be called.
        Llm(runtally_llm);
        /// The store failed, or holds damaged data.
        Store(runtally_store);
    }
}

impl Error {
    /// The receipt of the prediction that failed with this.
    pub fn receipt(&self) -> Option<&Receipt> {
        self.receipt.as_deref()
    }

    /// An error for a [`Strategy`] or a [`Metric`] of your own to return.
    pub fn custom(kind: ErrorKind, message: impl std::fmt::Display) -> Self {
        Self::new(kind, message)
    }

    fn invalid(message: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }
}

impl From<runtally_canon::Error> for Error {
    fn from(error: runtally_canon::Error) -> Self {
        Self::invalid(error)
    }
}
