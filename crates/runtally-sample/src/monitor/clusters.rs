//! Online leader clustering.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::screen::{Exact, UnitRows, narrow};
use crate::config::{Algorithm, CentroidRule};
use crate::json::encode_vector;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ClusterSettings {
    pub(crate) tau: f64,
    pub(crate) centroid_update_rule: CentroidRule,
    pub(crate) cluster_limit: usize,
}

/// The cluster that a trial went to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Assignment {
    /// The trial.
    pub trial_id: usize,
    /// The cluster, numbered in the order of discovery.
    pub cluster_id: usize,
    /// The cosine to its centroid; 1 for a new cluster.
    pub similarity: f64,
    /// Whether the trial began the cluster.
    pub is_exemplar: bool,
    /// Whether it joined only because no further cluster was allowed.
    pub forced: bool,
    /// The trial's batch.
    pub batch_number: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ClusterFigures {
    pub(crate) cluster_count: usize,
    new_clusters_this_batch: usize,
    largest_cluster_share: f64,
    cluster_distribution: Vec<usize>,
    js_divergence: serde_json::Value,
    pub(crate) entropy: f64,
    effective_cluster_count: f64,
    singleton_count: usize,
    cluster_limit_hit: bool,
    forced_assignments_this_batch: usize,
    forced_assignments_cumulative: usize,
}

