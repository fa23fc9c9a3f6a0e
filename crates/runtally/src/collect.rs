//! Collecting garbage.

use runtally_store::boxed;

use crate::views::CollectionView;
use crate::{Result, Runtally};

impl Runtally {
    /// Deletes for good what [`CollectionView::plan`] shows as garbage.
    #[boxed]
    pub async fn collect_garbage(&self) -> Result<CollectionView> {
        let tracker = self.tracker();
        let kept = tracker.plan_collection().await?.kept;
        let deleted = tracker.collect().await?.into_iter().map(|deletion| deletion.garbage);
        Ok(CollectionView::new(true, deleted.collect(), kept))
    }
}
