//! Watching answers stop being new.

mod clusters;
mod screen;

use std::collections::HashSet;

use runtally_canon::Checksum;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::clusters::{Assignment, ClusterState};
use self::clusters::{ClusterFigures, ClusterSettings, Clusters};
use self::screen::{Exact, UnitRows};
use crate::config::{ClusterMode, CountRule, StopMode, StopPolicy};
use crate::json::Nullable;
use crate::{Config, Error, ErrorKind, Result};

/// What a [`Monitor`] looks for. It comes from a [`Config`], or from JSON with the same names.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct MonitorSettings {
    novelty_threshold: f64,
    k_min: usize,
    #[serde(default)]
    k_min_count_rule: CountRule,
    stop_mode: StopMode,
    stop_policy: Option<StopPolicy>,
    clustering: Option<ClusterSettings>,
}

impl From<&Config> for MonitorSettings {
    fn from(Config { execution, measurement, .. }: &Config) -> Self {
        let clustering = Some(measurement.clustering)
            .filter(|it| it.enabled && it.stop_mode != ClusterMode::Disabled);
        Self {
            novelty_threshold: measurement.novelty_threshold,
            k_min: execution.k_min,
            k_min_count_rule: execution.k_min_count_rule,
            stop_mode: execution.stop_mode,
            stop_policy: execution.stop_policy,
            clustering: clustering.map(|it| ClusterSettings {
                tau: it.tau,
                centroid_update_rule: it.centroid_update_rule,
                cluster_limit: it.cluster_limit,
            }),
        }
    }
}

/// The state after one batch: a line of `convergence_trace.jsonl`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TraceRecord {
    pub(crate) batch_number: usize,
    pub(crate) k_attempted: usize,
    pub(crate) k_eligible: usize,
    has_eligible_in_batch: bool,
    novelty_rate: Nullable<f64>,
    mean_max_sim_to_prior: Nullable<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) recorded_at: Option<String>,
    stop: Stop,
    #[serde(flatten)]
    clusters: Option<ClusterFigures>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Stop {
    mode: StopMode,
    would_stop: bool,
    should_stop: bool,
    stop_reason: Option<String>,
}

impl TraceRecord {
    pub(crate) fn without_time(self) -> Self {
        Self { recorded_at: None, ..self }
    }

    /// How many trials have been made so far.
    pub fn k_attempted(&self) -> usize {
        self.k_attempted
    }

    /// The share of the batch's measured trials that were unlike all before them.
    pub fn novelty_rate(&self) -> Option<f64> {
        self.novelty_rate.0
    }

    /// The mean of each one's greatest cosine to an earlier trial.
    pub fn mean_max_sim_to_prior(&self) -> Option<f64> {
        self.mean_max_sim_to_prior.0
    }

    /// Whether the run has converged, and its mode makes it stop.
    pub fn should_stop(&self) -> bool {
        self.stop.should_stop
    }

    /// Its figures by name, without those that this batch lacks.
    pub fn figures(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let clusters = self.clusters.as_ref();
        let figures = [
            ("novelty_rate", self.novelty_rate()),
            ("mean_max_sim_to_prior", self.mean_max_sim_to_prior()),
            ("k_eligible", Some(self.k_eligible as f64)),
            ("cluster_count", clusters.map(|it| it.cluster_count as f64)),
            ("entropy", clusters.map(|it| it.entropy)),
        ];
        figures.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }
}

/// The last figures of a run, as `aggregates.json` has them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Aggregates {
    schema_version: String,
    pub(crate) k_attempted: usize,
    pub(crate) k_eligible: usize,
    novelty_rate: Nullable<f64>,
    mean_max_sim_to_prior: Nullable<f64>,
    cluster_count: Nullable<usize>,
    entropy: Nullable<f64>,
    incomplete: bool,
}

/// Measures each batch against all the trials before it. Its results are the same on every CPU.
#[derive(Debug, Clone)]
pub struct Monitor {
    settings: MonitorSettings,
    /// Each distinct vector, once.
    seen: Vec<Exact<f32>>,
    units: UnitRows,
    checksums: HashSet<Checksum>,
    clusters: Option<Clusters>,
    streak: usize,
    last: Option<TraceRecord>,
}

impl Monitor {
    /// A monitor that has seen nothing.
    pub fn new(settings: MonitorSettings) -> Self {
        let (seen, units, checksums, streak, last) = Default::default();
        Self {
            settings,
            seen,
            units,
            checksums,
            clusters: settings.clustering.map(Clusters::new),
            streak,
            last,
        }
    }

    /// The length of its vectors, once it has one.
    pub fn dimensions(&self) -> Option<usize> {
        self.seen.first().map(|first| first.values.len())
    }

    /// The last batch's record.
    pub fn last(&self) -> Option<&TraceRecord> {
        self.last.as_ref()
    }

