//! Adding points to series, and merging their small chunks on the way.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use futures_util::future::try_join_all;
use runtally_store::{Key, Txn, compute, record};

use super::batch::Part;
use super::chunk::{self, MAX_POINTS, Packing};
use super::head::{ChunkRef, Head};
use super::read::StoredChunk;
use crate::slot::Slot;
use crate::{Points, Result, Series, Summary};

/// A tail is compressed for good once it has this many points.
const SETTLE_AT_POINTS: usize = MAX_POINTS / 2;
/// A tail of this many chunks has its small ones merged, which keeps the head small.
const MERGE_AT_CHUNKS: usize = 24;
/// Fewer points than this take more room compressed than plain.
const COMPRESS_FROM_POINTS: usize = 16;
const MAX_CHUNK_BYTES: usize = 3 << 20;
const CHUNKS_A_READ: usize = 16;

/// How much merging one commit can still take on. What does not fit waits for the next.
struct MergeBudget {
    chunks: usize,
    bytes: usize,
}

impl MergeBudget {
    const FULL: Self = Self { chunks: 2048, bytes: 18 << 20 };

    fn spend(&mut self, tail: &[ChunkRef]) -> bool {
        let bytes = tail.iter().map(|chunk| chunk.bytes).sum();
        let left = self.chunks.checked_sub(tail.len()).zip(self.bytes.checked_sub(bytes));
        left.map(|(chunks, bytes)| *self = Self { chunks, bytes }).is_some()
    }
}

/// What becomes of a series' tail when points are added.
#[derive(Clone, Copy, PartialEq)]
enum Tail {
    Keep,
    Merge,
    Settle,
}

impl Tail {
    fn after_adding(points: usize, head: &Head, budget: &mut MergeBudget) -> Self {
        let wanted = if head.tail_points() + points >= SETTLE_AT_POINTS {
            Self::Settle
        } else if head.tail().len() >= MERGE_AT_CHUNKS {
            Self::Merge
        } else {
            return Self::Keep;
        };
        if budget.spend(head.tail()) { wanted } else { Self::Keep }
    }
}

impl Slot {
    /// Stores `part` in one commit, if the slot is active.
    pub(super) async fn append(&self, part: &Part) -> Result<()> {
        let latch = &self.latch_key();
        let heads = part.iter().map(|(series, _)| self.head_key(series));
        let keys = &heads.chain([latch.clone()]).collect::<Vec<_>>();
        let append = |txn: Txn| async move {
            let rows = txn.get_bytes(keys).await?;
            self.latch(&txn).await?.require_active()?;
            let (mut budget, mut writes) = (MergeBudget::FULL, Vec::new());
            for (((series, points), key), row) in part.iter().zip(keys).zip(rows) {
                let head = row.map_or(Ok(Head::EMPTY), |row| record::decode(key, &row))?;
                let tail = Tail::after_adding(points.len(), &head, &mut budget);
                writes.push(Edit { slot: self, txn: &txn, series, head }.append(points, tail));
            }
            try_join_all(writes).await.map(drop)
        };
        self.db().transact(latch, append).await
    }

    /// Compresses every tail. After that no chunk of a slot that takes no writes ever changes.
    pub(crate) async fn settle(&self, series: &[Series]) -> Result<()> {
        let worth_it =
            |head: &Head| head.tail().len() > 1 || head.tail_points() >= COMPRESS_FROM_POINTS;
        for series in series.chunks(1024) {
            let keys = &series.iter().map(|series| self.head_key(series)).collect::<Vec<_>>();
            let settle_some = |txn: Txn| async move {
                txn.get_bytes(keys).await?;
                let (mut budget, mut writes, mut all) = (MergeBudget::FULL, Vec::new(), true);
                for (series, key) in series.iter().zip(keys) {
                    let Some(head) = txn.get(key).await?.filter(worth_it) else { continue };
                    if !budget.spend(head.tail()) && !writes.is_empty() {
                        all = false;
                        break;
                    }
                    let edit = Edit { slot: self, txn: &txn, series, head };
                    writes.push(edit.write(Arc::default(), Tail::Settle));
                }
                try_join_all(writes).await.map(|_| all)
            };
            while !self.db().transact(&self.latch_key(), settle_some).await? {}
        }
        Ok(())
    }
}

/// A change to one series.
struct Edit<'a> {
    slot: &'a Slot,
    txn: &'a Txn,
    series: &'a Series,
    head: Head,
}

