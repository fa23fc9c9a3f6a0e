use runtally_canon::Tag;
use runtally_store::{Log, LogEntry, Timestamp};
use serde::{Deserialize, Serialize};

use crate::slot::Table;
use crate::{ArtifactId, Result, RunId, Tombstone, Tracker};

const AUDIT_CHAIN: Tag = Tag::new("run_audit_chain_v1");

/// Something that happened to a run after its seal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AuditEvent {
    /// An artifact was marked as deleted.
    #[non_exhaustive]
    Tombstone {
        /// The run.
        run_id: RunId,
        /// The artifact.
        artifact_id: ArtifactId,
        /// The reason given.
        reason: String,
        /// When.
        at: Timestamp,
    },
}

impl AuditEvent {
    pub(crate) fn tombstone(run: &RunId, artifact_id: ArtifactId, tombstone: &Tombstone) -> Self {
        let (run_id, reason) = (run.clone(), tombstone.reason.clone());
        Self::Tombstone { run_id, artifact_id, reason, at: tombstone.at }
    }
}

impl Tracker {
    /// The tenant's audit chain, checked from its start.
    pub async fn audit(&self) -> Result<Vec<LogEntry<AuditEvent>>> {
        Ok(self.audit_log().entries(&self.db).await?)
    }

    pub(crate) fn audit_log(&self) -> Log<AuditEvent> {
        Log::new(AUDIT_CHAIN, self.table(Table::Audit))
    }
}
