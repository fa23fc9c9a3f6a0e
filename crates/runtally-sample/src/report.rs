use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::records::{ParsedRecord, Trial};
use crate::{ContractFailure, RunDirectory, StopReason, TraceRecord, TrialStatus};

/// The normal quantile of a 95% interval.
const Z: f64 = 1.959_963_984_540_054;

/// What a reader of any report should keep in mind.
const CAVEATS: [&str; 3] = [
    "This describes how the answers are distributed, not which of them is right.",
    "The intervals take trials to be independent draws under this config and this way of measuring; stopping early makes them approximate.",
    "Convergence means that new answers resembled earlier ones. It is a sign of stability, not a guarantee.",
];

/// What a run found. It displays as `receipt.txt`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The run's id.
    pub run_id: String,
    /// The question.
    pub question: String,
    /// Whether the answers came from the mock.
    pub mock: bool,
    /// Why the run is not going on.
    pub stop_reason: StopReason,
    /// Whether it stopped before it was done.
    pub incomplete: bool,
    /// The trials planned.
    pub k_planned: usize,
    /// The trials made.
    pub k_attempted: usize,
    /// The trials that were measured.
    pub k_eligible: usize,
    /// How many trials ended in each way.
    pub statuses: BTreeMap<TrialStatus, usize>,
    /// The first failed trial's error.
    pub first_error: Option<String>,
    /// How many answers could not be embedded.
    pub embedding_failures: usize,
    /// Why the first of them could not.
    pub first_embedding_error: Option<String>,
    /// How many answers broke the decision contract.
    pub contract_failures: usize,
    /// The outcomes, the commonest first.
    pub outcomes: Vec<Share>,
    /// The outcomes of each model.
    pub by_model: Vec<Slice>,
    /// The outcomes of each persona.
    pub by_persona: Vec<Slice>,
    /// The clusters, the largest first.
    pub clusters: Vec<ClusterExample>,
    /// The state after each batch.
    pub convergence: Vec<TraceRecord>,
    /// The tokens used, embeddings included.
    pub total_tokens: u64,
    /// What the run cost, in dollars, if that is known. It includes an unfinished batch's calls,
    /// unless the run was killed.
    pub cost_usd: Option<f64>,
    /// Whether some call was charged its worst case, or had no price.
    pub cost_is_estimated: bool,
    /// What the figures must not be taken to mean.
    pub caveats: &'static [&'static str],
}

/// How often an outcome came up.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Share {
    /// The outcome.
    pub outcome: String,
    /// The trials that had it.
    pub count: usize,
    /// Their share of the trials that had any.
    pub share: f64,
    /// The lower end of its 95% Wilson interval.
    pub low: f64,
    /// The upper end.
    pub high: f64,
}

/// The outcomes of the trials with one model or persona.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Slice {
    /// The model or the persona.
    pub name: String,
    /// Its outcomes, the commonest first.
    pub outcomes: Vec<Share>,
}

/// A cluster, with the text that began it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ClusterExample {
    /// The cluster.
    pub cluster_id: usize,
    /// Its number of trials.
    pub size: usize,
    /// Its first trial's measured text.
    pub example: String,
}

impl Share {
    /// `count` of `total` trials.
    pub fn new(outcome: &str, count: usize, total: usize) -> Self {
        let (n, share) = (total as f64, count as f64 / total as f64);
        let margin = Z * (share * (1.0 - share) / n + Z * Z / (4.0 * n * n)).sqrt();
        let [low, high] = [-margin, margin].map(|margin| {
            ((share + Z * Z / (2.0 * n) + margin) / (1.0 + Z * Z / n)).clamp(0.0, 1.0)
        });
        Self { outcome: outcome.into(), count, share, low: low.min(share), high: high.max(share) }
    }
}

fn tally<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    items.fold(BTreeMap::new(), |mut counts, item| {
        *counts.entry(item).or_default() += 1;
        counts
    })
}

fn shares<'a>(answers: impl Iterator<Item = &'a (&'a Trial, &'a ParsedRecord)>) -> Vec<Share> {
    let counts = tally(answers.map(|(_, record)| &record.parsed.outcome));
    let mut shares: Vec<_> = counts
        .iter()
        .map(|(outcome, count)| Share::new(outcome, *count, counts.values().sum()))
        .collect();
    shares.sort_by_key(|share| std::cmp::Reverse(share.count));
    shares
}

