//! The metric stream: every distinct record's hash, sorted by step, name and hash, in one chain.
//!
//! Chunks are loaded in the order of their least step. All records below the next chunk's least
//! step can then be merged and dropped, so memory follows the number of series, not of points.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use futures_util::future::try_join;
use runtally_canon::{Chain, Digest, Tag};
use runtally_store::compute;

use super::hash::RecordHasher;
use super::head::ChunkRef;
use super::read::{Pinned, StoredChunk};
use crate::id::RunName;
use crate::slot::Slot;
use crate::{Error, Points, Result, Series, Summary};

const METRIC_CHAIN: Tag = Tag::new("metric_chain_v1");
/// How many points are loaded, and how many hashes are handed to the chain, at a time.
const ROUND: usize = 1 << 17;

/// One series' share of the merge.
struct Strand {
    series: Series,
    /// The place of the first series of this name, which orders names as their bytes do.
    name_rank: usize,
    hasher: RecordHasher,
    /// Each loaded chunk's number and summary.
    chunks: Vec<(u64, Summary)>,
    count: u64,
    non_finite: u64,
}

impl Strand {
    fn summary(mut self) -> Summary {
        self.chunks.sort_by_key(|(number, _)| *number);
        let all = self.chunks.iter().fold(Summary::EMPTY, |all, (_, chunk)| all.then(*chunk));
        Summary { count: self.count, non_finite: self.non_finite, ..all }
    }
}

/// A loaded chunk, sorted by step, and how far it has been merged.
struct Cursor {
    strand: usize,
    points: Points,
    next: usize,
}

struct Merge {
    run: RunName,
    strands: Vec<Strand>,
    cursors: Vec<Cursor>,
    /// The next step and the name's rank of every cursor that has points left, with its place.
    heap: BinaryHeap<Reverse<(u64, usize, usize)>>,
}

impl Merge {
    fn new(run: &RunName, pinned: &[Pinned]) -> Result<Self> {
        let strand = |Pinned { series, .. }: &Pinned| {
            Ok(Strand {
                series: series.clone(),
                name_rank: pinned.partition_point(|other| other.series.name() < series.name()),
                hasher: RecordHasher::new(run, series, None)?,
                chunks: Vec::new(),
                count: 0,
                non_finite: 0,
            })
        };
        let strands = pinned.iter().map(strand).collect::<Result<_>>()?;
        Ok(Self { run: run.clone(), strands, cursors: Vec::new(), heap: BinaryHeap::new() })
    }

    fn add(&mut self, strand: usize, chunk: &StoredChunk) -> Result<()> {
        let mut points = chunk.records()?;
        self.strands[strand].chunks.push((chunk.entry.number, Summary::of(&points)));
        if !points.steps.is_sorted() {
            let mut order: Vec<_> = (0..points.len()).collect();
            order.sort_unstable_by_key(|&index| points.steps[index]);
            points = points.select(order);
        }
        let name_rank = self.strands[strand].name_rank;
        self.heap.push(Reverse((chunk.entry.first_step, name_rank, self.cursors.len())));
        self.cursors.push(Cursor { strand, points, next: 0 });
        Ok(())
    }

    /// Whether a loaded record lies below `frontier`, the least step that is still to be loaded.
    fn is_ready(&self, frontier: Option<u64>) -> bool {
        self.heap.peek().is_some_and(|Reverse((step, ..))| frontier.is_none_or(|end| *step < end))
    }

    /// The next hashes of the stream.
    fn drain(&mut self, frontier: Option<u64>) -> Result<Vec<Digest>> {
        let (mut hashes, mut ties) = (Vec::new(), Vec::new());
        while hashes.len() < ROUND && self.is_ready(frontier) {
            self.pop_ties(&mut ties)?;
            if ties.len() > 1 {
                ties.sort_unstable();
                ties.dedup();
            }
            for (hash, strand, finite) in ties.drain(..) {
                self.strands[strand].count += 1;
                self.strands[strand].non_finite += u64::from(!finite);
                hashes.push(hash);
            }
        }
        Ok(hashes)
    }

