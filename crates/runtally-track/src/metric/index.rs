use std::collections::HashMap;

use runtally_store::{Key, Range, UniqueId, compute, record};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::latch::{Latch, Owner};
use crate::table::Table;
use crate::{Error, Result, RunInfo, Summary, Tracker};

/// Few enough that decoding one page overlaps with reading the next.
const HEADS_A_PAGE: u32 = 512;
const ROWS_A_READ: usize = 512;

/// One metric's [`Summary`] in every run of a tenant; see [`Tracker::metric_index`].
#[derive(Debug, Clone, Default)]
pub struct MetricIndex(HashMap<UniqueId, Result<Summary>>);

impl MetricIndex {
    /// The summary in `run`, if it has the metric. The error is that of a damaged summary.
    pub fn get(&self, run: &RunInfo) -> Result<Option<&Summary>> {
        self.0.get(&run.0.slot).map(|found| found.as_ref().map_err(Error::clone)).transpose()
    }

    /// Whether no summary is damaged.
    pub fn is_intact(&self) -> bool {
        self.0.values().all(Result::is_ok)
    }

    /// Each summary that is intact, with the slot of its run.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (UniqueId, &Summary)> {
        self.0.iter().filter_map(|(slot, summary)| Some((*slot, summary.as_ref().ok()?)))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn summary(&self, slot: UniqueId) -> Option<&Summary> {
        self.0.get(&slot)?.as_ref().ok()
    }

    /// Kept for programs that call it. [`RunReader`](crate::RunReader) needs no slots.
    #[doc(hidden)]
    pub fn slots(&self) -> impl Iterator<Item = UniqueId> {
        self.0.keys().copied()
    }

    /// Kept for programs that call it. [`RunReader`](crate::RunReader) needs no slots.
    #[doc(hidden)]
    pub fn in_slot(&self, slot: UniqueId) -> Option<&Summary> {
        self.summary(slot)
    }
}

impl Tracker {
    /// Kept for programs that call it. [`RunReader`](crate::RunReader) needs no slots.
    #[doc(hidden)]
    pub async fn runs_in_slots(&self, slots: &[UniqueId]) -> Result<Option<Vec<RunInfo>>> {
        self.owners(slots).await
    }

    /// The runs that own `slots`, without those that are still being imported. The result is
    /// `None` if a row on the way is damaged or gone, in which case [`runs`](Self::runs) says more.
    pub(crate) async fn owners(&self, slots: &[UniqueId]) -> Result<Option<Vec<RunInfo>>> {
        let mut runs = Vec::with_capacity(slots.len());
        for slots in slots.chunks(ROWS_A_READ) {
            let keys = slots.iter().map(|slot| self.slot(*slot).latch_key()).collect();
            let Some(latches) = self.records::<Latch>(keys).await? else { return Ok(None) };
            let published = latches.iter().zip(slots).filter_map(|(latch, slot)| {
                if let Owner::Run(id) = &latch.owner {
                    Some((self.run_key(id), *slot))
                } else {
                    None
                }
            });
            let (keys, slots): (_, Vec<_>) = published.unzip();
            let Some(rows) = self.records(keys).await? else { return Ok(None) };
            let found = rows.into_iter().map(RunInfo).zip(slots);
            runs.extend(found.filter(|(run, slot)| run.0.slot == *slot).map(|(run, _)| run));
        }
        Ok(Some(runs))
    }

    /// The record under each key, if all are there and intact.
    async fn records<T>(&self, keys: Vec<Key>) -> Result<Option<Vec<T>>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let rows = self.db.get_bytes(&keys).await?;
        let decode = |(key, bytes): (Key, Option<Vec<u8>>)| record::decode(&key, &bytes?).ok();
        let size = keys.len() * record::VALUES_A_RECORD;
        Ok(compute(size, move || keys.into_iter().zip(rows).map(decode).collect()).await?)
    }

    /// The summaries of the metric called `name`, read for all runs at once.
    ///
    /// Where a run has several series of that name, the one with the least
    /// [`Aggregation`](crate::Aggregation) stands for them: the raw one, if there is one.
    pub async fn metric_index(&self, name: &str) -> Result<MetricIndex> {
        #[derive(Deserialize)]
        struct OnlySummary {
            summary: Summary,
        }

        let decode = |(key, bytes): runtally_store::Entry| {
            let slot =
                key.parts().and_then(|mut parts| parts.text().and(parts.unique_id())).ok()?;
            Some((slot, record::decode(&key, &bytes).map(|head: OnlySummary| head.summary)))
        };
        let range = Range::prefix(self.table(Table::Head).with(name)).with_max_rows(HEADS_A_PAGE);
        let heads = self.db.scan(range).decode(decode).await?;
        let in_context = |error| Error::from(error).at(format!("the metric {name}"));
        // Backwards, so that a run's first series is the one that stays.
        Ok(MetricIndex(
            heads
                .into_iter()
                .flatten()
                .rev()
                .map(|(slot, summary)| (slot, summary.map_err(in_context)))
                .collect(),
        ))
    }
}