/// The clusters at some moment, as `clusters/online.state.json` has them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ClusterState {
    schema_version: String,
    algorithm: Algorithm,
    params: Params,
    pub(crate) clusters: Vec<Cluster>,
    totals: Totals,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Params {
    #[serde(flatten)]
    settings: ClusterSettings,
    ordering_rule: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Cluster {
    pub(crate) cluster_id: usize,
    pub(crate) exemplar_trial_id: usize,
    pub(crate) member_count: usize,
    discovered_at_batch: usize,
    centroid_vector_b64: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Totals {
    total_assigned: usize,
    total_excluded: usize,
    forced_assignments: usize,
}

#[derive(Debug, Clone)]
pub(super) struct Clusters {
    settings: ClusterSettings,
    /// The assignment that began each cluster.
    exemplars: Vec<Assignment>,
    sizes: Vec<usize>,
    centroids: Vec<Exact<f64>>,
    units: UnitRows,
    forced: usize,
}

impl Clusters {
    pub(super) fn new(settings: ClusterSettings) -> Self {
        let (exemplars, sizes, centroids, units, forced) = Default::default();
        Self { settings, exemplars, sizes, centroids, units, forced }
    }

    /// Assigns a batch's trials in order. `units` are their vectors again.
    pub(super) fn add(
        &mut self,
        trials: &[(usize, Exact<f32>)],
        units: &UnitRows,
        batch_number: usize,
    ) -> (Vec<Assignment>, ClusterFigures) {
        let (before, forced_before) = (self.sizes.clone(), self.forced);
        // Scores are of the centroids as the batch found them. Those that it moves are always tried.
        let (mut moved, mut assignments) = (BTreeSet::<usize>::new(), Vec::new());
        for ((trial_id, vector), mut scores) in trials.iter().zip(self.units.scores(units)) {
            for stale in moved.range(..scores.len()) {
                scores[*stale] = f32::NEG_INFINITY;
            }
            let tried = self.units.candidates(&scores).chain(moved.iter().copied());
            let nearest = tried
                .map(|id| (id, self.centroids[id].cosine(vector)))
                .max_by(|a, b| (a.1 + 0.0).total_cmp(&(b.1 + 0.0)).then(b.0.cmp(&a.0)));
            let joined = nearest.filter(|(_, cosine)| {
                *cosine >= self.settings.tau || self.sizes.len() >= self.settings.cluster_limit
            });
            let (cluster_id, similarity) = joined.unwrap_or((self.sizes.len(), 1.0));
            let (is_exemplar, forced) =
                (joined.is_none(), joined.is_some() && similarity < self.settings.tau);
            let assignment = Assignment {
                trial_id: *trial_id,
                cluster_id,
                similarity,
                is_exemplar,
                forced,
                batch_number,
            };
            moved.extend(self.admit(&assignment, vector).then_some(cluster_id));
            assignments.push(assignment);
        }
        (assignments, self.figures(&before, forced_before))
    }

    /// The result says whether the cluster's centroid changed.
    fn admit(&mut self, assignment: &Assignment, vector: &Exact<f32>) -> bool {
        let (id, values) = (assignment.cluster_id, vector.values.iter().copied().map(f64::from));
        self.forced += usize::from(assignment.forced);
        if assignment.is_exemplar {
            self.exemplars.push(assignment.clone());
            self.sizes.push(1);
            self.centroids.push(Exact::new(values.collect()));
        } else {
            self.sizes[id] += 1;
            if self.settings.centroid_update_rule == CentroidRule::FixedLeader {
                return false;
            }
            let members = self.sizes[id] as f64;
            let mean = self.centroids[id]
                .values
                .iter()
                .zip(values)
                .map(|(old, new)| (old * (members - 1.0) + new) / members);
            self.centroids[id] = Exact::new(mean.collect());
        }
        self.units.set(id, &self.centroids[id]);
        true
    }

    fn figures(&self, before: &[usize], forced_before: usize) -> ClusterFigures {
        let (now, earlier) = (shares(&self.sizes), shares(before));
        let entropy = now.iter().fold(0.0, |sum, share| sum - share * share.ln());
        let towards_middle = |own: f64, other: f64| {
            if own == 0.0 { 0.0 } else { own * (own / f64::midpoint(own, other)).log2() }
        };
        let pairs = now.iter().zip(earlier.iter().chain(std::iter::repeat(&0.0)));
        let divergence: f64 =
            pairs.map(|(a, b)| f64::midpoint(towards_middle(*a, *b), towards_middle(*b, *a))).sum();
        ClusterFigures {
            cluster_count: now.len(),
            new_clusters_this_batch: now.len() - before.len(),
            largest_cluster_share: now.iter().copied().fold(0.0, f64::max),
            cluster_distribution: self.sizes.clone(),
            js_divergence: (!before.is_empty()).then_some(divergence.clamp(0.0, 1.0)).into(),
            entropy,
            effective_cluster_count: if now.is_empty() { 0.0 } else { entropy.exp() },
            singleton_count: self.sizes.iter().filter(|size| **size == 1).count(),
            cluster_limit_hit: now.len() == self.settings.cluster_limit,
            forced_assignments_this_batch: self.forced - forced_before,
            forced_assignments_cumulative: self.forced,
        }
    }

    pub(super) fn state(&self, total_excluded: usize) -> ClusterState {
        let cluster = |exemplar: &Assignment| Cluster {
            cluster_id: exemplar.cluster_id,
            exemplar_trial_id: exemplar.trial_id,
            member_count: self.sizes[exemplar.cluster_id],
            discovered_at_batch: exemplar.batch_number,
            centroid_vector_b64: encode_vector(
                self.centroids[exemplar.cluster_id].values.iter().copied().map(narrow),
            ),
        };
        ClusterState {
            schema_version: crate::SCHEMA_VERSION.into(),
            algorithm: Algorithm::OnlineLeader,
            params: Params { settings: self.settings, ordering_rule: "trial_id_asc".into() },
            clusters: self.exemplars.iter().map(cluster).collect(),
            totals: Totals {
                total_assigned: self.sizes.iter().sum(),
                total_excluded,
                forced_assignments: self.forced,
            },
        }
    }
}

fn shares(sizes: &[usize]) -> Vec<f64> {
    let total = sizes.iter().sum::<usize>() as f64;
    sizes.iter().map(|size| *size as f64 / total).collect()
}
