//! Reading and checking a config.

mod objection;
mod types;

use std::collections::HashSet;
use std::num::NonZeroUsize;

use runtally_text::Json;
use serde_json::Value;

use self::types::MAX_TRIALS;
pub(crate) use self::types::{
    Algorithm, CatalogStatus, CentroidRule, ClusterMode, CountRule, DebatePrompts, Decode,
    DecodeRanges, Drawn, EmbedSource, EmbedStrategy, Prompt, StopMode, StopPolicy,
};
pub use self::types::{Config, DecisionContract, ProtocolType, Sampling, Seed};
use crate::{Error, Result, json};

impl Config {
    /// Reads a config file in any common encoding, and checks it.
    pub fn read(file: impl std::io::Read) -> Result<Self> {
        let json = Json::from_reader(file).map_err(Error::config)?;
        let mut json = serde_json::to_value(json).map_err(Error::config)?;
        if let Some(fields) = json.as_object_mut() {
            fields.remove("$schema");
        }
        Self::from_json(json)
    }

    /// A small study of `question`, with a yes-or-no contract and clustering.
    pub fn quickstart(question: &str) -> Result<Self> {
        let mut json: Value =
            serde_json::from_str(include_str!("quickstart.json")).map_err(Error::config)?;
        json["question"]["text"] = question.trim().into();
        Self::from_json(json)
    }

    fn from_json(json: Value) -> Result<Self> {
        let validator = jsonschema::validator_for(schemars::schema_for!(Self).as_value())
            .map_err(Error::config)?;
        let problems: Vec<_> =
            validator.iter_errors(&json).take(5).map(|error| objection::describe(&error)).collect();
        if !problems.is_empty() {
            return Err(Error::config(problems.join("; ")));
        }
        let config: Self = serde_json::from_value(whole_numbers(json)).map_err(Error::config)?;
        config.sampling.check().map(|()| config)
    }

    /// The config as the text of a file.
    pub fn to_json(&self) -> Result<String> {
        json::pretty(self)
    }

    /// What is allowed, but unlikely to be meant.
    pub fn warnings(&self) -> Vec<String> {
        let schema = self.protocol.decision_contract.as_ref().and_then(|it| it.schema.as_ref());
        let fields = schema.and_then(|schema| schema.get("properties"));
        let lacks_decision = fields.is_some_and(|fields| fields.get("decision").is_none());
        let warning =
            "the decision contract has no `decision`, and an answer without one breaks it";
        lacks_decision.then(|| warning.into()).into_iter().collect()
    }

    /// The question.
    pub fn question(&self) -> &str {
        &self.question.text
    }

    /// The most trials that a run makes.
    pub fn max_trials(&self) -> usize {
        self.execution.k_max
    }

    /// The folder that it names for its runs.
    pub fn runs_dir(&self) -> &std::path::Path {
        self.output.runs_dir.as_ref()
    }

    /// Every model that a run may call, the embedding model last.
    pub fn models(&self) -> impl Iterator<Item = &str> {
        let drawn = self.sampling.models.iter().filter(|model| model.weight > 0.0);
        drawn.map(|model| model.model.as_str()).chain([self.measurement.embedding_model.as_str()])
    }

    /// Runs this many trials of a batch at once.
    #[must_use]
    pub fn with_workers(mut self, workers: NonZeroUsize) -> Self {
        self.execution.workers = workers.get();
        self
    }

    /// Has the server hold each answer to the decision contract. That changes how answers are
    /// distributed, so a trial that the server rejects for it fails, and is not asked again without.
    #[must_use]
    pub fn with_structured_output(mut self) -> Self {
        self.protocol.structured_output = Some(true);
        self
    }

    /// Plans this many trials, up to a million.
    pub fn with_max_trials(mut self, trials: NonZeroUsize) -> Result<Self> {
        self.execution.k_max = trials.get();
        (trials.get() <= MAX_TRIALS)
            .then_some(self)
            .ok_or_else(|| Error::config("a run has at most a million trials"))
    }
}

/// JSON Schema counts `12.0` as an integer, and serde does not.
fn whole_numbers(json: Value) -> Value {
    match json {
        Value::Array(items) => items.into_iter().map(whole_numbers).collect(),
        Value::Object(fields) => Value::Object(
            fields.into_iter().map(|(key, value)| (key, whole_numbers(value))).collect(),
        ),
        other => other
            .to_string()
            .strip_suffix(".0")
            .and_then(|whole| whole.parse::<u64>().ok())
            .map_or(other, Value::from),
    }
}

impl Sampling {
    pub(crate) fn check(&self) -> Result<()> {
        let lists: [(_, Vec<_>); 3] = [
            ("models", self.models.iter().map(|it| (&it.model, it.weight)).collect()),
            ("personas", self.personas.iter().map(|it| (&it.id, it.weight)).collect()),
            ("protocols", self.protocols.iter().map(|it| (&it.id, it.weight)).collect()),
        ];
        for (name, list) in lists {
            let (total, mut seen) =
                (list.iter().map(|(_, weight)| weight).sum::<f64>(), HashSet::new());
            if !(total > 0.0 && total.is_finite()) || list.iter().any(|(_, weight)| *weight < 0.0) {
                return Err(Error::config(format!(
                    "sampling.{name}: no weight may be negative, and one must be above 0"
                )));
            }
            // A plan names a prompt by its id alone.
            if let Some((id, _)) = list.iter().find(|(id, _)| name != "models" && !seen.insert(id))
            {
                return Err(Error::config(format!("sampling.{name}: {id} is listed twice")));
            }
        }
        let Some(DecodeRanges {
            temperature,
            top_p,
            max_tokens,
            presence_penalty,
            frequency_penalty,
        }) = self.decode
        else {
            return Ok(());
        };
        let reals = [temperature, top_p, presence_penalty, frequency_penalty];
        if reals.into_iter().flatten().any(Drawn::runs_backwards)
            || max_tokens.is_some_and(Drawn::runs_backwards)
        {
            return Err(Error::config("sampling.decode: a range's min is above its max"));
        }
        Ok(())
    }
}

impl<T: PartialOrd> Drawn<T> {
    fn runs_backwards(self) -> bool {
        matches!(self, Self::Range { min, max } if min > max)
    }
}
