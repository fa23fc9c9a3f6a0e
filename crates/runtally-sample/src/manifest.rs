use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Policy;
use crate::config::{CountRule, StopMode, StopPolicy};
use crate::json::Nullable;
use crate::records::Usage;

/// Why a run is not going on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// It finished. Runtally gives one of the next two reasons instead.
    Completed,
    /// Its answers stopped being new.
    Converged,
    /// It made every planned trial.
    KMaxReached,
    /// It was told to stop.
    UserInterrupt,
    /// Its budget would not hold the next call.
    BudgetExhausted,
    /// It failed, was killed, or is still running.
    Error,
}

impl StopReason {
    /// The contract's word for it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Completed => "completed",
            Self::Converged => "converged",
            Self::KMaxReached => "k_max_reached",
            Self::UserInterrupt => "user_interrupt",
            Self::BudgetExhausted => "budget_exhausted",
            Self::Error => "error",
        }
    }
}

/// What a run needs besides its config. It is recorded, so that the run can be resumed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Setup {
    /// Whether the answers come from the mock, and so say nothing about any model.
    pub mock: bool,
    /// The server for chat.
    pub base_url: Option<String>,
    /// The server for embeddings, if that is another.
    pub embeddings_base_url: Option<String>,
    /// What it will not put up with.
    pub policy: Policy,
}

impl Setup {
    /// A run on the mock.
    pub fn mock() -> Self {
        Self { mock: true, ..Self::default() }
    }
}

/// What a run was, how it ended, and the digests of its files: `manifest.json`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Manifest {
    pub(crate) schema_version: String,
    /// The program that wrote it, under the contract's name for that.
    pub(crate) arbiter_version: String,
    pub(crate) run_id: String,
    pub(crate) started_at: String,
    pub(crate) completed_at: Option<String>,
    pub(crate) stop_reason: StopReason,
    pub(crate) stopping_mode: Option<StopMode>,
    pub(crate) incomplete: bool,
    pub(crate) k_planned: Option<usize>,
    pub(crate) k_attempted: usize,
    pub(crate) k_eligible: usize,
    pub(crate) k_min: usize,
    pub(crate) k_min_count_rule: CountRule,
    #[serde(skip_deserializing)]
    pub(crate) stop_policy: Option<StopPolicy>,
    pub(crate) notes: Option<String>,
    #[serde(default)]
    pub(crate) policy: Policy,
    pub(crate) hash_algorithm: Option<String>,
    pub(crate) config_sha256: Option<String>,
    pub(crate) plan_sha256: Option<String>,
    pub(crate) model_catalog_version: Option<String>,
    pub(crate) model_catalog_sha256: Option<String>,
    pub(crate) prompt_manifest_sha256: Option<String>,
    #[serde(default)]
    pub(crate) artifacts: Artifacts,
    pub(crate) usage: Option<UsageTotals>,
    #[serde(default)]
    pub(crate) mock: bool,
    /// What only Runtally writes.
    pub(crate) runtally: Option<Resumption>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Artifacts {
    pub(crate) entries: Vec<FileEntry>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct FileEntry {
    pub(crate) path: String,
    pub(crate) record_count: Option<usize>,
    pub(crate) sha256: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct UsageTotals {
    /// Embeddings included.
    pub(crate) totals: Usage,
    #[serde(default)]
    pub(crate) by_model: BTreeMap<String, Usage>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Resumption {
    pub(crate) setup: Setup,
    pub(crate) budget_id: String,
    /// The budgets that paid before it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) earlier_budget_ids: Vec<String>,
    /// What all of them had been charged when the run last stopped, unfinished batches included.
    #[schemars(with = "Option<serde_json::Value>")]
    pub(crate) charged: Option<runtally_llm::RunCharge>,
    pub(crate) prompt_bank_version: String,
    /// The catalog's entries for the models of this run.
    #[schemars(with = "Vec<serde_json::Value>")]
    pub(crate) models: Vec<runtally_llm::Model>,
}

impl Manifest {
    /// The run's id.
    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    /// Why it is not going on.
    pub fn stop_reason(&self) -> StopReason {
        self.stop_reason
    }

    /// Whether it stopped before it was done.
    pub fn is_incomplete(&self) -> bool {
        self.incomplete
    }

    /// What went wrong, if anything did.
    pub fn notes(&self) -> Option<&str> {
        self.notes.as_deref()
    }

    /// The setup, the budget's id and the models' prices, if Runtally wrote this run.
    ///
    /// With these a caller builds the meter that [`Study::resume`](crate::Study::resume) takes. A
    /// run that another program wrote has none, and cannot be resumed.
    pub fn resumption(&self) -> Option<(&Setup, &str, &[runtally_llm::Model])> {
        self.runtally.as_ref().map(|own| (&own.setup, own.budget_id.as_str(), &own.models[..]))
    }
}

/// How the vectors were made: `embeddings.provenance.json`.
#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Provenance {
    pub(crate) schema_version: &'static str,
    pub(crate) status: &'static str,
    pub(crate) reason: Option<&'static str>,
    pub(crate) primary_format: &'static str,
    pub(crate) intended_primary_format: &'static str,
    pub(crate) dtype: &'static str,
    pub(crate) dimensions: Nullable<usize>,
    pub(crate) counts: Option<EmbeddingCounts>,
    pub(crate) debug_jsonl_present: Option<bool>,
    pub(crate) requested_embedding_model: String,
    pub(crate) actual_embedding_model: Nullable<String>,
    pub(crate) generation_ids: Vec<String>,
    pub(crate) embed_text_strategy: crate::config::EmbedStrategy,
    pub(crate) normalization: &'static str,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct EmbeddingCounts {
    pub(crate) total_trials: usize,
    pub(crate) successful_embeddings: usize,
    pub(crate) failed_embeddings: usize,
    pub(crate) skipped_embeddings: usize,
}
