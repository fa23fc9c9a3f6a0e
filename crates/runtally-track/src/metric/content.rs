//! One series of one slot, put together from the three places where its points lie.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;

use runtally_store::compute;

use super::Wanted;
use super::band::{Band, Listed, SheetRef};
use super::gathered::Gathered;
use super::packed::{ChunkRef, PackedSeries, Piece, StoredChunk};
use super::sheet::Sheet;
use crate::slot::Slot;
use crate::{Columns, Error, Points, Result, Series, Summary};

const CHUNKS_A_READ: usize = 64;

/// How much of a series a reader needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    Summary,
    Points,
}

#[derive(Debug)]
pub(crate) struct Content {
    /// What its band says of it.
    pub(super) listed: Listed,
    /// Its points in the band's sheets. For [`Detail::Summary`] they are read only if needed.
    pub(super) in_sheets: Points,
    /// Its points in the journal.
    pub(super) fresh: Points,
}

impl Content {
    pub(crate) fn series(&self) -> &Series {
        &self.listed.series
    }

    pub(crate) fn first_step(&self) -> u64 {
        self.fresh.steps.iter().copied().fold(self.listed.summary.first_step, u64::min)
    }

    #[cfg(feature = "bundle")]
    pub(crate) fn last_step(&self) -> u64 {
        self.fresh.steps.iter().copied().fold(self.listed.summary.last_step, u64::max)
    }

    /// Whether a point in the journal may repeat a folded one.
    fn may_repeat(&self) -> bool {
        let Summary { count, last_step, .. } = self.listed.summary;
        count > 0 && self.fresh.steps.iter().any(|step| *step <= last_step)
    }

    pub(crate) async fn summary(&self, slot: &Slot) -> Result<Summary> {
        if self.fresh.is_empty() {
            return Ok(self.listed.summary);
        }
        let mut added = Summary::of(&self.fresh);
        if self.may_repeat() || !self.fresh.is_ascending() {
            let Summary { count, non_finite, .. } =
                Summary::of(&self.new_records(slot, &added.steps()).await?);
            added = Summary { count, non_finite, ..added };
        }
        Ok(self.listed.summary.then(added))
    }

    /// The distinct records of the journal, whose `steps` these are, that were not folded before.
    async fn new_records(&self, slot: &Slot, steps: &RangeInclusive<u64>) -> Result<Points> {
        let (fresh, folded) = (self.fresh.clone(), self.in_sheets.clone());
        let mut new = compute(fresh.len() + folded.len(), move || without(&fresh, &folded)).await?;
        for near in self.chunks_with(steps).chunks(8) {
            let stored = slot.chunks(self.series(), near).await?;
            let stored = PackedSeries(stored.into_iter().map(Piece::Stored).collect());
            let size = stored.len();
            let sift = move || stored.unpack(Columns::All).map(|stored| without(&new, &stored));
            new = compute(size, sift).await??;
        }
        Ok(new)
    }

    /// The pieces that may hold some of `steps`, without any point beyond the step `limit`.
    pub(crate) async fn packed(
        &self,
        slot: &Slot,
        steps: &RangeInclusive<u64>,
        limit: u64,
    ) -> Result<PackedSeries> {
        let (steps, mut packed) = (*steps.start()..=limit.min(*steps.end()), PackedSeries::empty());
        for wanted in self.chunks_with(&steps).chunks(CHUNKS_A_READ) {
            for chunk in slot.chunks(self.series(), wanted).await? {
                if chunk.entry.last_step <= limit {
                    packed.0.push(Piece::Stored(chunk));
                } else {
                    let points = compute(chunk.entry.points, move || chunk.points()).await??;
                    packed.hold(&points, limit);
                }
            }
        }
        packed.hold(&self.in_sheets, limit);
        packed.hold(&self.fresh, limit);
        Ok(packed)
    }

    /// The summary of its points up to the step `limit`, whatever its band says.
    pub(crate) async fn recount(&self, slot: &Slot, limit: u64) -> Result<Summary> {
        self.packed(slot, &(0..=u64::MAX), limit).await?.summary().await
    }

