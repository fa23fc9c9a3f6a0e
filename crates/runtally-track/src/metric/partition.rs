//! The series of a range of names, with their summaries and the places of their points.

use runtally_store::Key;
use serde::{Deserialize, Serialize};

use super::packed::ChunkRef;
use super::{CompactSummary, Repeats};
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Series, Summary};

/// It is stored under the least name of its range, which ends where the next partition's begins.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Partition {
    #[serde(skip)]
    pub(super) from: String,
    /// In order.
    pub(super) series: Vec<Listed>,
    /// In the order of writing.
    #[serde(rename = "sheets")]
    pub(super) row_groups: Vec<RowGroupRef>,
    /// Numbers are never reused, so a reader with an old list finds the right row group or none.
    #[serde(rename = "next_sheet")]
    pub(super) next_row_group: u64,
    /// Whether its row groups are compressed, as sealing leaves them.
    pub(super) is_compact: bool,
}

impl Partition {
    /// For a message about one of its row groups.
    pub(super) fn metrics_in_row_groups(&self) -> String {
        let mut sharing = self.series.iter().filter(|it| it.in_row_groups > 0).map(|it| &it.series);
        match (sharing.next(), sharing.next_back()) {
            (Some(first), Some(last)) => format!("the metrics from {first} to {last}"),
            (Some(only), None) => format!("the metric {only}"),
            (None, _) => "its metrics".into(),
        }
    }
}

/// A series in a [`Partition`]. Its chunks were written before its points in the partition's row groups.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "ListedTuple", into = "ListedTuple")]
pub(super) struct Listed {
    pub(super) series: Series,
    /// Of all its distinct records, replaced ones included.
    pub(super) summary: Summary,
    pub(super) repeats: Repeats,
    pub(super) chunks: Vec<ChunkRef>,
    pub(super) in_row_groups: usize,
}

/// It is stored as a tuple, since field names would make up most of a partition's row.
#[derive(Serialize, Deserialize)]
struct ListedTuple(
    Series,
    CompactSummary,
    Vec<ChunkRef>,
    usize,
    #[serde(default = "Repeats::anywhere")] Repeats,
);

impl From<ListedTuple> for Listed {
    fn from(ListedTuple(series, summary, chunks, in_row_groups, repeats): ListedTuple) -> Self {
        Self { series, summary: summary.into(), repeats, chunks, in_row_groups }
    }
}

impl From<Listed> for ListedTuple {
    fn from(it: Listed) -> Self {
        Self(it.series, it.summary.into(), it.chunks, it.in_row_groups, it.repeats)
    }
}

impl Listed {
    pub(super) fn empty(series: Series) -> Self {
        let (repeats, chunks, in_row_groups) = Default::default();
        Self { series, summary: Summary::EMPTY, repeats, chunks, in_row_groups }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct RowGroupRef {
    pub(super) number: u64,
    pub(super) bytes: usize,
}

impl Slot {
    pub(super) fn partition_key(&self, from: &str) -> Key {
        self.prefix(Table::Partition).with(from)
    }

    pub(super) fn row_group_key(&self, partition: &str, number: u64) -> Key {
        self.prefix(Table::RowGroup).with(partition).with(&number)
    }

    pub(super) fn chunk_key(&self, series: &Series, number: u64) -> Key {
        self.prefix(Table::Chunk).with(series.name()).with(&series.aggregation()).with(&number)
    }
}
