//! The lines of a run's files.

use runtally_canon::Digest;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::json::{Nullable, decode_vector, encode_vector};
use crate::plan::PlanEntry;
use crate::{EmbedText, Parsed};

/// How a trial ended.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TrialStatus {
    /// Every call was answered.
    Success,
    /// A call failed.
    Error,
    /// The provider has no such model.
    ModelUnavailable,
    /// The last attempt of a call timed out.
    TimeoutExhausted,
}

/// What one trial did.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Trial {
    #[serde(flatten)]
    pub(crate) planned: PlanEntry,
    pub(crate) requested_model_slug: String,
    pub(crate) actual_model: Nullable<String>,
    pub(crate) status: TrialStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) attempt: Option<Attempt>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) error: Option<TrialError>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) raw_assistant_text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) request_payload: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) response_payload: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) calls: Option<Vec<CallRecord>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) transcript: Option<Vec<Turn>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) usage: Option<Usage>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Attempt {
    pub(crate) started_at: String,
    pub(crate) completed_at: String,
    pub(crate) latency_ms: u64,
    pub(crate) retry_count: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct TrialError {
    pub(crate) message: String,
    pub(crate) code: String,
    pub(crate) retryable: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Speaker {
    Proposer,
    Critic,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct CallRecord {
    pub(crate) call_index: usize,
    pub(crate) turn: usize,
    pub(crate) role: Speaker,
    pub(crate) model_requested: String,
    pub(crate) model_actual: Nullable<String>,
    pub(crate) request_payload: serde_json::Value,
    pub(crate) response_payload: Nullable<serde_json::Value>,
    pub(crate) usage: Option<Usage>,
    pub(crate) attempt: Attempt,
    pub(crate) error_message: Nullable<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Turn {
    pub(crate) turn: usize,
    pub(crate) role: Speaker,
    pub(crate) content: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Usage {
    pub(crate) prompt_tokens: u64,
    pub(crate) completion_tokens: u64,
    pub(crate) total_tokens: u64,
    /// In dollars, for reading. The ledger has the exact amount.
    pub(crate) cost: Option<f64>,
    /// Whether some of the cost is a guess, or is left out because nothing gave a price.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_estimated: bool,
}

impl Usage {
    pub(crate) fn new<T>(
        reported: Option<runtally_llm::Usage>,
        metered: &runtally_llm::Metered<T>,
    ) -> Self {
        let runtally_llm::Usage { prompt_tokens, completion_tokens, .. } =
            reported.unwrap_or_default();
        let total_tokens = prompt_tokens.saturating_add(completion_tokens);
        // A model without a price is charged nothing, which is not what it cost.
        let is_known = metered.cost.get() > 0 || !metered.is_estimated;
        let cost = is_known.then(|| metered.cost.get() as f64 / 1e9);
        Self {
            prompt_tokens,
            completion_tokens,
            total_tokens,
            cost,
            is_estimated: metered.is_estimated,
        }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            prompt_tokens: self.prompt_tokens.saturating_add(other.prompt_tokens),
            completion_tokens: self.completion_tokens.saturating_add(other.completion_tokens),
            total_tokens: self.total_tokens.saturating_add(other.total_tokens),
            cost: self
                .cost
                .into_iter()
                .chain(other.cost)
                .reduce(|a, b| ((a + b) * 1e9).round() / 1e9),
            is_estimated: self.is_estimated || other.is_estimated,
        }
    }
}

/// What was made of one trial's answer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ParsedRecord {
    pub(crate) trial_id: usize,
    #[serde(flatten)]
    pub(crate) parsed: Parsed,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) raw_assistant_text: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) parser_version: Option<String>,
}

pub(crate) const PARSER_VERSION: &str = "runtally-v1";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum EmbeddingStatus {
    Success,
    Failed,
    Skipped,
}

/// One trial's vector, or why it has none.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Embedding {
    pub(crate) trial_id: usize,
    pub(crate) embedding_status: EmbeddingStatus,
    vector_b64: Nullable<String>,
    dtype: String,
    encoding: String,
    dimensions: Option<usize>,
    pub(crate) error: Option<String>,
    skip_reason: Option<String>,
    embed_text_sha256: Option<String>,
    embed_text_truncated: bool,
    embed_text_original_chars: usize,
    embed_text_final_chars: usize,
    truncation_reason: Nullable<String>,
}

pub(crate) enum Embedded {
    Vector(Vec<f32>),
    Failed(String),
    Skipped(&'static str),
}

impl Embedding {
    pub(crate) fn new(trial_id: usize, text: &EmbedText, embedded: &Embedded) -> Self {
        let (embedding_status, vector, error, skip_reason) = match embedded {
            Embedded::Vector(vector) => (EmbeddingStatus::Success, Some(vector), None, None),
            Embedded::Failed(why) => (EmbeddingStatus::Failed, None, Some(why.clone()), None),
            Embedded::Skipped(why) => (EmbeddingStatus::Skipped, None, None, Some((*why).into())),
        };
        Self {
            trial_id,
            embedding_status,
            vector_b64: Nullable(vector.map(|vector| encode_vector(vector.iter().copied()))),
            dtype: "float32".into(),
            encoding: "float32le_base64".into(),
            dimensions: vector.map(Vec::len),
            error,
            skip_reason,
            embed_text_sha256: Some(Digest::of_bytes(text.text.as_bytes()).to_string()),
            embed_text_truncated: text.truncation_reason().is_some(),
            embed_text_original_chars: text.original_chars,
            embed_text_final_chars: text.final_chars,
            truncation_reason: Nullable(text.truncation_reason().map(String::from)),
        }
    }

    pub(crate) fn vector(&self) -> Option<Vec<f32>> {
        decode_vector(self.vector_b64.0.as_ref()?)
    }
}

/// What one batch's embeddings cost, and who made them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct EmbeddingCalls {
    pub(crate) usage: Usage,
    pub(crate) models: Vec<String>,
    pub(crate) generation_ids: Vec<String>,
}
