//! The shape of a config. These comments are also the descriptions in its JSON Schema.

use runtally_llm::Decoding;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(super) const MAX_TRIALS: usize = 1_000_000;

/// Declares a part of the config, which refuses unknown keys so that a misspelt one is not lost.
macro_rules! part {
    ($($item:item)+) => {$(
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields, rename_all = "snake_case")]
        $item
    )+};
}

part! {
    /// What a study asks, of whom, how often, and how it measures the answers.
    pub struct Config {
        #[serde(rename = "_readme")]
        pub(crate) readme: Option<String>,
        pub(crate) template_id: Option<String>,
        pub(crate) display_name: Option<String>,
        pub(crate) description: Option<String>,
        #[schemars(extend("const" = crate::SCHEMA_VERSION))]
        pub(crate) schema_version: String,
        pub(crate) run: RunSettings,
        pub(crate) question: Question,
        pub(crate) sampling: Sampling,
        pub(crate) protocol: Protocol,
        pub(crate) execution: Execution,
        pub(crate) measurement: Measurement,
        pub(crate) output: Output,
    }

    pub(crate) struct RunSettings {
        /// Replaced when a run starts.
        #[serde(default)]
        pub(crate) run_id: String,
        pub(crate) seed: Seed,
    }

    /// What a plan is drawn from.
    #[serde(untagged)]
    pub enum Seed {
        /// A number.
        Number(u64),
        /// Any text.
        Text(String),
    }

    pub(crate) struct Question {
        #[schemars(length(min = 1))]
        pub(crate) text: String,
        pub(crate) question_id: Option<String>,
        pub(crate) source: Option<String>,
    }

    /// What each trial draws from.
    pub struct Sampling {
        #[schemars(length(min = 1))]
        pub(crate) models: Vec<WeightedModel>,
        #[schemars(length(min = 1))]
        pub(crate) personas: Vec<Persona>,
        #[schemars(length(min = 1))]
        pub(crate) protocols: Vec<ProtocolText>,
        pub(crate) instruments: Option<Vec<Instrument>>,
        pub(crate) decode: Option<DecodeRanges>,
    }

    pub(crate) struct WeightedModel {
        #[schemars(length(min = 1))]
        pub(crate) model: String,
        #[schemars(range(min = 0))]
        pub(crate) weight: f64,
        pub(crate) catalog_status: Option<CatalogStatus>,
    }

    pub(crate) enum CatalogStatus {
        Known,
        UnknownToCatalog,
    }

    /// A persona of the prompt bank, or your own if it has a `text`.
    pub(crate) struct Persona {
        #[serde(rename = "persona")]
        pub(crate) id: String,
        #[schemars(range(min = 0))]
        pub(crate) weight: f64,
        pub(crate) sha256: Option<String>,
        pub(crate) text: Option<String>,
    }

    /// Instructions for an independent trial, of the prompt bank or your own.
    pub(crate) struct ProtocolText {
        #[serde(rename = "protocol")]
        pub(crate) id: String,
        #[schemars(range(min = 0))]
        pub(crate) weight: f64,
        pub(crate) sha256: Option<String>,
        pub(crate) text: Option<String>,
    }

    /// Text that ends every independent trial's system message.
    pub(crate) struct Instrument {
        #[serde(rename = "instrument")]
        pub(crate) id: String,
        pub(crate) sha256: Option<String>,
        pub(crate) text: Option<String>,
    }

    #[derive(Copy)]
    pub(crate) struct DecodeRanges {
        pub(crate) temperature: Option<Drawn<f64>>,
        pub(crate) top_p: Option<Drawn<f64>>,
        pub(crate) max_tokens: Option<Drawn<u32>>,
        pub(crate) presence_penalty: Option<Drawn<f64>>,
        pub(crate) frequency_penalty: Option<Drawn<f64>>,
    }

    /// A fixed value, or a range that each trial draws from.
    #[derive(Copy)]
    #[serde(untagged)]
    pub(crate) enum Drawn<T> {
        Fixed(T),
        Range { min: T, max: T },
    }

    pub(crate) struct Protocol {
        #[serde(rename = "type")]
        pub(crate) kind: ProtocolType,
        pub(crate) timeouts: Timeouts,
        pub(crate) decision_contract: Option<DecisionContract>,
        /// Whether the server is given the contract's schema, to hold each answer to it.
        pub(crate) structured_output: Option<bool>,
        pub(crate) prompts: Option<DebatePrompts>,
    }

    /// How a trial gets its answer.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum ProtocolType {
        /// One call.
        Independent,
        /// A proposal, a critique, and the proposer's final answer.
        DebateV1,
    }

    #[derive(Copy)]
    pub(crate) struct Timeouts {
        #[schemars(range(min = 1))]
        pub(crate) per_call_timeout_ms: u64,
        /// For the turns of a debate.
        pub(crate) per_call_max_retries: u32,
        #[schemars(range(min = 1))]
        pub(crate) total_trial_timeout_ms: u64,
    }

    /// The JSON that an answer must be: of the prompt bank, or your own if it has a `schema`.
    pub struct DecisionContract {
        pub(crate) id: String,
        pub(crate) sha256: Option<String>,
        pub(crate) schema: Option<serde_json::Value>,
        pub(crate) embed_text_source: Option<EmbedSource>,
        #[schemars(range(min = 1))]
        pub(crate) rationale_max_chars: Option<usize>,
        pub(crate) description: Option<String>,
    }

    #[derive(Copy, Eq)]
    pub(crate) enum EmbedSource {
        Decision,
        Rationale,
        RawContent,
    }

    pub(crate) struct DebatePrompts {
        pub(crate) proposer_system: Prompt,
        pub(crate) critic_system: Prompt,
        pub(crate) proposer_final_system: Prompt,
    }

    pub(crate) struct Prompt {
        pub(crate) id: String,
        pub(crate) sha256: Option<String>,
        pub(crate) text: Option<String>,
    }

    pub(crate) struct Execution {
        #[schemars(range(min = 1, max = MAX_TRIALS))]
        pub(crate) k_max: usize,
        #[schemars(range(min = 1))]
        pub(crate) batch_size: usize,
        /// How many trials of a batch run at once.
        #[schemars(range(min = 1))]
        pub(crate) workers: usize,
        /// A tighter limit on each attempt than the protocol's.
        #[schemars(range(min = 1))]
        pub(crate) timeout_ms: Option<u64>,
        pub(crate) retry_policy: RetryPolicy,
        pub(crate) stop_policy: Option<StopPolicy>,
        pub(crate) stop_mode: StopMode,
        pub(crate) k_min: usize,
        pub(crate) k_min_count_rule: CountRule,
    }

    #[derive(Copy)]
    pub(crate) struct RetryPolicy {
        /// For independent trials and for embeddings.
        pub(crate) max_retries: u32,
        pub(crate) backoff_ms: Option<u64>,
    }

    #[derive(Copy)]
    pub(crate) struct StopPolicy {
        #[schemars(range(min = 0, max = 1))]
        pub(crate) novelty_epsilon: f64,
        #[schemars(range(min = 0, max = 1))]
        pub(crate) similarity_threshold: f64,
        #[schemars(range(min = 1))]
        pub(crate) patience: usize,
    }

    #[derive(Copy, Eq)]
    pub(crate) enum StopMode {
        Advisor,
        Enforcer,
    }

    #[derive(Copy, Default)]
    pub(crate) enum CountRule {
        #[default]
        KEligible,
        KAttempted,
    }

    pub(crate) struct Measurement {
        #[schemars(length(min = 1))]
        pub(crate) embedding_model: String,
        #[schemars(range(min = 1))]
        pub(crate) embedding_max_chars: Option<usize>,
        pub(crate) embed_text_strategy: EmbedStrategy,
        #[schemars(range(min = 0, max = 1))]
        pub(crate) novelty_threshold: f64,
        pub(crate) clustering: Clustering,
    }

    #[derive(Copy, Eq)]
    pub(crate) enum EmbedStrategy {
        OutcomeOnly,
        /// A trial without an outcome is measured by whatever else the model said, such as a refusal.
        OutcomeOrRawAssistant,
    }

    #[derive(Copy)]
    pub(crate) struct Clustering {
        pub(crate) enabled: bool,
        pub(crate) algorithm: Algorithm,
        #[schemars(range(min = 0, max = 1))]
        pub(crate) tau: f64,
        pub(crate) centroid_update_rule: CentroidRule,
        #[schemars(range(min = 1))]
        pub(crate) cluster_limit: usize,
        pub(crate) stop_mode: ClusterMode,
    }

    #[derive(Copy)]
    pub(crate) enum Algorithm {
        OnlineLeader,
    }

    #[derive(Copy, Eq)]
    pub(crate) enum CentroidRule {
        FixedLeader,
        IncrementalMean,
    }

    #[derive(Copy, Eq)]
    pub(crate) enum ClusterMode {
        Disabled,
        Advisory,
        Enforced,
    }

    pub(crate) struct Output {
        pub(crate) runs_dir: String,
    }
}

impl std::fmt::Display for Seed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

impl Default for StopPolicy {
    fn default() -> Self {
        Self { novelty_epsilon: 0.1, similarity_threshold: 0.85, patience: 2 }
    }
}

/// The decoding settings that one trial drew.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Decode {
    pub(crate) temperature: Option<f64>,
    pub(crate) top_p: Option<f64>,
    pub(crate) max_tokens: Option<u64>,
    pub(crate) presence_penalty: Option<f64>,
    pub(crate) frequency_penalty: Option<f64>,
}

impl From<Decode> for Decoding {
    fn from(drawn: Decode) -> Self {
        let mut decoding = Self::default();
        (decoding.temperature, decoding.top_p, decoding.max_tokens) =
            (drawn.temperature, drawn.top_p, drawn.max_tokens);
        (decoding.presence_penalty, decoding.frequency_penalty) =
            (drawn.presence_penalty, drawn.frequency_penalty);
        decoding
    }
}
