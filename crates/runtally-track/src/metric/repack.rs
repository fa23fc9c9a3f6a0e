//! What becomes of one partition when points are folded into it.

use std::borrow::Cow;

use futures_util::future::try_join_all;
use runtally_store::{Key, compute, record};

use super::chunk::{self, MAX_BYTES, MAX_POINTS, Packing};
use super::packed::ChunkRef;
use super::partition::{Listed, Partition, RowGroupRef};
use super::row_group::RowGroup;
use super::{Content, Detail, Wanted};
use crate::run::slot::Slot;
use crate::{Points, Result, Series};

/// Few enough that rewriting a whole partition is one commit of the usual size.
pub(super) const SERIES_A_PARTITION: usize = 48;
/// In a partition's row, the list of this many chunks counts as one more series.
const CHUNKS_LIKE_A_SERIES: usize = 64;
const ROW_GROUPS_A_PARTITION: usize = 16;
/// A series gets a chunk of its own for this many points.
const CHUNK_FROM_POINTS: usize = 8192;
/// This many points are enough for a chunk if the partition is crowded, or the run has ended.
const SMALL_CHUNK_FROM_POINTS: usize = 2048;
/// Reading a series reads its partition's row groups whole.
const CROWDED_POINTS: usize = 1 << 16;
const MAX_ROW_GROUP_BYTES_A_PARTITION: usize = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Routine,
    /// No more points will come.
    Sealing,
    /// Summaries are made anew from the points.
    Repair,
}

/// Writes that must be made together.
#[derive(Debug, Default)]
pub(super) struct Step {
    pub(super) writes: Vec<(Key, Option<Vec<u8>>)>,
    pub(super) partitions_written: usize,
    /// The greatest name whose points are folded afterwards.
    pub(super) last_name: Option<String>,
}

impl Step {
    pub(super) fn deleting(keys: impl IntoIterator<Item = Key>) -> Self {
        Self { writes: keys.into_iter().map(|key| (key, None)).collect(), ..Self::default() }
    }

    pub(super) fn absorb(&mut self, later: Self) {
        self.writes.extend(later.writes);
        self.partitions_written += later.partitions_written;
        self.last_name = later.last_name.or(self.last_name.take());
    }

    pub(super) fn bytes(&self) -> usize {
        self.writes.iter().flat_map(|(_, value)| value).map(Vec::len).sum()
    }
}

/// A series with the points that are to be written for it.
struct Column {
    listed: Listed,
    points: Points,
    was_listed: bool,
    gets_chunks: bool,
}

impl Slot {
    /// The steps that add `fresh` to `partition`. Only the first touches what was there, so the partitions are
    /// whole after each of them.
    pub(super) async fn repack(
        &self,
        mut partition: Partition,
        fresh: Vec<(Series, Points)>,
        purpose: Purpose,
    ) -> Result<Vec<Step>> {
        let mut columns = self.columns(&partition, fresh, purpose).await?;
        choose_chunks(&partition, &mut columns, purpose);
        let sizes = partition_sizes(&columns);
        let starts_over = purpose != Purpose::Routine
            || sizes.len() > 1
            || columns.iter().any(|it| it.gets_chunks && it.listed.in_row_groups > 0);
        let merged = partition.row_groups.split_off(if starts_over {
            0
        } else {
            kept_row_groups(&partition.row_groups)
        });
        let mut earlier = self.row_groups(&partition, &merged, &Wanted::All).await?;
        for column in columns.iter_mut().filter(|_| !merged.is_empty()) {
            let mut points = std::mem::take(earlier.column(&column.listed.series));
            column.listed.in_row_groups = column.listed.in_row_groups.saturating_sub(points.len());
            points.append(&column.points);
            column.points = points;
        }

        let mut first =
            Step::deleting(merged.iter().map(|it| self.row_group_key(&partition.from, it.number)));
        let (mut columns, mut partition, mut writes) =
            (columns.into_iter(), Some(partition), Vec::new());
        let mut inseparable = 1;
        for size in sizes {
            let columns: Vec<_> = columns.by_ref().take(size).collect();
            if columns.iter().any(|column| column.was_listed) {
                inseparable = writes.len() + 1;
            }
            let from = || columns[0].listed.series.name().into();
            let partition = partition
                .take()
                .unwrap_or_else(|| Partition { from: from(), ..Partition::default() });
            writes.push(self.write_partition(partition, columns, purpose));
        }
        let mut steps = try_join_all(writes).await?.into_iter();
        steps.by_ref().take(inseparable).for_each(|step| first.absorb(step));
        Ok([first].into_iter().chain(steps).collect())
    }

    async fn columns(
        &self,
        partition: &Partition,
        fresh: Vec<(Series, Points)>,
        purpose: Purpose,
    ) -> Result<Vec<Column>> {
        let detail = if purpose == Purpose::Repair { Detail::Points } else { Detail::Records };
        let mut columns = Vec::new();
        for content in self.contents_of(partition, fresh, &Wanted::All, detail).await? {
            let (summary, repeats) = match purpose {
                Purpose::Repair => content.recount(self, u64::MAX).await?,
                _ => content.records(self).await?,
            };
            let Content { listed, fresh, .. } = content;
            let was_listed = listed.in_row_groups > 0 || !listed.chunks.is_empty();
            let listed = Listed { summary, repeats, ..listed };
            columns.push(Column { listed, points: fresh, was_listed, gets_chunks: false });
            tokio::task::coop::consume_budget().await;
        }
        Ok(columns)
    }

