//! One series of one slot, put together from the three places where its points lie.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;

use runtally_store::compute;

use super::gathered::Gathered;
use super::packed::{ChunkRef, PackedSeries, Piece, StoredChunk};
use super::partition::{Listed, Partition, RowGroupRef};
use super::row_group::RowGroup;
use super::{Repeats, Wanted};
use crate::run::slot::Slot;
use crate::{Columns, Error, Points, Result, Series, Summary};

const CHUNKS_A_READ: usize = 64;

/// How much of a series a reader needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// The summary of its records.
    Records,
    /// That of its curve.
    Curve,
    Points,
}

#[derive(Debug)]
pub(crate) struct Content {
    /// What its partition says of it.
    pub(super) listed: Listed,
    /// Its points in the partition's row groups. They are read only if the [`Detail`] needs them.
    pub(super) in_row_groups: Points,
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

    pub(crate) fn last_step(&self) -> u64 {
        self.fresh.steps.iter().copied().fold(self.listed.summary.last_step, u64::max)
    }

    /// Whether a point in the journal may repeat a folded one.
    fn may_repeat(&self) -> bool {
        let Summary { count, last_step, .. } = self.listed.summary;
        count > 0 && self.fresh.steps.iter().any(|step| *step <= last_step)
    }

    fn needs_row_groups(&self, detail: Detail) -> bool {
        let may_replace = || self.listed.repeats.steps().is_some() || !self.fresh.is_ascending();
        match detail {
            Detail::Records => self.may_repeat(),
            Detail::Curve => self.may_repeat() || may_replace(),
            Detail::Points => true,
        }
    }

    /// The summary of its distinct records, and where they share steps.
    pub(crate) async fn records(&self, slot: &Slot) -> Result<(Summary, Repeats)> {
        let Listed { summary, repeats, .. } = self.listed;
        if self.fresh.is_empty() {
            return Ok((summary, repeats));
        }
        let added = Summary::of(&self.fresh);
        if !self.may_repeat() && self.fresh.is_ascending() {
            return Ok((summary.then(added), repeats));
        }
        let new = self.new_records(slot, &added.steps()).await?;
        let Summary { count, non_finite, .. } = Summary::of(&new.points);
        Ok((summary.then(Summary { count, non_finite, ..added }), repeats.and(new.repeats)))
    }

    /// The distinct records of the journal, whose `steps` these are, that were not folded before.
    async fn new_records(&self, slot: &Slot, steps: &RangeInclusive<u64>) -> Result<NewRecords> {
        let (fresh, folded) = (NewRecords::among(self.fresh.clone()), self.in_row_groups.clone());
        let size = self.fresh.len() + folded.len();
        let mut new = compute(size, move || fresh.without(&folded)).await?;
        for near in self.chunks_with(steps).chunks(8) {
            let stored = slot.chunks(self.series(), near).await?;
            let stored = PackedSeries(stored.into_iter().map(Piece::Stored).collect());
            let size = stored.len();
            let sift = move || stored.unpack(Columns::All).map(|stored| new.without(&stored));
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
        packed.hold(&self.in_row_groups, limit);
        packed.hold(&self.fresh, limit);
        Ok(packed)
    }

    /// Like [`records`](Self::records), up to the step `limit`, and whatever its partition says.
    pub(crate) async fn recount(&self, slot: &Slot, limit: u64) -> Result<(Summary, Repeats)> {
        let packed = self.packed(slot, &(0..=u64::MAX), limit).await?;
        let size = packed.len();
        let count = move || {
            let points = packed.unpack(Columns::All)?.distinct();
            let (mut steps, mut repeats) = (points.steps.clone(), Repeats::default());
            steps.sort_unstable();
            steps.array_windows().filter(|[a, b]| a == b).for_each(|[step, _]| repeats.add(*step));
            Ok((Summary::of(&points), repeats))
        };
        compute(size, count).await?
    }

    fn chunks_with(&self, steps: &RangeInclusive<u64>) -> Vec<ChunkRef> {
        self.listed.chunks.iter().copied().filter(|chunk| chunk.overlaps(steps)).collect()
    }
}

struct NewRecords {
    points: Points,
    /// Where one of them shares its step with another record.
    repeats: Repeats,
}

impl NewRecords {
    fn among(points: Points) -> Self {
        Self { points, repeats: Repeats::default() }
    }

    /// Each of them once, unless `known` has it.
    fn without(self, known: &Points) -> Self {
        let Self { points, mut repeats } = self;
        let steps = Summary::of(&points).steps();
        let known = (0..known.len()).map(|index| known.identity(index));
        let mut seen: HashSet<_> = known.filter(|(step, ..)| steps.contains(step)).collect();
        let mut taken: HashSet<_> = seen.iter().map(|(step, ..)| *step).collect();
        let new = points.select((0..points.len()).filter(|&at| seen.insert(points.identity(at))));
        new.steps.iter().filter(|step| !taken.insert(**step)).for_each(|step| repeats.add(*step));
        Self { points: new, repeats }
    }
}

impl Slot {
    /// The `wanted` series of `partition`, with their `fresh` points from the journal.
    pub(super) async fn contents_of(
        &self,
        partition: &Partition,
        fresh: Vec<(Series, Points)>,
        wanted: &Wanted,
        detail: Detail,
    ) -> Result<Vec<Content>> {
        let content =
            |listed| Content { listed, in_row_groups: Points::new(), fresh: Points::new() };
        let listed = partition.series.iter().filter(|it| wanted.includes(it.series.name()));
        let mut all: BTreeMap<_, _> =
            listed.map(|it| (it.series.clone(), content(it.clone()))).collect();
        for (series, points) in fresh {
            all.entry(series).or_insert_with_key(|it| content(Listed::empty(it.clone()))).fresh =
                points;
        }
        if all.values().any(|it| it.listed.in_row_groups > 0 && it.needs_row_groups(detail)) {
            let mut found = self.row_groups(partition, &partition.row_groups, wanted).await?;
            for (series, content) in &mut all {
                content.in_row_groups = std::mem::take(found.column(series));
                if content.in_row_groups.len() != content.listed.in_row_groups {
                    let message = format!("the sheets of the metric {series} are not as listed");
                    return Err(Error::corrupt(message));
                }
            }
        }
        Ok(all.into_values().collect())
    }

    pub(super) async fn row_groups(
        &self,
        partition: &Partition,
        row_groups: &[RowGroupRef],
        wanted: &Wanted,
    ) -> Result<Gathered> {
        let keys: Vec<_> =
            row_groups.iter().map(|it| self.row_group_key(&partition.from, it.number)).collect();
        let rows = self.db().get_bytes(&keys).await?;
        let size = row_groups.iter().map(|row_group| row_group.bytes / 8).sum();
        let (row_groups, metrics, wanted) =
            (row_groups.to_vec(), partition.metrics_in_row_groups(), wanted.clone());
        let decode = move || {
            let mut gathered = Gathered::default();
            for ((row_group, key), bytes) in row_groups.iter().zip(&keys).zip(rows) {
                let place = format!("shared chunk {} of {metrics}", row_group.number);
                let bytes = bytes.ok_or_else(|| Error::corrupt(format!("{place} is missing")))?;
                RowGroup::decode((key, &bytes), |name| wanted.includes(name), &mut gathered)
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
