//! Whether a run takes writes.

use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result, RunId};

/// The small row that every write checks and only the lifecycle changes. That is what puts a write
/// which races with the end either inside the seal or outside the run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SlotState {
    pub(crate) phase: Phase,
    pub(crate) owner: Owner,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_deleted: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Phase {
    Created,
    Active,
    Sealing,
    Sealed,
    Discarding,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Owner {
    Run(RunId),
    StagedAt(Timestamp),
}

impl SlotState {
    pub(crate) fn require_active(&self) -> Result<()> {
        if let (true, Owner::Run(id)) = (self.is_deleted, &self.owner) {
            return Err(Error::deleted(id));
        }
        let state = match self.phase {
            Phase::Active => return Ok(()),
            Phase::Created => "has not started; start it first",
            Phase::Sealing | Phase::Sealed => "has ended and takes nothing more",
            Phase::Discarding => "was discarded",
        };
        let message = match &self.owner {
            Owner::Run(id) => format!("run {id} {state}"),
            Owner::StagedAt(_) => format!("the staged run {state}"),
        };
        Err(Error::new(ErrorKind::RunNotActive, message))
    }
}
