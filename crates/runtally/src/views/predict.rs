use runtally_canon::{Digest, Value};
use runtally_ledger::Reason;
use runtally_predict::{CompileReport, Example, Journal, Receipt, SplitName};
use runtally_store::boxed;
use serde::{Serialize, Serializer};

use crate::{Error, Result};

/// An answer with its receipt.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PredictionView {
    /// The answer.
    pub output: Value,
    /// The receipt, which serializes under the contract's field names.
    #[serde(serialize_with = "contract_fields")]
    pub receipt: Receipt,
    /// The file of its run log's record, if one was written.
    pub record: Option<String>,
}

impl PredictionView {
    /// Shows what a predictor returned.
    pub fn new((output, receipt): (Value, Receipt), record: Option<&std::path::Path>) -> Self {
        Self { output, receipt, record: record.map(|path| path.display().to_string()) }
    }
}

/// A receipt in its run's log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ReceiptView {
    /// Its place in the log.
    pub seq: u64,
    /// The receipt, which serializes under the contract's field names.
    #[serde(flatten, serialize_with = "contract_fields")]
    pub receipt: Receipt,
    /// What happened inside the prediction, once that has been [read](Self::with_trace).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Value>,
}

impl ReceiptView {
    /// Adds the trace.
    #[boxed]
    pub async fn with_trace(self, journal: &Journal) -> Result<Self> {
        Ok(Self { trace: Some(journal.payload(&self.receipt.trace).await?), ..self })
    }

    /// Evaluates the receipt's decision again. It is an error if that gives another hash.
    pub fn replay(&self) -> Result<ReplayView> {
        let (now, decision) = (self.receipt.replay()?, &self.receipt.decision);
        if now != decision.evaluation_hash {
            let message = format!("the decision now gives {now}, not {}", decision.evaluation_hash);
            return Err(Error::check_failed(message));
        }
        Ok(ReplayView { ok: true, reason_code: decision.reason_code, evaluation_hash: now })
    }
}

fn contract_fields<S: Serializer>(receipt: &Receipt, out: S) -> Result<S::Ok, S::Error> {
    receipt.fields().map_err(serde::ser::Error::custom)?.serialize(out)
}

/// A decision that came out the same again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ReplayView {
    /// Always true.
    pub ok: bool,
    /// What was decided, and why.
    pub reason_code: Reason,
    /// The hash of the decision and its inputs.
    pub evaluation_hash: Digest,
}

/// Examples, split into train, holdout and test.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DatasetView {
    /// The hash of the splits.
    pub dataset_hash: Digest,
    /// The contract's counts; see [`Dataset::counts`](runtally_predict::Dataset::counts).
    pub counts: Value,
    /// The examples.
    pub examples: Vec<ExampleView>,
}

/// One example of a [`DatasetView`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ExampleView {
    /// The example.
    #[serde(flatten)]
    pub example: Example,
    /// The split that it fell into.
    pub split: SplitName,
}

/// What came of a compile job.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CompileView {
    /// The tracked run that holds its scores.
    pub run_id: String,
    /// Its candidates, and the one that it selected.
    #[serde(flatten)]
    pub report: CompileReport,
}

impl From<CompileReport> for CompileView {
    fn from(report: CompileReport) -> Self {
        Self { run_id: report.run_id(), report }
    }
}
