use std::collections::HashMap;

use runtally_store::UniqueId;

use crate::{Error, Result, RunInfo, Summary, Tracker};

/// One metric's [`Summary`] in every run of a tenant; see [`Tracker::metric_index`].
#[derive(Debug, Clone, Default)]
pub struct MetricIndex(HashMap<UniqueId, Result<Summary>>);

impl MetricIndex {
    /// The summary in `run`, if it has the metric. The error is that of a damaged summary.
    pub fn get(&self, run: &RunInfo) -> Result<Option<&Summary>> {
        self.0.get(&run.0.first.slot).map(|found| found.as_ref().map_err(Error::clone)).transpose()
    }

    /// Whether no summary is damaged.
    pub fn is_intact(&self) -> bool {
        self.0.values().all(Result::is_ok)
    }

    /// Kept for programs that call it. [`RunReader`](crate::RunReader) needs no slots.
    #[doc(hidden)]
    pub fn slots(&self) -> impl Iterator<Item = UniqueId> {
        self.0.keys().copied()
    }

    /// Kept for programs that call it. [`RunReader`](crate::RunReader) needs no slots.
    #[doc(hidden)]
    pub fn in_slot(&self, slot: UniqueId) -> Option<&Summary> {
        self.0.get(&slot)?.as_ref().ok()
    }
}

impl Tracker {
    /// Kept for programs that call it. [`RunReader`](crate::RunReader) needs no slots.
    #[doc(hidden)]
    pub async fn runs_in_slots(&self, slots: &[UniqueId]) -> Result<Option<Vec<RunInfo>>> {
        let listing = self.runs().await?;
        let runs: HashMap<_, _> = listing.runs.iter().map(|run| (run.0.first.slot, run)).collect();
        let found = slots.iter().filter_map(|slot| runs.get(slot).copied().cloned());
        Ok(listing.damaged.is_empty().then(|| found.collect()))
    }

    /// The summaries of the metric called `name`, read for all runs at once.
    ///
    /// Where a run has several series of that name, the one with the least
    /// [`Aggregation`](crate::Aggregation) stands for them: the raw one, if there is one.
    pub async fn metric_index(&self, name: &str) -> Result<MetricIndex> {
        let runs = self.runs().await?.runs;
        let summaries = self.reader([name]).summaries(&runs).await?;
        let found = runs.iter().zip(summaries).filter_map(|(run, summaries)| {
            Some((run.0.first.slot, summaries.map(|it| it.get(name).copied()).transpose()?))
        });
        Ok(MetricIndex(found.collect()))
    }
}
