//! Joining runs with their summaries.

use std::sync::Arc;

use runtally_store::UniqueId;

use crate::{Damage, MetricIndex, RunInfo, Summary};

/// A run as a [`RunReader`](crate::RunReader) gives it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SummarizedRun {
    /// The run.
    pub run: RunInfo,
    /// Those of the reader's metrics that it has.
    pub summaries: Summaries,
}

/// The [`Summary`] of each of a few metrics in one run.
#[derive(Debug, Clone, Default)]
pub struct Summaries(Vec<(Arc<str>, Summary)>);

impl Summaries {
    /// The summary of `metric`, if it was asked for and the run has it.
    #[inline]
    pub fn get(&self, metric: &str) -> Option<&Summary> {
        self.0.iter().find(|(name, _)| **name == *metric).map(|(_, summary)| summary)
    }
}

/// The index of each of a reader's metrics. Clones are cheap.
#[derive(Debug, Clone)]
pub(super) struct Indexes(Arc<[(Arc<str>, MetricIndex)]>);

impl Indexes {
    pub(super) fn new(named: impl Iterator<Item = (Arc<str>, MetricIndex)>) -> Self {
        Self(named.collect())
    }

    pub(super) fn get(&self, metric: &str) -> Option<&MetricIndex> {
        self.0.iter().find(|(name, _)| **name == *metric).map(|(_, index)| index)
    }

    pub(super) fn are_intact(&self) -> bool {
        self.0.iter().all(|(_, index)| index.is_intact())
    }

    pub(super) fn summarize(&self, run: RunInfo) -> Result<SummarizedRun, Damage> {
        let mut summaries = Vec::with_capacity(self.0.len());
        for (name, index) in self.0.iter() {
            let summary =
                index.get(&run).map_err(|error| Damage::new(Some(run.id().clone()), error))?;
            summaries.extend(summary.map(|summary| (Arc::clone(name), *summary)));
        }
        Ok(SummarizedRun { run, summaries: Summaries(summaries) })
    }

    /// Replaces `summaries` with those in `slot`, so that one allocation serves a whole ranking.
    pub(super) fn fill(&self, summaries: &mut Summaries, slot: UniqueId) {
        summaries.0.clear();
        for (name, index) in self.0.iter() {
            summaries.0.extend(index.summary(slot).map(|summary| (Arc::clone(name), *summary)));
        }
    }
}