    fn chunks_with(&self, steps: &RangeInclusive<u64>) -> Vec<ChunkRef> {
        self.listed.chunks.iter().copied().filter(|chunk| chunk.overlaps(steps)).collect()
    }
}

/// The distinct records of `points` that `known` does not have.
fn without(points: &Points, known: &Points) -> Points {
    let steps = Summary::of(points).steps();
    let known = (0..known.len()).map(|index| known.identity(index));
    let mut seen: HashSet<_> = known.filter(|(step, ..)| steps.contains(step)).collect();
    points.select((0..points.len()).filter(|&index| seen.insert(points.identity(index))))
}

impl Slot {
    /// The `wanted` series of `band`, with their `fresh` points from the journal.
    pub(super) async fn contents_of(
        &self,
        band: &Band,
        fresh: Vec<(Series, Points)>,
        wanted: &Wanted,
        detail: Detail,
    ) -> Result<Vec<Content>> {
        let content = |listed| Content { listed, in_sheets: Points::new(), fresh: Points::new() };
        let listed = band.series.iter().filter(|it| wanted.includes(it.series.name()));
        let mut all: BTreeMap<_, _> =
            listed.map(|it| (it.series.clone(), content(it.clone()))).collect();
        for (series, points) in fresh {
            all.entry(series).or_insert_with_key(|it| content(Listed::empty(it.clone()))).fresh =
                points;
        }
        let needs_sheets = |it: &Content| detail == Detail::Points || it.may_repeat();
        if all.values().any(|it| it.listed.in_sheets > 0 && needs_sheets(it)) {
            let mut found = self.sheets(band, &band.sheets, wanted).await?;
            for (series, content) in &mut all {
                content.in_sheets = std::mem::take(found.column(series));
                if content.in_sheets.len() != content.listed.in_sheets {
                    let message = format!("the sheets of the metric {series} are not as listed");
                    return Err(Error::corrupt(message));
                }
            }
        }
        Ok(all.into_values().collect())
    }

    pub(super) async fn sheets(
        &self,
        band: &Band,
        sheets: &[SheetRef],
        wanted: &Wanted,
    ) -> Result<Gathered> {
        let keys: Vec<_> = sheets.iter().map(|it| self.sheet_key(&band.from, it.number)).collect();
        let rows = self.db().get_bytes(&keys).await?;
        let size = sheets.iter().map(|sheet| sheet.bytes / 8).sum();
        let (sheets, metrics, wanted) = (sheets.to_vec(), band.metrics_in_sheets(), wanted.clone());
        let decode = move || {
            let mut gathered = Gathered::default();
            for ((sheet, key), bytes) in sheets.iter().zip(&keys).zip(rows) {
                let place = format!("shared chunk {} of {metrics}", sheet.number);
                let bytes = bytes.ok_or_else(|| Error::corrupt(format!("{place} is missing")))?;
                Sheet::decode((key, &bytes), |name| wanted.includes(name), &mut gathered)
                    .map_err(|error| error.at(format!("{place} is damaged")))?;
            }
            Ok(gathered)
        };
        compute(size, decode).await?
    }

    pub(super) async fn chunks(
        &self,
        series: &Series,
        wanted: &[ChunkRef],
    ) -> Result<Vec<StoredChunk>> {
        self.chunks_of(&wanted.iter().map(|chunk| (series, *chunk)).collect::<Vec<_>>()).await
    }

    pub(super) async fn chunks_of(
        &self,
        wanted: &[(&Series, ChunkRef)],
    ) -> Result<Vec<StoredChunk>> {
        let keys = wanted.iter().map(|(series, chunk)| self.chunk_key(series, chunk.number));
        let keys: Vec<_> = keys.collect();
        let found = self.db().get_bytes(&keys).await?;
        let stored = wanted.iter().zip(keys).zip(found);
        stored
            .map(|(((series, chunk), key), bytes)| StoredChunk::new(series, *chunk, key, bytes))
            .collect()
    }
}
