use runtally_llm::ModelCatalog;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::ClusterMode;
use crate::{Config, Error, ErrorKind, Result};

/// What a run will not put up with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "the contract records these as flags")]
pub struct Policy {
    /// Refuses, rather than warns of, models whose behaviour may not be repeatable.
    pub strict: bool,
    /// Accepts models on a free tier.
    pub allow_free: bool,
    /// Accepts names that a provider may point at another model.
    pub allow_aliased: bool,
    /// Accepts models that are not in the catalog.
    pub allow_unknown: bool,
    /// What an answer that breaks the decision contract does.
    pub contract_failure_policy: ContractFailure,
}

/// What an answer that breaks the decision contract does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ContractFailure {
    /// It is measured by its raw text, and counted in the report.
    #[default]
    Warn,
    /// It is not measured, and is no outcome.
    Exclude,
    /// It ends the run after its batch.
    Fail,
}

impl Policy {
    /// The warnings about `config`. Under strict policy, one about a model is an error.
    pub fn check(&self, config: &Config, catalog: &ModelCatalog) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for slug in config.models() {
            let known = catalog.find(slug);
            let doubts = [
                (catalog.is_free(slug) && !self.allow_free, "is on a free tier", "free"),
                (
                    known.is_some_and(|model| model.is_aliased) && !self.allow_aliased,
                    "is an alias, which may change",
                    "aliased",
                ),
                (known.is_none() && !self.allow_unknown, "is not in the catalog", "unknown"),
            ];
            let doubts = doubts.into_iter().filter(|(applies, ..)| *applies);
            warnings.extend(
                doubts.map(|(_, why, flag)| format!("{slug} {why} (--allow-{flag} accepts that)")),
            );
        }
        if self.strict && !warnings.is_empty() {
            return Err(Error::new(
                ErrorKind::PolicyRefused,
                format!("strict policy refuses: {}", warnings.join("; ")),
            ));
        }
        if config.measurement.clustering.stop_mode == ClusterMode::Enforced {
            warnings.push(
                "no cluster figure stops a run, so clustering's `enforced` acts as `advisory`"
                    .into(),
            );
        }
        if config.execution.k_min > config.execution.k_max {
            warnings.push("k_min is above k_max, so the run cannot converge".into());
        }
        Ok(warnings)
    }
}