    /// Takes the next trials' vectors, with `None` for a trial that is not eligible.
    pub fn observe(
        &mut self,
        batch: Vec<Option<Vec<f32>>>,
    ) -> Result<(TraceRecord, Vec<Assignment>)> {
        let (batch_number, first_id, eligible_before) = self
            .last
            .as_ref()
            .map_or((0, 0, 0), |last| (last.batch_number + 1, last.k_attempted, last.k_eligible));
        let k_attempted = first_id + batch.len();
        let trials: Vec<_> = (first_id..)
            .zip(batch)
            .filter_map(|(id, vector)| Some((id, Exact::new(vector?))))
            .collect();
        let (dimensions, mut units) = (
            self.dimensions().or(trials.first().map(|(_, first)| first.values.len())),
            UnitRows::default(),
        );
        for (row, (id, vector)) in trials.iter().enumerate() {
            if vector.values.is_empty()
                || Some(vector.values.len()) != dimensions
                || !vector.values.iter().all(|value| value.is_finite())
            {
                return Err(Error::new(
                    ErrorKind::InvalidVector,
                    format!("the vector of trial {id} is not finite, or has another length"),
                ));
            }
            units.set(row, vector);
        }

        let nearest = self.nearest_earlier(&trials, &units);
        let mean = |sum: f64| (!trials.is_empty()).then(|| sum / trials.len() as f64);
        let novelty = mean(
            nearest.iter().filter(|cosine| **cosine < self.settings.novelty_threshold).count()
                as f64,
        );
        let (similarity, k_eligible) = (
            mean(nearest.iter().fold(0.0, |sum, cosine| sum + cosine)),
            eligible_before + trials.len(),
        );
        let counted = if self.settings.k_min_count_rule == CountRule::KEligible {
            k_eligible
        } else {
            k_attempted
        };
        let (assignments, clusters) =
            self.clusters.as_mut().map(|all| all.add(&trials, &units, batch_number)).unzip();
        let record = TraceRecord {
            batch_number,
            k_attempted,
            k_eligible,
            has_eligible_in_batch: !trials.is_empty(),
            novelty_rate: Nullable(novelty),
            mean_max_sim_to_prior: Nullable(similarity),
            recorded_at: None,
            stop: self.judge(novelty.zip(similarity).filter(|_| counted >= self.settings.k_min)),
            clusters,
        };
        Ok((self.last.insert(record).clone(), assignments.unwrap_or_default()))
    }

    /// Each trial's greatest cosine to any before it, and at least 0.
    fn nearest_earlier(&mut self, trials: &[(usize, Exact<f32>)], units: &UnitRows) -> Vec<f64> {
        let mut earlier = Vec::new();
        for (_, vector) in trials {
            earlier.push(self.seen.len());
            let bytes: Vec<_> =
                vector.values.iter().flat_map(|value| value.to_le_bytes()).collect();
            if self.checksums.insert(Checksum::of(&[&bytes])) {
                self.units.set(self.seen.len(), vector);
                self.seen.push(vector.clone());
            }
        }
        let scored = trials.iter().zip(self.units.scores(units)).zip(earlier);
        scored
            .map(|(((_, vector), scores), earlier)| {
                self.units
                    .candidates(&scores[..earlier])
                    .map(|row| self.seen[row].cosine(vector))
                    .fold(0.0, f64::max)
            })
            .collect()
    }

    fn judge(&mut self, figures: Option<(f64, f64)>) -> Stop {
        let (policy, mode) =
            (self.settings.stop_policy.unwrap_or_default(), self.settings.stop_mode);
        let qualifies = figures.is_some_and(|(novelty, similarity)| {
            novelty <= policy.novelty_epsilon && similarity >= policy.similarity_threshold
        });
        self.streak = if qualifies { self.streak + 1 } else { 0 };
        let would_stop = self.streak >= policy.patience;
        Stop {
            mode,
            would_stop,
            should_stop: would_stop && mode == StopMode::Enforcer,
            stop_reason: would_stop.then(|| "converged".into()),
        }
    }

    /// The figures so far, for a run that is or is not `incomplete`.
    pub fn aggregates(&self, incomplete: bool) -> Aggregates {
        let (last, clusters) = (self.last(), self.last().and_then(|last| last.clusters.as_ref()));
        Aggregates {
            schema_version: crate::SCHEMA_VERSION.into(),
            k_attempted: last.map_or(0, |last| last.k_attempted),
            k_eligible: last.map_or(0, |last| last.k_eligible),
            novelty_rate: Nullable(last.and_then(TraceRecord::novelty_rate)),
            mean_max_sim_to_prior: Nullable(last.and_then(TraceRecord::mean_max_sim_to_prior)),
            cluster_count: Nullable(clusters.map(|it| it.cluster_count)),
            entropy: Nullable(clusters.map(|it| it.entropy)),
            incomplete,
        }
    }

    /// The clusters so far, if clustering is on.
    pub fn cluster_state(&self) -> Option<ClusterState> {
        let excluded = self.last().map_or(0, |last| last.k_attempted - last.k_eligible);
        self.clusters.as_ref().map(|clusters| clusters.state(excluded))
    }
}
