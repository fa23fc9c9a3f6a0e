//! Metrics as format 1 has them: for each series a row that names it and a head that lists its chunks.
//!
//! They are read where they lie, as one partition that is not stored. The first fold stores that partition,
//! with the same chunks. So an upgrade rewrites no point, and damage stays what and where it was.

use runtally_store::{Key, Range, Timestamp, compute, record};
use serde::Deserialize;

use super::journal::Root;
use super::packed::ChunkRef;
use super::partition::{Listed, Partition};
use super::{Repeats, Wanted};
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Error, Result, Series, Summary};

const HEADS_A_READ: u32 = 512;
/// A run that is alive writes to most of its series.
const SERIES_TO_TELL_A_TIME: usize = 64;

#[derive(Deserialize)]
struct Head {
    summary: Summary,
    chunks: Vec<ChunkRef>,
}

impl Slot {
    fn head_key(&self, series: &Series) -> Key {
        let metric = self.tracker.table(Table::Head).with(series.name());
        metric.with(&self.id).with(&series.aggregation())
    }

    /// The head first, since only the other row leads to it.
    pub(crate) fn format_1_keys(&self, series: &Series) -> Vec<Key> {
        let named = self.prefix(Table::Series).with(series.name()).with(&series.aggregation());
        vec![self.head_key(series), named]
    }

    /// The `wanted` series as a partition. The result is `None` if a fold has made stored partitions of them.
    pub(super) async fn format_1_partition(&self, wanted: &Wanted) -> Result<Option<Partition>> {
        let listed = self.format_1_series(wanted).await;
        let root: Option<Root> = self.db().get(&self.root_key()).await?;
        if root.is_some_and(|root| root.partitions > 0) {
            return Ok(None);
        }
        Ok(Some(Partition { series: listed?, ..Partition::default() }))
    }

    async fn format_1_series(&self, wanted: &Wanted) -> Result<Vec<Listed>> {
        let prefix = match wanted {
            Wanted::All => self.prefix(Table::Series),
            Wanted::Named(name) => self.prefix(Table::Series).with(name.as_str()),
        };
        let all: Vec<Series> = self.db().scan(Range::prefix(prefix)).records().await?;
        let mut listed = Vec::with_capacity(all.len());
        for some in all.chunks(HEADS_A_READ as usize) {
            let keys: Vec<_> = some.iter().map(|series| self.head_key(series)).collect();
            let rows = self.db().get_bytes(&keys).await?;
            for ((series, key), row) in some.iter().zip(&keys).zip(rows) {
                let row = row.ok_or_else(|| Error::corrupt("its head is missing"));
                let head = row.and_then(|row| Ok(record::decode(key, &row)?));
                let Head { summary, chunks } =
                    head.map_err(|error| error.at(format!("the metric {series}")))?;
                let (series, repeats) = (series.clone(), Repeats::anywhere());
                listed.push(Listed { series, summary, repeats, chunks, in_row_groups: 0 });
            }
        }
        Ok(listed)
    }

    /// Format 1 does not say when it was written to, but its newest points say when they were made.
    pub(super) async fn format_1_written_at(&self) -> Result<Option<Timestamp>> {
        let listed = self.format_1_series(&Wanted::All).await?;
        let newest = listed.iter().filter_map(|it| Some((&it.series, *it.chunks.last()?)));
        let mut newest: Vec<_> = newest.collect();
        newest.sort_by_key(|(_, chunk)| std::cmp::Reverse(chunk.last_step));
        newest.truncate(SERIES_TO_TELL_A_TIME);
        let mut latest = None;
        for chunk in self.chunks_of(&newest).await? {
            let points = compute(chunk.entry.points, move || chunk.points()).await??;
            latest = latest.max(points.time(points.len() - 1));
        }
        Ok(latest)
    }
}
