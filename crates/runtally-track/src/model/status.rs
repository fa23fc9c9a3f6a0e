//! A run's status, and what is recorded of its start and its end.

use std::fmt;

use runtally_canon::{Digest, Map};
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

/// Where a run is in its life.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It has not started.
    Created,
    /// It has started and is not sealed yet.
    Active,
    /// It is sealed, and succeeded.
    Success,
    /// It is sealed, and failed.
    Failed,
}

impl Status {
    /// The contract's word for it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Created => "created",
            Self::Active => "active",
            Self::Success => "success",
            Self::Failed => "failed",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Started {
    pub(crate) metadata: Map,
    pub(crate) at: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ended {
    pub(crate) status: Status,
    pub(crate) metadata: Map,
    pub(crate) at: Timestamp,
    pub(crate) checkpoint_hash: Digest,
    pub(crate) execution_certificate_hash: Digest,
}

impl Ended {
    /// Whether this end asks for nothing that the `first` did not record.
    pub(crate) fn repeats(&self, first: &Self) -> bool {
        let agrees = |given, recorded| given == Digest::ZERO || given == recorded;
        (self.status, &self.metadata) == (first.status, &first.metadata)
            && agrees(self.checkpoint_hash, first.checkpoint_hash)
            && agrees(self.execution_certificate_hash, first.execution_certificate_hash)
    }
}