impl RunDirectory {
    /// Summarises the run.
    pub fn report(&self) -> Report {
        let (manifest, pairs) = (&self.manifest, self.trials.iter().zip(&self.parsed));
        let is_broken =
            |(trial, record): &(&Trial, &ParsedRecord)| self.config.is_broken_by(trial, record);
        let excludes = manifest.policy.contract_failure_policy == ContractFailure::Exclude;
        let answers: Vec<_> = pairs
            .clone()
            .filter(|pair| !(pair.1.parsed.outcome.is_empty() || excludes && is_broken(pair)))
            .collect();
        let slices = |key: fn(&Trial) -> &String| {
            let slice = |name: &String| Slice {
                name: name.clone(),
                outcomes: shares(answers.iter().filter(|(trial, _)| key(trial) == name)),
            };
            tally(answers.iter().map(|(trial, _)| key(trial))).into_keys().map(slice).collect()
        };
        let sizes = tally(self.assignments.iter().map(|assignment| assignment.cluster_id));
        let mut clusters: Vec<_> = self
            .assignments
            .iter()
            .filter(|it| it.is_exemplar)
            .map(|first| {
                let example = self
                    .parsed
                    .get(first.trial_id)
                    .map(|record| record.parsed.embed_text.clone())
                    .unwrap_or_default();
                ClusterExample {
                    cluster_id: first.cluster_id,
                    size: sizes[&first.cluster_id],
                    example,
                }
            })
            .collect();
        clusters.sort_by_key(|cluster| std::cmp::Reverse(cluster.size));

        let usage = self.usage().totals;
        let charged = manifest.runtally.as_ref().and_then(|own| own.charged);
        let cost = charged.map(|charged| charged.cost.get() as f64 / 1e9).or(usage.cost);
        let cost_is_estimated = usage.is_estimated || charged.is_some_and(|it| it.is_estimated);
        let mut embedding_errors = self.embeddings.iter().filter_map(|it| it.error.as_ref());
        Report {
            run_id: manifest.run_id.clone(),
            question: self.config.question().into(),
            mock: manifest.mock,
            stop_reason: manifest.stop_reason,
            incomplete: manifest.incomplete,
            k_planned: self.config.execution.k_max,
            k_attempted: self.trials.len(),
            k_eligible: self.trace.last().map_or(0, |last| last.k_eligible),
            statuses: tally(self.trials.iter().map(|trial| trial.status)),
            first_error: self
                .trials
                .iter()
                .find_map(|trial| Some(trial.error.as_ref()?.message.clone())),
            embedding_failures: embedding_errors.clone().count(),
            first_embedding_error: embedding_errors.next().cloned(),
            contract_failures: pairs.filter(is_broken).count(),
            outcomes: shares(answers.iter()),
            by_model: slices(|trial| &trial.planned.assigned_config.model),
            by_persona: slices(|trial| &trial.planned.assigned_config.persona),
            clusters,
            convergence: self.trace.clone(),
            total_tokens: usage.total_tokens,
            cost_usd: cost.filter(|cost| *cost > 0.0 || !cost_is_estimated),
            cost_is_estimated,
            caveats: &CAVEATS,
        }
    }
}

impl Report {
    /// Why it has measured nothing, if it has not.
    pub fn failure(&self) -> Option<Failure> {
        match (self.statuses.get(&TrialStatus::Success), self.k_eligible) {
            (None | Some(0), _) => Some(Failure::AllTrialsFailed),
            (_, 0) => Some(Failure::NothingMeasured),
            _ => None,
        }
    }

    /// The headline facts, each with its label.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let failed = self.k_attempted - self.statuses.get(&TrialStatus::Success).unwrap_or(&0);

        let facts = [
            ("run", Some(self.run_id.clone())),
            ("question", Some(self.question.clone())),
            (
                "provider",
                self.mock.then(|| "the mock: these answers say nothing about any model".into()),
            ),
            (
                "stopped",
                Some(format!(
                    "{}{}",
                    self.stop_reason.as_str(),
                    if self.incomplete { " (incomplete)" } else { "" }
                )),
            ),
            (
                "trials",
                Some(format!(
                    "{} made of {} planned, {} measured",
                    self.k_attempted, self.k_planned, self.k_eligible
                )),
            ),
            (
                "failed",
                self.first_error.as_ref().map(|error| format!("{failed}, the first with: {error}")),
            ),
            (
                "not embedded",
                (self.first_embedding_error.as_ref())
                    .map(|error| format!("{}, the first with: {error}", self.embedding_failures)),
            ),
            (
                "broke the contract",
                (self.contract_failures > 0).then(|| self.contract_failures.to_string()),
            ),
            ("cost", Some(self.cost())),
        ];
        facts.into_iter().filter_map(|(label, fact)| Some((label, fact?))).collect()
    }

    fn cost(&self) -> String {
        let amount = self.cost_usd.map_or("unknown".into(), |cost| format!("${cost:.6}"));
        let remarks = [
            (self.incomplete, " in whole batches"),
            (self.mock, ", at pretend prices"),
            (
                self.cost_is_estimated && self.cost_usd.is_some(),
                "; an estimate, since some calls had no price or reported no usage",
            ),
        ];
        let remarks: String =
            remarks.into_iter().filter_map(|(applies, text)| applies.then_some(text)).collect();
        format!("{amount}, with {} tokens{remarks}", self.total_tokens)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.facts().iter().try_for_each(|(label, fact)| {
            writeln!(f, "{label}: {}", fact.replace(char::is_control, " "))
        })
    }
}

/// Why a complete study says nothing about any model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failure {
    /// No trial got an answer.
    AllTrialsFailed,
    /// No answer could be compared with the others.
    NothingMeasured,
}

impl Failure {
    /// The cause as a stable word.
    pub fn code(self) -> &'static str {
        match self {
            Self::AllTrialsFailed => "all_trials_failed",
            Self::NothingMeasured => "nothing_measured",
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match self {
            Self::AllTrialsFailed => "every trial failed",
            Self::NothingMeasured => "no answer could be measured",
        };
        write!(f, "{cause}, so this study says nothing about any model")
    }
}
