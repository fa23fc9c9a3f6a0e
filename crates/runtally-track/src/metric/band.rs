//! The series of a range of names, with their summaries and the places of their points.

use runtally_store::Key;
use serde::{Deserialize, Serialize};

use super::packed::ChunkRef;
use super::{CompactSummary, Repeats};
use crate::slot::Slot;
use crate::table::Table;
use crate::{Series, Summary};

/// It is stored under the least name of its range, which ends where the next band's begins.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Band {
    #[serde(skip)]
    pub(super) from: String,
    /// In order.
    pub(super) series: Vec<Listed>,
    /// In the order of writing.
    pub(super) sheets: Vec<SheetRef>,
    /// No number is used twice, so a reader finds under it what it expects or nothing.
    pub(super) next_sheet: u64,
    /// Whether its sheets are compressed, as sealing leaves them.
    pub(super) is_compact: bool,
}

impl Band {
    /// For a message about one of its sheets.
    pub(super) fn metrics_in_sheets(&self) -> String {
        let mut sharing = self.series.iter().filter(|it| it.in_sheets > 0).map(|it| &it.series);
        match (sharing.next(), sharing.next_back()) {
            (Some(first), Some(last)) => format!("the metrics from {first} to {last}"),
            (Some(only), None) => format!("the metric {only}"),
            (None, _) => "its metrics".into(),
        }
    }
}

/// A series in a [`Band`]. Its chunks were written before its points in the band's sheets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "ListedTuple", into = "ListedTuple")]
pub(super) struct Listed {
    pub(super) series: Series,
    /// Of all its distinct records, replaced ones included.
    pub(super) summary: Summary,
    pub(super) repeats: Repeats,
    pub(super) chunks: Vec<ChunkRef>,
    pub(super) in_sheets: usize,
}

/// Field names would make up most of a band.
#[derive(Serialize, Deserialize)]
struct ListedTuple(
    Series,
    CompactSummary,
    Vec<ChunkRef>,
    usize,
    #[serde(default = "Repeats::anywhere")] Repeats,
);

impl From<ListedTuple> for Listed {
    fn from(ListedTuple(series, summary, chunks, in_sheets, repeats): ListedTuple) -> Self {
        Self { series, summary: summary.into(), repeats, chunks, in_sheets }
    }
}

impl From<Listed> for ListedTuple {
    fn from(it: Listed) -> Self {
        Self(it.series, it.summary.into(), it.chunks, it.in_sheets, it.repeats)
    }
}

impl Listed {
    pub(super) fn empty(series: Series) -> Self {
        let (repeats, chunks, in_sheets) = Default::default();
        Self { series, summary: Summary::EMPTY, repeats, chunks, in_sheets }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct SheetRef {
    pub(super) number: u64,
    pub(super) bytes: usize,
}

impl Slot {
    pub(super) fn band_key(&self, from: &str) -> Key {
        self.prefix(Table::Band).with(from)
    }

    pub(super) fn sheet_key(&self, band: &str, number: u64) -> Key {
        self.prefix(Table::Sheet).with(band).with(&number)
    }

    pub(super) fn chunk_key(&self, series: &Series, number: u64) -> Key {
        self.prefix(Table::Chunk).with(series.name()).with(&series.aggregation()).with(&number)
    }
}
