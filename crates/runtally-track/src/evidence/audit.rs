use runtally_canon::{Digest, Tag};
use runtally_store::{Log, LogEntry, Timestamp, Txn, boxed};
use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::{ArtifactId, Result, Retention, RunId, Tombstone, Tracker};

const AUDIT_CHAIN: Tag = Tag::new("run_audit_chain_v1");

/// Something that happened outside any seal and bears on what is kept.
///
/// The chain of these is the only record of pins, revocations and the retention policy.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AuditEvent {
    /// An artifact of a sealed run was marked as deleted.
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
    /// A run was pinned.
    #[non_exhaustive]
    Pin {
        /// The run.
        run_id: RunId,
        /// The release that needs it.
        release: String,
        /// When.
        at: Timestamp,
    },
    /// A pin was removed.
    #[non_exhaustive]
    Unpin {
        /// The run.
        run_id: RunId,
        /// The release that needed it.
        release: String,
        /// When.
        at: Timestamp,
    },
    /// An execution certificate was revoked.
    #[non_exhaustive]
    Revocation {
        /// The certificate.
        certificate_hash: Digest,
        /// The reason given.
        reason: String,
        /// When.
        at: Timestamp,
    },
    /// A gate was checked, which makes its run evidence.
    #[non_exhaustive]
    Gate {
        /// The run.
        run_id: RunId,
        /// The transcript.
        policy_gate_hash: Digest,
        /// When.
        at: Timestamp,
    },
    /// The retention policy was set.
    #[non_exhaustive]
    Retention {
        /// The policy from then on.
        policy: Retention,
        /// When.
        at: Timestamp,
    },
    /// A deleted run was removed for good.
    #[non_exhaustive]
    Purge {
        /// The run.
        run_id: RunId,
        /// The seal of each of its segments.
        seals: Vec<Digest>,
        /// Who did it.
        author: String,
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
    #[boxed]
    pub async fn audit(&self) -> Result<Vec<LogEntry<AuditEvent>>> {
        Ok(self.audit_log().entries(&self.db).await?)
    }

    pub(crate) fn audit_log(&self) -> Log<AuditEvent> {
        Log::new(AUDIT_CHAIN, self.table(Table::Audit))
    }

    /// Appends `events` in one commit.
    pub(crate) async fn record(&self, events: &[AuditEvent]) -> Result<()> {
        self.upgrade().await?;
        let log = &self.audit_log();
        let append = |txn: Txn| async move { log.append_all(&txn, events).await };
        Ok(self.db.transact(log.key(), append).await.map(drop)?)
    }
}
