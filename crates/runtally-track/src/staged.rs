use runtally_store::{Key, Txn};
use tokio::io::AsyncRead;

use crate::info::RunRow;
use crate::latch::{Latch, Owner, Phase};
use crate::slot::Slot;
use crate::table::Table;
use crate::{
    Artifact, End, Error, MetricBatch, NewArtifact, NewRun, Result, RunInfo, Start, Tracker,
};

const DELETES_A_COMMIT: u32 = 256;

/// A run that is filled out of sight and then appears whole, or not at all.
///
/// One that is dropped, or whose process dies, stays hidden until collection takes it.
#[derive(Debug)]
pub struct StagedRun(Slot);

/// What came of making a whole run appear at once.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// The run, as it is stored.
    pub run: RunInfo,
    /// False if it was there already. It is then as it was.
    pub is_new: bool,
}

impl Tracker {
    /// Begins a run that nobody sees until it is [published](StagedRun::publish).
    pub async fn stage(&self) -> Result<StagedRun> {
        let slot = self.slot(self.db.unique_id());
        let latch = Latch { phase: Phase::Active, owner: Owner::StagedAt(self.db.now()) };
        self.db.get_or_insert(&slot.latch_key(), &latch).await?;
        Ok(StagedRun(slot))
    }
}

impl StagedRun {
    /// Like [`Run::log_batch`](crate::Run::log_batch), but a point without a time stays so.
    pub async fn log_batch(&self, batch: &mut MetricBatch) -> Result<()> {
        batch.send(&self.0).await
    }

    /// Like [`Run::put_artifact`](crate::Run::put_artifact).
    pub async fn put_artifact(
        &self,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        self.0.put_artifact(new, content).await
    }

    /// Makes the run visible: sealed if there is an `end`, and active otherwise.
    ///
    /// If the same run was there already, this one is discarded, as it is after an error.
    pub async fn publish(self, new: NewRun, start: Start, end: Option<End>) -> Result<Published> {
        let published = async {
            let now = self.0.db().now();
            let mut row = new.into_row(&self.0.tracker, self.0.id)?;
            row.start = Some(start.resolve(now));
            row.end = end.map(|end| end.resolve(now));
            if row.end.is_some() {
                // A write whose future was dropped may still be on its way.
                self.0.move_staged(Phase::Sealing).await?;
                row.seal = Some(self.0.compute_seal(&row).await?);
            }
            self.publish_row(&row, &[]).await
        };
        let published = published.await;
        if !matches!(published, Ok(Published { is_new: true, .. })) {
            // What a failure leaves behind here is hidden, and collection will take it.
            self.discard().await.ok();
        }
        published
    }

    #[cfg(feature = "bundle")]
    pub(crate) fn slot(&self) -> &Slot {
        &self.0
    }

    /// Those of the `artifacts`' tombstones that came after the seal enter this tenant's audit chain.
    pub(crate) async fn publish_row(
        &self,
        row: &RunRow,
        artifacts: &[Artifact],
    ) -> Result<Published> {
        let slot = &self.0;
        let publish = |txn: Txn| async move {
            let latch = slot.latch(&txn).await?;
            if latch.phase == Phase::Discarding {
                latch.require_active()?;
            }
            let existing = slot.tracker.insert_row(&txn, row).await?;
            let is_late =
                |it: &&Artifact| it.tombstone.is_some() && it.sealed_tombstone().is_none();
            for artifact in artifacts.iter().filter(|_| existing.is_none()).filter(is_late) {
                slot.audit_tombstone(&txn, &row.run_id, artifact.clone()).await?;
            }
            Ok::<_, Error>(existing)
        };
        let existing = slot.db().transact(&slot.latch_key(), publish).await?;
        let is_new = existing.is_none();
        let is_sealed = row.seal.is_some();
        tracing::info!(run = row.run_id.as_str(), is_new, is_sealed, "published a run");
        Ok(Published { run: RunInfo(existing.unwrap_or_else(|| row.clone()).into()), is_new })
    }

    /// Removes what was staged. Blobs stay until they are collected.
    pub async fn discard(self) -> Result<()> {
        self.0.discard().await
    }
}

impl Slot {
    /// Moves a staged slot on to `phase`. The result is false if it has been published.
    async fn move_staged(&self, phase: Phase) -> Result<bool> {
        let key = &self.latch_key();
        let advance = |txn: Txn| async move {
            let latch = self.latch(&txn).await?;
            let is_staged = matches!(latch.owner, Owner::StagedAt(_));
            if is_staged && latch.phase != Phase::Discarding {
                txn.put(key, &Latch { phase, ..latch })?;
            }
            Ok(is_staged)
        };
        self.db().transact(key, advance).await
    }

    /// Deletes a staged slot. The latch goes last, so that this can be resumed.
    pub(crate) async fn discard(&self) -> Result<()> {
        if !self.move_staged(Phase::Discarding).await? {
            return Ok(());
        }
        for series in self.series().await?.chunks(DELETES_A_COMMIT as usize) {
            self.delete(&series.iter().map(|series| self.head_key(series)).collect::<Vec<_>>())
                .await?;
        }
        for table in [Table::Chunk, Table::Series, Table::Artifact, Table::Latch] {
            let range = runtally_store::Range::prefix(self.prefix(table));
            let mut rows = self.db().scan(range.with_max_rows(DELETES_A_COMMIT));
            while let Some(page) = rows.next_page().await? {
                self.delete(&page.into_iter().map(|(key, _)| key).collect::<Vec<_>>()).await?;
            }
        }
        Ok(())
    }

    async fn delete(&self, keys: &[Key]) -> Result<()> {
        let delete = |txn: Txn| async move {
            keys.iter().try_for_each(|key| txn.delete(key.clone())).map_err(Error::from)
        };
        self.db().transact(&self.latch_key(), delete).await
    }
}
