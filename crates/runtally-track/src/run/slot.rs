//! Where a segment's data is kept.
//!
//! Metrics and artifacts are keyed by a random slot id rather than by the run's id. So an import
//! can fill a slot that nobody sees and publish it with one write, and two imports of the same
//! file never touch each other's rows.

use runtally_store::{BlobSpace, Entry, Key, Owner, Range, Txn, UniqueId, boxed, record};

use crate::run::slot_state::SlotState;
use crate::table::Table;
use crate::{ArtifactId, Error, ErrorKind, Result, RunId, Tracker};

const DELETES_A_COMMIT: u32 = 120;

impl Tracker {
    pub(crate) fn slot(&self, id: UniqueId) -> Slot {
        Slot { tracker: self.clone(), id, run: None }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Slot {
    pub(crate) tracker: Tracker,
    pub(crate) id: UniqueId,
    /// The run whose handle writes to it, for a server to be told.
    pub(crate) run: Option<RunId>,
}

impl Slot {
    pub(crate) fn db(&self) -> &runtally_store::Db {
        &self.tracker.db
    }

    pub(crate) fn blobs(&self) -> &BlobSpace {
        &self.tracker.blobs
    }

    pub(crate) fn prefix(&self, table: Table) -> Key {
        self.tracker.table(table).with(&self.id)
    }

    pub(crate) fn rows(&self, table: Table) -> runtally_store::Scan {
        self.db().scan(Range::prefix(self.prefix(table)))
    }

    /// Also the lane of every write to this slot.
    pub(crate) fn state_key(&self) -> Key {
        self.prefix(Table::SlotState)
    }

    pub(crate) fn beat_key(&self) -> Key {
        self.prefix(Table::Beat)
    }

    pub(crate) fn artifact_key(&self, id: ArtifactId) -> Key {
        self.prefix(Table::Artifact).with(&id.0)
    }

    pub(crate) async fn slot_state(&self, txn: &Txn) -> Result<SlotState> {
        txn.get(&self.state_key()).await?.ok_or_else(gone)
    }

    /// Deletes all that the slot has. The slot state goes last, so that this can be resumed.
    pub(crate) async fn erase(&self) -> Result<()> {
        let with_its_head = |(key, bytes): Entry| {
            record::decode(&key, &bytes).map_or_else(|_| vec![key], |it| self.format_1_keys(&it))
        };
        self.erase_each(self.prefix(Table::Series), with_its_head).await?;
        for table in self.tracker.tables.iter() {
            if matches!(table.owner, Owner::Segment) && table.name != Table::SlotState.name() {
                self.erase_rows(table.of(&self.tracker.tenant).with(&self.id)).await?;
            }
        }
        self.erase_rows(self.state_key()).await
    }

    #[boxed]
    pub(crate) async fn erase_rows(&self, prefix: Key) -> Result<()> {
        self.erase_each(prefix, |(key, _)| vec![key]).await
    }

    async fn erase_each(&self, prefix: Key, keys: impl Fn(Entry) -> Vec<Key>) -> Result<()> {
        let mut rows = self.db().scan(Range::prefix(prefix).with_max_rows(DELETES_A_COMMIT));
        while let Some(page) = rows.next_page().await? {
            let keys = &page.into_iter().flat_map(&keys).collect::<Vec<_>>();
            let delete =
                |txn: Txn| async move { keys.iter().try_for_each(|key| txn.delete(key.clone())) };
            self.db().transact(&self.state_key(), delete).await?;
        }
        Ok(())
    }
}

fn gone() -> Error {
    Error::new(ErrorKind::RunNotFound, "the run's data is no longer in the store")
}