    /// Writes `partition` with these `columns` as its series.
    async fn write_partition(
        &self,
        mut partition: Partition,
        columns: Vec<Column>,
        purpose: Purpose,
    ) -> Result<Step> {
        let (mut shared, mut own) = (Vec::new(), Vec::new());
        partition.series.clear();
        for Column { mut listed, points, gets_chunks, .. } in columns {
            if gets_chunks {
                let (slot, series) = (self.clone(), listed.series.clone());
                let first = listed.chunks.last().map_or(0, |chunk| chunk.number + 1);
                let chunks = compute(points.len(), move || slot.pack(&series, &points, first));
                own.push((partition.series.len(), chunks));
            } else {
                listed.in_row_groups += points.len();
                shared.push((listed.series.clone(), points));
            }
            partition.series.push(listed);
        }

        partition.is_compact = purpose != Purpose::Routine;
        let packing = if partition.is_compact { Packing::Compressed } else { Packing::Quick };
        let (slot, from, first) = (self.clone(), partition.from.clone(), partition.next_row_group);
        let size = shared.iter().map(|(_, points)| points.len()).sum();
        let encode = move |(number, row_group): (u64, RowGroup)| {
            let key = slot.row_group_key(&from, number);
            row_group.encode(&key, packing.for_points(row_group.len())).map(|bytes| (key, bytes))
        };
        let row_groups =
            move || (first..).zip(RowGroup::cut(&shared)).map(encode).collect::<Result<Vec<_>>>();

        let mut step = Step { partitions_written: 1, ..Step::default() };
        for (key, bytes) in compute(size, row_groups).await?? {
            partition
                .row_groups
                .push(RowGroupRef { number: partition.next_row_group, bytes: bytes.len() });
            partition.next_row_group += 1;
            step.writes.push((key, Some(bytes)));
        }
        for (place, chunks) in own {
            for (chunk, key, bytes) in chunks.await?? {
                partition.series[place].chunks.push(chunk);
                step.writes.push((key, Some(bytes)));
            }
        }
        let key = self.partition_key(&partition.from);
        step.writes.push((key.clone(), Some(record::encode(&key, &partition)?)));
        step.last_name = partition.series.last().map(|last| last.series.name().into());
        Ok(step)
    }

    /// Compresses `points` into chunks of even size, numbered from `first`.
    fn pack(
        &self,
        series: &Series,
        points: &Points,
        first: u64,
    ) -> Result<Vec<(ChunkRef, Key, Vec<u8>)>> {
        let len = points.len();
        let pieces = len.div_ceil(MAX_POINTS.min(MAX_BYTES / points.max_point_bytes()));
        let encode = |(piece, number): (usize, u64)| {
            let piece = match pieces {
                1 => Cow::Borrowed(points),
                _ => Cow::Owned(points.slice(piece * len / pieces..(piece + 1) * len / pieces)),
            };
            let key = self.chunk_key(series, number);
            let bytes = chunk::encode(&key, &piece, Packing::Compressed.for_points(piece.len()))?;
            Ok((ChunkRef::describing(number, &piece, bytes.len()), key, bytes))
        };
        (0..pieces).zip(first..).map(encode).collect()
    }
}

fn choose_chunks(partition: &Partition, columns: &mut [Column], purpose: Purpose) {
    let waiting = |column: &Column| column.listed.in_row_groups + column.points.len();
    let staying = || columns.iter().filter(|it| waiting(it) < CHUNK_FROM_POINTS);
    let points: usize = staying().map(waiting).sum();
    // Only long window ids make so few points so large.
    let windowed = staying().filter(|it| !it.points.windows.is_empty());
    let bytes = partition.row_groups.iter().map(|row_group| row_group.bytes).sum::<usize>()
        + windowed.map(|it| it.points.len() * it.points.max_point_bytes()).sum::<usize>();
    let least =
        if bytes > MAX_ROW_GROUP_BYTES_A_PARTITION && columns.len() <= 2 * SERIES_A_PARTITION {
            1
        } else if points >= CROWDED_POINTS || purpose != Purpose::Routine {
            SMALL_CHUNK_FROM_POINTS
        } else {
            CHUNK_FROM_POINTS
        };
    for column in columns {
        column.gets_chunks = waiting(column) >= least;
    }
}

/// How many of `columns` go to each partition: evenly, and with all series of one name together.
fn partition_sizes(columns: &[Column]) -> Vec<usize> {
    let weight = |columns: &[Column]| -> usize {
        columns.iter().map(|it| 1 + it.listed.chunks.len() / CHUNKS_LIKE_A_SERIES).sum()
    };
    let total = weight(columns);
    let even = total.div_ceil(total.div_ceil(SERIES_A_PARTITION).max(1));
    let (mut sizes, mut room) = (Vec::new(), 0_usize);
    for named in columns.chunk_by(|a, b| a.listed.series.name() == b.listed.series.name()) {
        if let Some((size, left)) = sizes.last_mut().zip(room.checked_sub(weight(named))) {
            (*size, room) = (*size + named.len(), left);
        } else {
            sizes.push(named.len());
            room = even.saturating_sub(weight(named));
        }
    }
    sizes
}

/// How many of the first `row_groups` stay as they are. When there are too many, the small ones at the
/// end are merged, but not the large ones that earlier merges left: so a point is seldom rewritten.
fn kept_row_groups(row_groups: &[RowGroupRef]) -> usize {
    if row_groups.len() < ROW_GROUPS_A_PARTITION {
        return row_groups.len();
    }
    let (front, back) = row_groups.split_at(row_groups.len() / 2);
    let typical = back.iter().map(|row_group| row_group.bytes).sum::<usize>() / back.len();
    front.iter().take_while(|row_group| row_group.bytes > 4 * typical).count()
}
