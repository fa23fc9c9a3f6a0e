//! Computing a seal from what a slot holds.

use crate::info::RunRow;
use crate::slot::Slot;
use crate::{Result, Seal, Series};

impl Slot {
    /// Compresses and hashes a slot that takes no more writes.
    pub(crate) async fn compute_seal(&self, row: &RunRow) -> Result<Seal> {
        let series = self.series().await?;
        self.settle(&series).await?;
        self.recompute_seal(row, &series).await
    }

    pub(crate) async fn recompute_seal(&self, row: &RunRow, series: &[Series]) -> Result<Seal> {
        let name = self.tracker.run_name(&row.run_id);
        let metrics = self.hash_metrics(&name, series).await?;
        let artifacts = self.artifacts().await?;
        Seal::compute(&row.history(&name)?, metrics, &artifacts)
    }
}
