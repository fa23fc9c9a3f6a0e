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

        let mut index = MetricIndex::default();
        let mut heads = self.db.scan(Range::prefix(self.table(Table::Head).with(name)));
        while let Some(page) = heads.next_page().await? {
            for (key, bytes) in page {
                let mut parts = key.parts()?;
                let Ok(slot) = parts.text().and_then(|_| parts.unique_id()) else { continue };
                index.0.entry(slot).or_insert_with(|| {
                    let head: Result<OnlySummary> =
                        record::decode(&key, &bytes).map_err(Into::into);
                    head.map(|head| head.summary)
                        .map_err(|error| error.at(format!("the metric {name}")))
                });
            }
        }
        Ok(index)
    }
}
