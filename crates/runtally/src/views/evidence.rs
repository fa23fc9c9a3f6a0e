//! Gates, checkpoints and collections.

use runtally_canon::{Digest, Value};
use runtally_store::{Timestamp, boxed};
use runtally_track::{
    ArtifactId, Checkpoint, FailedRun, Garbage, Gate, Kept, RuleOutcome, RunId, SeriesCursor,
    Tracker,
};
use serde::{Serialize, Serializer};

use crate::Result;

/// Rules that were checked on a sealed run.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct GateView {
    /// The hash of the transcript.
    pub policy_gate_hash: Digest,
    /// The run.
    pub run_id: RunId,
    /// Whether every rule held.
    pub passed: bool,
    /// When they were checked.
    pub checked_at: Timestamp,
    /// What came of each.
    pub rules: Vec<RuleView>,
    /// The seal that it decided on; `None` for a gate from format 1, which is about the run's first.
    pub tracking_store_hash: Option<Digest>,
}

/// One record of the transcript.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum RuleView {
    /// That of a rule, with the `step` and the `values` that it was about.
    Metric(RuleOutcome),
    /// That the run had failed.
    Status(FailedRun),
}

impl RuleView {
    /// Whether it lets the gate pass.
    pub fn passed(&self) -> bool {
        match self {
            Self::Metric(outcome) => outcome.passed(),
            Self::Status(run) => run.is_accepted,
        }
    }
}

impl From<&Gate> for GateView {
    fn from(gate: &Gate) -> Self {
        Self {
            policy_gate_hash: gate.policy_gate_hash,
            run_id: gate.run_id.clone(),
            passed: gate.passed(),
            checked_at: gate.checked_at,
            rules: gate
                .outcomes
                .iter()
                .cloned()
                .map(RuleView::Metric)
                .chain(gate.failed_run.map(RuleView::Status))
                .collect(),
            tracking_store_hash: gate.seal,
        }
    }
}

impl GateView {
    /// The gates of one run or of all, the oldest first.
    #[boxed]
    pub async fn all(tracker: &Tracker, run: Option<&RunId>) -> Result<Vec<Self>> {
        let mut gates = tracker.gates().await?;
        gates.retain(|gate| run.is_none_or(|id| gate.run_id == *id));
        gates.sort_by_key(|gate| gate.checked_at);
        Ok(gates.iter().map(Self::from).collect())
    }
}

impl Serialize for RuleView {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<R> {
            #[serde(flatten)]
            record: R,
            step: Option<u64>,
            values: Value,
        }

        let outcome = match self {
            Self::Metric(outcome) => outcome,
            Self::Status(run) => {
                let values = Value::Array(Vec::new());
                return Fields { record: run.record(), step: None, values }.serialize(out);
            }
        };
        let values = outcome.values.iter().copied().collect();
        Fields { record: outcome.record(), step: outcome.step, values }.serialize(out)
    }
}

/// How far an active run had got.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CheckpointView {
    /// The SHA-256 of the checkpoint's file.
    pub checkpoint_hash: Digest,
    /// The run.
    pub run_id: RunId,
    /// The greatest step of any series.
    pub last_step: Option<u64>,
    /// How far each series had got.
    pub cursor: Vec<CursorView>,
    /// The artifacts that it had.
    pub artifact_ids: Vec<ArtifactId>,
}

/// One series of a [`CheckpointView`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CursorView {
    /// The series, as it is displayed.
    pub metric: String,
    /// How many records it had.
    pub count: u64,
    /// Its greatest step.
    pub last_step: u64,
}

impl CheckpointView {
    /// Shows `checkpoint`.
    pub fn new(checkpoint: &Checkpoint) -> Result<Self> {
        let cursor = |it: &SeriesCursor| CursorView {
            metric: it.series.to_string(),
            count: it.count,
            last_step: it.last_step,
        };
        Ok(Self {
            checkpoint_hash: checkpoint.hash()?,
            run_id: checkpoint.run_id.clone(),
            last_step: checkpoint.last_step(),
            cursor: checkpoint.cursor.iter().map(cursor).collect(),
            artifact_ids: checkpoint.artifact_ids.clone(),
        })
    }
}

/// What collection would delete, or has deleted.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CollectionView {
    /// Whether it has been deleted.
    pub applied: bool,
    /// The size of the blobs among it.
    pub bytes: u64,
    /// Each item.
    pub garbage: Vec<Garbage>,
    /// What has expired but stays, and why.
    pub kept: Vec<Kept>,
}

impl CollectionView {
    /// Looks for garbage, and deletes nothing.
    #[boxed]
    pub async fn plan(tracker: &Tracker) -> Result<Self> {
        let plan = tracker.plan_collection().await?;
        Ok(Self::new(false, plan.garbage, plan.kept))
    }

    pub(crate) fn new(applied: bool, garbage: Vec<Garbage>, kept: Vec<Kept>) -> Self {
        let size = |it: &Garbage| if let Garbage::Blob { size, .. } = it { *size } else { 0 };
        Self { applied, bytes: garbage.iter().map(size).sum(), garbage, kept }
    }
}
