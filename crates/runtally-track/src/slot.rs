//! Where a run's data is kept.
//!
//! Metrics and artifacts are keyed by a random slot id rather than by the run's id. So an import
//! can fill a slot that nobody sees and publish it with one write, and two imports of the same
//! file never touch each other's rows.

use runtally_store::{BlobSpace, Key, Range, Txn, UniqueId};

use crate::info::RunRow;
use crate::latch::Latch;
use crate::table::Table;
use crate::{ArtifactId, Error, ErrorKind, Result, Series, Tracker};

impl Tracker {
    pub(crate) fn slot(&self, id: UniqueId) -> Slot {
        Slot { tracker: self.clone(), id }
    }

    /// Stores `row` unless the same run is there already, which is then returned.
    pub(crate) async fn insert_row(&self, txn: &Txn, row: &RunRow) -> Result<Option<RunRow>> {
        let id = &row.run_id;
        match txn.get::<RunRow>(&self.run_key(id)).await? {
            Some(same)
                if (&same.manifest, same.replay_token) == (&row.manifest, row.replay_token) =>
            {
                Ok(Some(same))
            }
            Some(_) => {
                let message = format!("run {id} exists with another manifest or replay token");
                Err(Error::new(ErrorKind::RunConflict, message))
            }
            None => {
                if let Some(name) = row.manifest.name() {
                    txn.put(&self.name_prefix(name).with(id.as_str()), id)?;
                }
                self.save_row(txn, row).map(|()| None)
            }
        }
    }

    /// Writes a run's row with the latch that follows from it.
    pub(crate) fn save_row(&self, txn: &Txn, row: &RunRow) -> Result<()> {
        txn.put(&self.run_key(&row.run_id), row)?;
        Ok(txn.put(&self.slot(row.slot).latch_key(), &row.latch())?)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Slot {
    pub(crate) tracker: Tracker,
    pub(crate) id: UniqueId,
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

    /// Also the lane of every transaction on this slot.
    pub(crate) fn latch_key(&self) -> Key {
        self.prefix(Table::Latch)
    }

    pub(crate) fn series_key(&self, series: &Series) -> Key {
        self.prefix(Table::Series).with(series.name()).with(&series.aggregation())
    }

    pub(crate) fn head_key(&self, series: &Series) -> Key {
        let metric = self.tracker.table(Table::Head).with(series.name());
        metric.with(&self.id).with(&series.aggregation())
    }

    pub(crate) fn chunks_prefix(&self, series: &Series) -> Key {
        self.prefix(Table::Chunk).with(series.name()).with(&series.aggregation())
    }

    pub(crate) fn artifact_key(&self, id: ArtifactId) -> Key {
        self.prefix(Table::Artifact).with(&id.0)
    }

    pub(crate) async fn latch(&self, txn: &Txn) -> Result<Latch> {
        txn.get(&self.latch_key()).await?.ok_or_else(gone)
    }
}

fn gone() -> Error {
    Error::new(ErrorKind::RunNotFound, "the run's data is no longer in the store")
}
