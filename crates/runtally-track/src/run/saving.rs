//! Writing a run's row, with every row that follows from it.

use runtally_store::Txn;

use crate::model::row::RunRow;
use crate::run::slot_state::Phase;
use crate::{Error, ErrorKind, Result, RunId, Tracker};

impl Tracker {
    pub(crate) async fn row(&self, txn: &Txn, id: &RunId) -> Result<RunRow> {
        let row = txn.get(&self.run_key(id)).await;
        let row = row.map_err(|error| Error::from(error).at(format!("run {id}")))?;
        row.ok_or_else(|| self.no_run(id.as_str()))
    }

    /// Stores `row` unless the same run is there already, which is then returned.
    pub(crate) async fn insert_row(&self, txn: &Txn, row: &RunRow) -> Result<Option<RunRow>> {
        let identity = |it: &RunRow| (it.first.manifest.clone(), it.first.replay_token);
        match txn.get::<RunRow>(&self.run_key(row.id())).await? {
            Some(same) if identity(&same) == identity(row) => Ok(Some(same)),
            Some(_) => {
                let id = row.id();
                let message = format!("run {id} exists with another manifest or replay token");
                Err(Error::new(ErrorKind::RunConflict, message))
            }
            None => self.save_row(txn, None, row).map(|()| None),
        }
    }

    /// Replaces the row `before`, which `txn` has read. The tenant must have been upgraded.
    pub(crate) fn save_row(&self, txn: &Txn, before: Option<&RunRow>, row: &RunRow) -> Result<()> {
        txn.put(&self.run_key(row.id()), row)?;
        let mut earlier =
            before.into_iter().flat_map(|row| row.segments().map(|it| row.slot_state(it)));
        for segment in row.segments() {
            let (slot, slot_state, earlier) =
                (self.slot(segment.slot), row.slot_state(segment), earlier.next());
            if earlier.as_ref() == Some(&slot_state) {
                continue;
            }
            txn.put(&slot.state_key(), &slot_state)?;
            match (earlier.map(|it| it.phase), slot_state.phase) {
                (None | Some(Phase::Created), Phase::Active) => {
                    txn.put(&slot.beat_key(), &self.now())?;
                }
                (None | Some(Phase::Sealing), Phase::Sealed) => txn.delete(slot.beat_key())?,
                _ => {}
            }
        }
        self.reindex_row(txn, before, Some(row))
    }
}
