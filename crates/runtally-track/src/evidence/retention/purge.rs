//! Removing a deleted run for good.

use runtally_store::{Key, Timestamp, Txn, boxed};

use crate::index::Section;
use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::Purge;
use crate::run::slot_state::{Owner, Phase, SlotState};
use crate::{AuditEvent, Error, ErrorKind, Result, Root, RunId, RunInfo, Segment, Tracker};

impl Tracker {
    /// Removes a deleted run with all that [its tables](crate::TABLES) hold of it, and returns what it was.
    ///
    /// This is refused while a [`Root`] or a fork holds it. Its seals stay in the audit chain, and
    /// the next collection takes its artifacts' content, and what the database's file still has of it.
    #[boxed]
    pub async fn purge(&self, id: &RunId) -> Result<RunInfo> {
        Purge { id: id.clone() }.on(self).await.map(RunInfo)
    }

    pub(crate) async fn remove_for_good(&self, id: &RunId) -> Result<RunInfo> {
        self.upgrade().await?;
        let run = loop {
            // A run is forked only while it is not deleted, so if it stays as it is read here, it
            // gets no fork that the reads after this one miss.
            let (run, roots) = (self.info(id).await?, self.roots().await?);
            refuse_if_held(&run, roots.holding(&run, self.now()))?;
            if let Some(fork) = self.runs_on(Section::forks_of(id)).await?.first() {
                return Err(held(id, &format!("run {fork} is a fork of it; purge that first")));
            }
            let mut keys = Vec::new();
            for table in self.tables.iter() {
                keys.extend(self.db.keys_of_run(*table, &self.tenant, id.as_str()).await?);
            }
            let remove = |txn: Txn| self.remove(txn, &run.0, roots.entries, &keys);
            if self.db.transact(self.audit_log().key(), remove).await? {
                break run;
            }
        };
        for slot in run.0.own_slots().collect::<Vec<_>>() {
            self.slot(slot).erase().await?;
        }
        tracing::info!(run = id.as_str(), "purged a run");
        Ok(run)
    }

    /// The result is false if the run or the audit chain is no longer as it was seen.
    async fn remove(&self, txn: Txn, row: &RunRow, audited: u64, keys: &[Key]) -> Result<bool> {
        let (id, audit) = (row.id(), self.audit_log());
        if self.row(&txn, id).await? != *row || audit.head(&txn).await?.len != audited {
            return Ok(false);
        }
        let seals = row.segments().filter_map(Segment::seal_hash).collect();
        let (run_id, author) = (id.clone(), self.author().into());
        audit.append(&txn, &AuditEvent::Purge { run_id, seals, author, at: self.now() }).await?;
        self.reindex_row(&txn, Some(row), None)?;
        keys.iter().cloned().try_for_each(|key| txn.delete(key))?;
        // If erasing is cut short, collection takes what is left as an import long abandoned.
        let owner = Owner::StagedAt(Timestamp::EPOCH);
        let slot_state = SlotState { phase: Phase::Discarding, owner, is_deleted: false };
        for slot in row.own_slots() {
            txn.put(&self.slot(slot).state_key(), &slot_state)?;
        }
        Ok(true)
    }
}

fn refuse_if_held(run: &RunInfo, root: Option<Root>) -> Result<()> {
    let why = match root {
        _ if !run.is_deleted() => {
            let message = format!("run {} is not deleted, so it cannot be purged", run.id());
            return Err(Error::new(ErrorKind::RunNotDeleted, message));
        }
        None => return Ok(()),
        Some(Root::OpenRun) => "it is open; restore it, end it and delete it again".into(),
        Some(Root::Pin(release)) => format!("it is pinned for {release}"),
        Some(Root::Certificate(hash)) => format!("it has the certificate {hash:.16}"),
        Some(Root::GateEvidence(until)) => format!("it is gate evidence until {until}"),
    };
    Err(held(run.id(), &why))
}

fn held(id: &RunId, why: &str) -> Error {
    Error::new(ErrorKind::RunHeld, format!("run {id} cannot be purged: {why}"))
}