impl Edit<'_> {
    async fn append(mut self, points: &Arc<Points>, tail: Tail) -> Result<()> {
        if self.head.chunks.is_empty() {
            self.txn.put(&self.slot.series_key(self.series), self.series)?;
        }
        let added = self.new_records(points).await?;
        self.head.summary = self.head.summary.then(added);
        self.write(Arc::clone(points), tail).await
    }

    /// The summary of `points`, counting only the records that the series does not have yet.
    async fn new_records(&self, points: &Arc<Points>) -> Result<Summary> {
        let summary = Summary::of(points);
        let steps = summary.steps();
        let near: Vec<_> =
            self.head.chunks.iter().copied().filter(|c| c.overlaps(&steps)).collect();
        if near.is_empty() && points.is_ascending() {
            return Ok(summary);
        }
        let mut fresh = Arc::clone(points);
        // At least one round, which also drops the repeats within `points`.
        for near in near.chunks(CHUNKS_A_READ).chain(near.is_empty().then_some(&[][..])) {
            let size = fresh.len() + near.iter().map(|chunk| chunk.points).sum::<usize>();
            let stored = self.load(near).await?;
            fresh = compute(size, move || without(&fresh, &stored)).await??.into();
        }
        let Summary { count, non_finite, .. } = Summary::of(&fresh);
        Ok(Summary { count, non_finite, ..summary })
    }

    /// A chunk that is missing because another process merged it fails the head's check, so the
    /// transaction is retried rather than the error reported.
    async fn load(&self, chunks: &[ChunkRef]) -> Result<Vec<StoredChunk>> {
        let keys: Vec<_> = chunks.iter().map(|chunk| self.key(chunk.number)).collect();
        let found = self.txn.peek_bytes(&keys).await?;
        let stored = chunks.iter().zip(keys).zip(found);
        stored
            .map(|((chunk, key), bytes)| StoredChunk::new(self.series, *chunk, key, bytes))
            .collect()
    }

    async fn write(mut self, points: Arc<Points>, tail: Tail) -> Result<()> {
        let prefix = self.slot.chunks_prefix(self.series);
        let number = self.head.next_number();
        let merged = match tail {
            Tail::Keep => Vec::new(),
            Tail::Merge => self.head.chunks.split_off(self.head.small_chunks_start()),
            Tail::Settle => self.head.chunks.split_off(self.head.settled),
        };
        let size = points.len() + merged.iter().map(|chunk| chunk.points).sum::<usize>();
        let packing = if tail == Tail::Settle { Packing::Compressed } else { Packing::Quick };
        let earlier = self.load(&merged).await?;
        let pack = move || repack(&earlier, &points, &prefix, number, packing);

        for (chunk, bytes) in compute(size, pack).await?? {
            self.txn.put_bytes(self.key(chunk.number), bytes)?;
            self.head.chunks.push(chunk);
        }
        for chunk in merged {
            self.txn.delete(self.key(chunk.number))?;
        }
        if tail == Tail::Settle {
            self.head.settled = self.head.chunks.len();
        }
        Ok(self.txn.put(&self.slot.head_key(self.series), &self.head)?)
    }

    fn key(&self, number: u64) -> Key {
        self.slot.chunks_prefix(self.series).with(&number)
    }
}

/// The distinct records of `points` that none of the `stored` chunks holds, in any order.
fn without(points: &Points, stored: &[StoredChunk]) -> Result<Points> {
    let steps = Summary::of(points).steps();
    let stored = stored.iter().map(StoredChunk::records).collect::<Result<Vec<_>>>()?;
    let identities = stored.iter().flat_map(|old| (0..old.len()).map(|index| old.identity(index)));
    let mut seen: HashSet<_> = identities.filter(|(step, ..)| steps.contains(step)).collect();
    Ok(points.select((0..points.len()).filter(|&index| seen.insert(points.identity(index)))))
}

/// Encodes the points of `earlier` and then `points` as chunks of even size, numbered from `first`.
fn repack(
    earlier: &[StoredChunk],
    points: &Points,
    prefix: &Key,
    first: u64,
    packing: Packing,
) -> Result<Vec<(ChunkRef, Vec<u8>)>> {
    let mut joined = Points::new();
    for chunk in earlier {
        let old = chunk.points()?;
        joined.extend_from(&old, 0..old.len());
    }
    let all = if joined.is_empty() {
        points
    } else {
        joined.extend_from(points, 0..points.len());
        &joined
    };
    let pieces = all.len().div_ceil(MAX_POINTS.min(MAX_CHUNK_BYTES / all.max_point_bytes()));
    let packing = if all.len() < COMPRESS_FROM_POINTS { Packing::Quick } else { packing };
    let encode = |(piece, number): (usize, u64)| {
        let range = piece * all.len() / pieces..(piece + 1) * all.len() / pieces;
        let piece = if pieces == 1 { Cow::Borrowed(all) } else { Cow::Owned(all.slice(range)) };
        let bytes = chunk::encode(&prefix.clone().with(&number), &piece, packing)?;
        Ok((ChunkRef::describing(number, &piece, bytes.len()), bytes))
    };
    (0..pieces).zip(first..).map(encode).collect()
}
