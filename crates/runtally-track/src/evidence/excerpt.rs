//! What a fork shows of the runs that it branches off, with proof that their seals cover it.
//!
//! A fork that came in a bundle has only this, and not those runs. For each of their segments it has
//! the points up to its step, and the hashes of the later records, which complete the metric chain.

use runtally_canon::{Chain, Digest};
use runtally_store::Key;
use serde::{Deserialize, Serialize};

use crate::evidence::seal::{RunRecord, TRACKING_STORE};
use crate::metric::{METRIC_CHAIN, MetricRecord, Stream};
use crate::model::id::RunName;
use crate::model::segment::Continuation;
use crate::remote::Operation;
use crate::remote::operations::GetWithheld;
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Error, Manifest, Origin, Result};

/// One sealed segment, without its artifacts, its metadata and its later points.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Excerpt {
    pub(crate) record: RunRecord,
    /// Only this shows whether the segment has others before it.
    pub(crate) manifest: Manifest,
    pub(crate) metric_stream_hash: Digest,
    pub(crate) artifact_index_hash: Digest,
    /// The first record that is withheld. Only its step shows that none before it was.
    pub(crate) boundary: Option<MetricRecord>,
}

impl Excerpt {
    pub(crate) fn name(&self) -> RunName {
        RunName { tenant: self.record.tenant_id.clone(), id: self.record.run_id.clone() }
    }

    fn seal(&self) -> Result<Digest> {
        let parts = [Digest::of(&self.record)?, self.metric_stream_hash, self.artifact_index_hash];
        Ok(TRACKING_STORE.hash_digests(&parts))
    }

    /// Fails unless `shown`, which are the points in `slot`, are all that were sealed up to `limit`.
    pub(crate) async fn check(&self, slot: &Slot, shown: &Stream, limit: u64) -> Result<()> {
        let (mut chain, mut first) = (Chain::resume(METRIC_CHAIN, shown.hash), None);
        for page in 0.. {
            let Some(hashes) = slot.withheld(page).await? else { break };
            first = first.or(hashes.first().copied());
            chain.extend(hashes);
        }
        let boundary = self.boundary.as_ref().filter(|record| record.step > limit);
        let boundary = boundary.map(|record| record.hash(&self.name())).transpose()?;
        if chain.head() == self.metric_stream_hash && first == boundary {
            return Ok(());
        }
        Err(Error::corrupt("its metrics are not what was sealed"))
    }
}

/// The last step that a fork with this `manifest` shows of each excerpt, and whether that was replaced.
/// It fails unless they are
/// exactly the segments that the fork's origin commits to, the earliest first.
pub(crate) fn limits(manifest: &Manifest, excerpts: &[Excerpt]) -> Result<Vec<(u64, bool)>> {
    let link = |manifest| match Continuation::of(manifest) {
        Some(it) => Some((it.seal, it.from_step.unwrap_or(u64::MAX), it.replaces)),
        None => Origin::of(manifest).map(|origin| (origin.seal, origin.step, false)),
    };
    let unlinked = || Error::corrupt("what it shows of other runs is not what its origin names");
    let origin = Origin::of(manifest).ok_or_else(unlinked)?;
    let (mut wanted, mut limits) = (Some((origin.seal, origin.step, false)), Vec::new());
    for excerpt in excerpts.iter().rev() {
        let (seal, step, replaces) = wanted.ok_or_else(unlinked)?;
        if excerpt.seal()? != seal || excerpt.manifest.hash()? != excerpt.record.manifest_hash {
            return Err(unlinked());
        }
        let (later, is_replaced) = limits.last().copied().unwrap_or((u64::MAX, false));
        limits.push((step.min(later), is_replaced || replaces));
        wanted = link(&excerpt.manifest);
    }
    limits.reverse();
    if wanted.is_none() { Ok(limits) } else { Err(unlinked()) }
}

impl Slot {
    pub(crate) fn withheld_key(&self, page: u64) -> Key {
        self.prefix(Table::Withheld).with(&page)
    }

    /// One page of the hashes that follow this slot's records in their chain.
    pub(crate) async fn withheld(&self, page: u64) -> Result<Option<Vec<Digest>>> {
        GetWithheld { page }.on(self).await
    }
}
