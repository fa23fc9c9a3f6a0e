use runtally_canon::{Digest, Map, Value, term};
use runtally_catalog::{CompiledId, Hashes, SignatureId};
use runtally_ledger::Amount;
use runtally_ledger::policy::Decision;
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Result, Trace};

const IDENTITY: [&str; 13] = [
    "run_id",
    "signature_id",
    "strategy_id",
    "compiled_id",
    "schema_hash",
    "prompt_hash",
    "program_hash",
    "params_hash",
    "output_hash",
    "policy",
    "budget",
    "trace_ref",
    "trace_hash",
];

/// The id of a receipt with these fields, whatever they hold. An absent one counts as null.
///
/// It checks the id of a receipt that came as JSON, from this crate or from elsewhere. Only the
/// fields that identify a prediction count, so its timing does not.
pub fn receipt_id(fields: &Value) -> Result<String> {
    Ok(format!(
        "pred_{:.24}",
        term::hash(&IDENTITY.map(|key| (key, fields.get(key).cloned().into())).into())?
    ))
}

/// The record of one prediction, whether it was answered, denied or failed. It is sanitized.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    /// Its id, which two identical predictions share.
    pub receipt_id: String,
    /// The run that asked.
    pub run_id: String,
    /// The signature.
    pub signature_id: SignatureId,
    /// The strategy.
    pub strategy_id: String,
    /// The artifact.
    pub compiled_id: CompiledId,
    /// The signature's hashes.
    pub hashes: Hashes,
    /// The term hash of the input, unsanitized.
    pub params_hash: Digest,
    /// The term hash of the output, unsanitized; of null if there is none.
    pub output_hash: Digest,
    /// The authorization, the decision and the rollout.
    pub policy: Map,
    /// The token counts, and the budget's amounts before the prediction.
    pub budget: Map,
    /// What it cost, in billionths of a dollar.
    pub cost: Amount,
    /// Whether some of that is a guess, for want of a price or of the provider's figures.
    pub is_estimated: bool,
    /// How the model was told the output's schema for its last reply, if that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub output_mode: Option<OutputMode>,
    /// When it ran.
    pub timing: Timing,
    /// The catalog's version.
    pub catalog_version: u64,
    /// The decision, with its inputs.
    pub decision: Decision,
    /// What happened inside it.
    pub trace: Trace,
    /// Why it has no output.
    pub failure: Option<Failure>,
}

/// How a model was told the schema of its output.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OutputMode {
    /// Only in the prompt.
    Prompt,
    /// Also as `response_format`, which the server took.
    JsonSchema,
}

/// When a prediction ran.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timing {
    /// Its start.
    pub started_at: Timestamp,
    /// Its end.
    pub completed_at: Timestamp,
    /// The time between.
    pub latency_ms: i64,
}

/// Why a prediction has no output.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// The error's code.
    pub code: String,
    /// Its message.
    pub message: String,
}

impl Receipt {
    /// Evaluates the decision's inputs again, and returns the `evaluation_hash` that they give.
    pub fn replay(&self) -> Result<Digest> {
        Ok(self.decision.inputs.evaluate()?.evaluation_hash)
    }

    /// The receipt under the contract's field names, with hashes as hex text.
    pub fn fields(&self) -> Result<Value> {
        Ok(Value::from([
            ("receipt_id", (&self.receipt_id).into()),
            ("run_id", (&self.run_id).into()),
            ("signature_id", (&self.signature_id).into()),
            ("strategy_id", (&self.strategy_id).into()),
            ("compiled_id", (&self.compiled_id).into()),
            ("schema_hash", self.hashes.schema_hash.into()),
            ("prompt_hash", self.hashes.prompt_hash.into()),
            ("program_hash", self.hashes.program_hash.into()),
            ("params_hash", self.params_hash.into()),
            ("output_hash", self.output_hash.into()),
            ("policy", self.policy.clone().into()),
            ("budget", self.budget.clone().into()),
            ("cost_nanousd", self.cost.get().into()),
            ("cost_is_estimated", self.is_estimated.into()),
            ("output_mode", Value::of(&self.output_mode)?),
            ("timing", Value::of(&self.timing)?),
            ("catalog_version", self.catalog_version.into()),
            ("trace_ref", (&self.trace.trace_ref).into()),
            ("trace_hash", self.trace.trace_hash.into()),
            ("trace_storage", self.trace.storage().into()),
            ("trace_artifact_uri", self.trace.blob.map(|digest| format!("sha256:{digest}")).into()),
            ("error", Value::of(&self.failure)?),
        ]))
    }
}
