//! Telling another process of one job from another attempt at it.

use std::collections::BTreeSet;

use runtally_canon::Digest;
use serde::{Deserialize, Serialize};

use crate::RunInfo;

/// The variable that tells a program that its run is being resumed.
pub const RESUMED_VARIABLE: &str = "RUNTALLY_RESUMED";
/// Launchers give each process one of these. Of several, the first counts.
const RANK_VARIABLES: [&[&str]; 5] = [
    &["RANK"],
    &["LOCAL_RANK", "NODE_RANK"],
    &["SLURM_PROCID"],
    &["OMPI_COMM_WORLD_RANK"],
    &["PMI_RANK"],
];
/// These are alike in all processes of one attempt.
const JOB_VARIABLES: [&str; 4] =
    ["SLURM_JOB_ID", "SLURM_RESTART_COUNT", "TORCHELASTIC_RUN_ID", "TORCHELASTIC_RESTART_COUNT"];

/// One process of a job. Of the ranks that [go back to a step](crate::Resume::from_step), only the
/// first hides anything. When a rank comes again, that is a new attempt.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Rank {
    name: String,
    job: Digest,
}

impl Rank {
    /// The rank with this number.
    pub fn new(number: u64) -> Self {
        Self { name: number.to_string(), job: Digest::ZERO }
    }

    /// The same, in an attempt that has this id. A rank of another attempt is never its fellow.
    pub fn of_job(self, id: &str) -> Self {
        Self { job: Digest::of_bytes(id.as_bytes()), ..self }
    }

    /// This process, as torchrun, Lightning, Slurm or MPI name it. Without them it is rank 0.
    pub fn from_env() -> Self {
        let value = |name: &&str| std::env::var(name).ok();
        let number = |name| value(name)?.parse::<u64>().ok().map(|it| it.to_string());
        let named = RANK_VARIABLES.into_iter().find(|names| number(&names[0]).is_some());
        let parts: Vec<_> = named.unwrap_or_default().iter().filter_map(number).collect();
        let job = JOB_VARIABLES.map(|name| value(&name).unwrap_or_default()).join("/");
        let first = Self::new(0).of_job(&job);
        if parts.iter().all(|part| part == "0") {
            first
        } else {
            Self { name: parts.join("."), ..first }
        }
    }
}

/// The ranks that have opened a run as one job.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attempt {
    /// The step that they went back to.
    step: Option<u64>,
    job: Digest,
    ranks: BTreeSet<String>,
    /// How many segments had ended before the first of them came.
    earlier_segments: usize,
}

impl Attempt {
    pub(super) fn new(first: &Rank, step: Option<u64>, earlier_segments: usize) -> Self {
        Self { step, job: first.job, ranks: [first.name.clone()].into(), earlier_segments }
    }

    /// Counts `rank` in, unless it belongs to another attempt.
    pub(super) fn admits(&mut self, rank: &Rank, step: Option<u64>) -> bool {
        self.job == rank.job
            && (step.is_none() || step == self.step)
            && self.ranks.insert(rank.name.clone())
    }
}

impl RunInfo {
    /// How many of its segments had ended before the first [`Rank`] of the latest attempt came.
    pub fn segments_of_earlier_attempts(&self) -> Option<usize> {
        self.0.attempt.as_ref().map(|attempt| attempt.earlier_segments)
    }
}
