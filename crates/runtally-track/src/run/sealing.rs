//! Computing a seal from what a slot holds.

use crate::metric::Stream;
use crate::{Error, Result, Seal, Segment, Series, Tracker};

impl Tracker {
    /// Compresses and hashes a segment that takes no more writes.
    pub(crate) async fn compute_seal(&self, segment: &Segment) -> Result<Seal> {
        Box::pin(self.slot(segment.slot).finish_drafts()).await?;
        self.slot(segment.slot).compact().await?;
        self.recompute_seal(segment).await
    }

    pub(crate) async fn recompute_seal(&self, segment: &Segment) -> Result<Seal> {
        let (slot, name) = (self.slot(segment.slot), self.run_name(segment));
        let Stream { hash, events, misdescribed } = slot.hash_metrics(&name).await?;
        if let Some(series) = misdescribed.first() {
            return Err(misdescription(series));
        }
        Seal::compute(&segment.life(&name)?, (hash, events), &slot.artifacts().await?)
    }
}

pub(crate) fn misdescription(series: &Series) -> Error {
    Error::corrupt(format!("the summary of the metric {series} does not match its points"))
}
