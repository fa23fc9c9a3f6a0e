//! Taking what was marked. Each thing goes in one commit with its entry in the chain, and objects
//! are deleted only afterwards, so a collection can be cut short anywhere and run again.

use runtally_canon::{Digest, Tag};
use runtally_store::{BlobInfo, Key, Log, LogEntry, Timestamp, Txn, UniqueId, boxed, record};
use serde::{Deserialize, Serialize};

use super::mark::Leftovers;
use super::roots::Roots;
use crate::run::slot_state::{Owner, Phase, SlotState};
use crate::table::Table;
use crate::{Artifact, Error, ErrorKind, Garbage, Result, Tracker};

const COLLECTION_CHAIN: Tag = Tag::new("gc_audit_chain_v1");
const ARTIFACTS_A_READ: usize = 512;

/// An entry of the collection chain.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deletion {
    /// When the collection began.
    pub at: Timestamp,
    /// What went.
    pub garbage: Garbage,
}

/// The row that tells collected content from lost content. A new put of it removes the row.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Collected {
    seq: u64,
    at: Timestamp,
}

enum Release {
    Done(Deletion),
    PutAgain,
    RootsChanged,
}

impl Tracker {
    /// Takes what has expired and no root holds, and returns it. This is safe beside any other
    /// operation, and touches no other tenant's blobs, and no stored blob of another layer.
    #[boxed]
    pub async fn collect(&self) -> Result<Vec<Deletion>> {
        let (mut roots, at, mut deleted) = (self.roots().await?, self.now(), Vec::new());
        let Leftovers { staged, uploads } = self.leftovers(&roots, at).await?;
        for (since, slot) in staged {
            let deletion = Deletion { at, garbage: Garbage::StagedRun { since } };
            deleted.extend(self.discard_staged(slot, &deletion).await?.then_some(deletion));
        }
        for (space, upload) in &uploads {
            let deletion = &Deletion { at, garbage: Garbage::Upload { since: upload.since() } };
            let abandon = |txn: Txn| async move {
                let is_abandoned = space.abandon(&txn, upload).await?;
                self.enter_if(is_abandoned, &txn, deletion).await
            };
            let is_abandoned = self.db.transact(self.collection_log().key(), abandon).await?;
            deleted.extend(is_abandoned.then(|| deletion.clone()));
        }
        let survey = self.survey().await?;
        for blob in &survey.blobs {
            while let Some(garbage) = survey.judge(blob, &roots, at, &mut Vec::new()) {
                match self.release(blob, &roots, &Deletion { at, garbage }).await? {
                    Release::Done(deletion) => deleted.push(deletion),
                    Release::PutAgain => {}
                    Release::RootsChanged => {
                        roots = self.roots().await?;
                        continue;
                    }
                }
                break;
            }
        }
        for space in self.blob_spaces() {
            space.sweep().await?;
        }
        self.scrub_after(&roots).await?;
        tracing::info!(blobs = survey.blobs.len(), deleted = deleted.len(), "collected");
        Ok(deleted)
    }

    /// Has the backend remove from its files what they still have of purged runs, as a
    /// [collection](Self::collect) does. That may rewrite the files, so it is done once after a purge.
    #[boxed]
    pub async fn scrub(&self) -> Result<()> {
        self.scrub_after(&self.roots().await?).await
    }

    async fn scrub_after(&self, roots: &Roots) -> Result<()> {
        if roots.purges > 0 {
            self.db.scrub(&self.tenant, roots.purges).await?;
        }
        Ok(())
    }

    /// The collection chain, checked from its start.
    #[boxed]
    pub async fn deletions(&self) -> Result<Vec<LogEntry<Deletion>>> {
        Ok(self.collection_log().entries(&self.db).await?)
    }

    async fn release(
        &self,
        (digest, seen): &(Digest, BlobInfo),
        roots: &Roots,
        deletion: &Deletion,
    ) -> Result<Release> {
        let log = &self.collection_log();
        let release = |txn: Txn| async move {
            if self.audit_log().head(&txn).await?.len != roots.entries {
                return Ok(Release::RootsChanged);
            }
            if !self.blobs.release(&txn, *digest, seen).await? {
                return Ok(Release::PutAgain);
            }
            let seq = log.append(&txn, deletion).await?.len - 1;
            txn.put(&self.collected_key(*digest), &Collected { seq, at: deletion.at })?;
            Ok(Release::Done(deletion.clone()))
        };
        self.db.transact(log.key(), release).await
    }

    /// The result is false if the slot has been published, or someone else began to discard it.
    async fn discard_staged(&self, slot: UniqueId, deletion: &Deletion) -> Result<bool> {
        let slot = &self.slot(slot);
        let condemn = |txn: Txn| async move {
            let slot_state = txn.get::<SlotState>(&slot.state_key()).await?.filter(|slot_state| {
                matches!(slot_state.owner, Owner::StagedAt(_))
                    && slot_state.phase != Phase::Discarding
            });
            if let Some(slot_state) = slot_state.clone() {
                txn.put(&slot.state_key(), &SlotState { phase: Phase::Discarding, ..slot_state })?;
            }
            self.enter_if(slot_state.is_some(), &txn, deletion).await
        };
        let is_condemned = self.db.transact(&slot.state_key(), condemn).await?;
        match slot.discard().await {
            Err(error) if error.kind() != ErrorKind::RunNotFound => Err(error),
            _ => Ok(is_condemned),
        }
    }

    async fn enter_if(&self, happened: bool, txn: &Txn, deletion: &Deletion) -> Result<bool> {
        if happened {
            self.collection_log().append(txn, deletion).await?;
        }
        Ok(happened)
    }

    /// Sets each artifact's `collected_at` to what holds now.
    #[boxed]
    pub(crate) async fn mark_collected(&self, artifacts: &mut [Artifact]) -> Result<()> {
        // A server gives its artifacts marked.
        if self.server().is_some() {
            return Ok(());
        }
        for artifacts in artifacts.chunks_mut(ARTIFACTS_A_READ) {
            let digests: Vec<_> = artifacts.iter().map(|artifact| artifact.digest).collect();
            let keys: Vec<_> = digests.iter().map(|digest| self.collected_key(*digest)).collect();
            let stored = self.blobs.contains(&digests).await?;
            let rows = keys.iter().zip(self.db.get_bytes(&keys).await?);
            for ((artifact, is_stored), (key, row)) in artifacts.iter_mut().zip(stored).zip(rows) {
                let row: Option<Collected> =
                    row.map(|row| record::decode(key, &row)).transpose()?;
                let on_arrival = artifact.collected_at.filter(|_| !is_stored);
                artifact.collected_at = row.map(|row| row.at).or(on_arrival);
            }
        }
        Ok(())
    }

    /// Fails if this content is said to be collected, but the chain does not agree.
    pub(crate) async fn check_collected(&self, digest: Digest) -> Result<()> {
        let Some(Collected { seq, .. }) = self.db.get(&self.collected_key(digest)).await? else {
            return Ok(());
        };
        match self.collection_log().entry(&self.db, seq).await?.map(|entry| entry.item.garbage) {
            Some(Garbage::Blob { digest: entered, .. }) if entered == digest => Ok(()),
            _ => Err(Error::corrupt("its deletion is not in the collection chain")),
        }
    }

    pub(crate) fn collected_key(&self, digest: Digest) -> Key {
        self.table(Table::Collected).with(&digest)
    }

    fn collection_log(&self) -> Log<Deletion> {
        Log::new(COLLECTION_CHAIN, self.table(Table::Collection))
    }
}