    /// Hashes all the points that have the least step and name.
    fn pop_ties(&mut self, ties: &mut Vec<(Digest, usize, bool)>) -> Result<()> {
        let mut wanted = None;
        while let Some(mut top) = self.heap.peek_mut() {
            let Reverse((step, name_rank, place)) = *top;
            if *wanted.get_or_insert((step, name_rank)) != (step, name_rank) {
                break;
            }
            let cursor = &mut self.cursors[place];
            let (strand, value) =
                (&mut self.strands[cursor.strand], cursor.points.values[cursor.next]);
            let hash = match cursor.points.window(cursor.next) {
                None => strand.hasher.hash(step, value),
                window => RecordHasher::new(&self.run, &strand.series, window)?.hash(step, value),
            };
            ties.push((hash, cursor.strand, value.is_finite()));
            cursor.next += 1;
            if let Some(&next) = cursor.points.steps.get(cursor.next) {
                top.0.0 = next;
            } else {
                cursor.points = Points::new();
                PeekMut::pop(top);
            }
        }
        Ok(())
    }
}

/// The chunks that have yet to be merged, the one with the least step last.
struct Backlog(Vec<(usize, ChunkRef, Option<StoredChunk>)>);

impl Backlog {
    fn new(pinned: &mut [Pinned]) -> Self {
        let mut chunks = Vec::new();
        for (strand, Pinned { head, tail, .. }) in pinned.iter_mut().enumerate() {
            chunks
                .extend(head.chunks.iter().take(head.settled).map(|entry| (strand, *entry, None)));
            chunks.extend(tail.drain(..).map(|chunk| (strand, chunk.entry, Some(chunk))));
        }
        chunks.sort_by_key(|(_, entry, _)| Reverse(entry.first_step));
        Self(chunks)
    }

    fn frontier(&self) -> Option<u64> {
        self.0.last().map(|(_, entry, _)| entry.first_step)
    }

    async fn load(&mut self, slot: &Slot, pinned: &[Pinned]) -> Result<Vec<(usize, StoredChunk)>> {
        let (mut loaded, mut strands, mut wanted, mut points) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        while points < ROUND
            && let Some((strand, entry, chunk)) = self.0.pop()
        {
            points += entry.points;
            if let Some(chunk) = chunk {
                loaded.push((strand, chunk));
            } else {
                strands.push(strand);
                wanted.push((&pinned[strand].series, entry));
            }
        }
        loaded.extend(strands.into_iter().zip(slot.chunks(&wanted).await?));
        Ok(loaded)
    }
}

impl Slot {
    /// The stream's hash and length, from the stored points. Every summary is checked on the way.
    pub(crate) async fn hash_metrics(
        &self,
        run: &RunName,
        series: &[Series],
    ) -> Result<(Digest, u64)> {
        let mut pinned = self.pin(series).await?;
        let mut backlog = Backlog::new(&mut pinned);
        let size = backlog.0.iter().map(|(_, entry, _)| entry.points).sum();
        let (mut merge, mut chain) = (Merge::new(run, &pinned)?, Chain::new(METRIC_CHAIN));
        let mut hashes = Vec::new();

        // The chain is sequential, so it runs beside the next round's loading and record hashes.
        while !(hashes.is_empty() && backlog.0.is_empty() && merge.heap.is_empty()) {
            let link = compute(hashes.len(), move || {
                chain.extend(hashes);
                chain
            });
            let next_round = async {
                let ready = merge.is_ready(backlog.frontier());
                let loaded = if ready { Vec::new() } else { backlog.load(self, &pinned).await? };
                let frontier = backlog.frontier();
                let round = move || {
                    loaded.iter().try_for_each(|(strand, chunk)| merge.add(*strand, chunk))?;
                    merge.drain(frontier).map(|hashes| (merge, hashes))
                };
                compute(size, round).await?
            };
            (chain, (merge, hashes)) = try_join(async { Ok(link.await?) }, next_round).await?;
        }

        let mut events = 0;
        for (strand, Pinned { series, head, .. }) in merge.strands.into_iter().zip(&pinned) {
            if strand.summary() != head.summary {
                let message =
                    format!("the summary of the metric {series} does not match its points");
                return Err(Error::corrupt(message));
            }
            events += head.summary.count;
        }
        Ok((chain.head(), events))
    }
}
