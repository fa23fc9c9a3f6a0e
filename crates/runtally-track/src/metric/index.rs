use std::collections::HashMap;

use runtally_store::{Range, UniqueId, record};
use serde::Deserialize;

use crate::slot::Table;
use crate::{Error, Result, RunInfo, Summary, Tracker};

/// One metric's [`Summary`] in every run of a tenant; see [`Tracker::metric_index`].
#[derive(Debug, Clone, Default)]
pub struct MetricIndex(HashMap<UniqueId, Result<Summary>>);

impl MetricIndex {
    /// The summary in `run`, if it has the metric. The error is that of a damaged summary.
    pub fn get(&self, run: &RunInfo) -> Result<Option<&Summary>> {
        self.0.get(&run.0.slot).map(|found| found.as_ref().map_err(Error::clone)).transpose()
    }
}

impl Tracker {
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
        let heads =
            self.db.scan(Range::prefix(self.table(Table::Head).with(name))).decode(decode).await?;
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
