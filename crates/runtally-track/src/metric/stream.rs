//! The metric stream: every distinct record's hash, sorted by step, name and hash, in one chain.
//!
//! Chunks are loaded in the order of their least step. All records below the next chunk's least
//! step can then be merged and dropped, so memory follows the number of series, not of points.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use futures_util::future::try_join;
use runtally_canon::{Chain, Digest, Tag};
use runtally_store::compute;

use super::hash::RecordHasher;
use super::packed::{ChunkRef, Piece};
use super::{Content, Detail, Repeats, Wanted};
use crate::model::id::RunName;
use crate::run::slot::Slot;
use crate::{Points, Result, Series, Summary};

pub(crate) const METRIC_CHAIN: Tag = Tag::new("metric_chain_v1");
/// How many points are loaded, and how many hashes are handed to the chain, at a time.
const ROUND: usize = 1 << 17;

/// One series' share of the merge.
struct Strand {
    series: Series,
    /// The place of the first series of this name, which orders names as their bytes do.
    name_rank: usize,
    hasher: RecordHasher,
    /// Each loaded piece's place in the order of writing, and its summary.
    pieces: Vec<(usize, Summary)>,
    count: u64,
    non_finite: u64,
    /// Of the record that was counted last.
    step: Option<u64>,
    repeats: Repeats,
}

impl Strand {
    fn count(&mut self, step: u64, is_finite: bool) {
        self.count += 1;
        self.non_finite += u64::from(!is_finite);
        if self.step.replace(step) == Some(step) {
            self.repeats.add(step);
        }
    }
    fn summary(mut self) -> Summary {
        self.pieces.sort_by_key(|(place, _)| *place);
        let all = self.pieces.iter().fold(Summary::EMPTY, |all, (_, piece)| all.then(*piece));
        Summary { count: self.count, non_finite: self.non_finite, ..all }
    }
}

/// A loaded chunk, sorted by step, and how far it has been merged.
struct Cursor {
    strand: usize,
    points: Points,
    next: usize,
}

/// A cursor's next step, its name's rank and its place.
type Turn = (u64, usize, usize);

/// A priority queue that costs next to nothing while series take turns, as a loop's do.
#[derive(Default)]
struct Turns {
    ascending: VecDeque<Turn>,
    others: BinaryHeap<Reverse<Turn>>,
}

impl Turns {
    fn push(&mut self, turn: Turn) {
        // One series that logs seldom must not send all the others to the heap.
        let later = self.ascending.pop_back_if(|last| *last > turn);
        self.others.extend(later.map(Reverse));
        match self.ascending.back() {
            Some(last) if *last > turn => self.others.push(Reverse(turn)),
            _ => self.ascending.push_back(turn),
        }
    }

    fn peek(&self) -> Option<Turn> {
        let other = self.others.peek().map(|Reverse(turn)| turn);
        self.ascending.front().into_iter().chain(other).min().copied()
    }

    fn remove(&mut self, least: Turn) {
        if self.ascending.pop_front_if(|first| *first == least).is_none() {
            self.others.pop();
        }
    }
}

struct Merge {
    run: RunName,
    strands: Vec<Strand>,
    cursors: Vec<Cursor>,
    /// Of every cursor that has points left.
    turns: Turns,
}

impl Merge {
    fn new(run: &RunName, all: &[Series]) -> Result<Self> {
        let strand = |series: &Series| {
            Ok(Strand {
                series: series.clone(),
                name_rank: all.partition_point(|other| other.name() < series.name()),
                hasher: RecordHasher::new(run, series, None)?,
                pieces: Vec::new(),
                count: 0,
                non_finite: 0,
                step: None,
                repeats: Repeats::default(),
            })
        };
        let strands = all.iter().map(strand).collect::<Result<_>>()?;
        Ok(Self { run: run.clone(), strands, cursors: Vec::new(), turns: Turns::default() })
    }

    fn add(&mut self, Source { strand, place }: Source, piece: Piece) -> Result<()> {
        let mut points = match piece {
            Piece::Stored(chunk) => chunk.records()?,
            Piece::Held(points) => points,
        };
        let summary = Summary::of(&points);
        self.strands[strand].pieces.push((place, summary));
        if !points.steps.is_sorted() {
            let mut order: Vec<_> = (0..points.len()).collect();
            order.sort_unstable_by_key(|&index| points.steps[index]);
            points = points.select(order);
        }
        self.turns.push((summary.first_step, self.strands[strand].name_rank, self.cursors.len()));
        self.cursors.push(Cursor { strand, points, next: 0 });
        Ok(())
    }

    /// Whether a loaded record lies below `frontier`, the least step that is still to be loaded.
    fn is_ready(&self, frontier: Option<u64>) -> bool {
        self.turns.peek().is_some_and(|(step, ..)| frontier.is_none_or(|end| step < end))
    }

    /// The next hashes of the stream.
    fn drain(&mut self, frontier: Option<u64>) -> Result<Vec<Digest>> {
        let (mut hashes, mut ties) = (Vec::new(), Vec::new());
        while hashes.len() < ROUND && self.is_ready(frontier) {
            let step = self.pop_ties(&mut ties)?;
            if ties.len() > 1 {
                ties.sort_unstable();
                ties.dedup();
            }
            for (hash, strand, finite) in ties.drain(..) {
                self.strands[strand].count(step, finite);
                hashes.push(hash);
            }
        }
        Ok(hashes)
    }

    /// Hashes all the points that have the least step and name, and returns that step.
    fn pop_ties(&mut self, ties: &mut Vec<(Digest, usize, bool)>) -> Result<u64> {
        let mut wanted = None;
        while let Some(turn @ (step, name_rank, place)) = self.turns.peek() {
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
            self.turns.remove(turn);
            match cursor.points.steps.get(cursor.next) {
                Some(&next) => self.turns.push((next, name_rank, place)),
                None => cursor.points = Points::new(),
            }
        }
        Ok(wanted.map_or(0, |(step, _)| step))
    }
}

/// Whose piece it is, and its place in the order of that series' writes.
#[derive(Clone, Copy)]
struct Source {
    strand: usize,
    place: usize,
}

enum Waiting {
    Unread(ChunkRef),
    Held(Points),
}

/// The pieces that have yet to be merged, each after its least step, and the least of those last.
struct Backlog(Vec<(u64, Source, Waiting)>);

impl Backlog {
    fn new(contents: Vec<Content>) -> Self {
        let mut all = Vec::new();
        for (strand, Content { listed, in_row_groups, fresh }) in contents.into_iter().enumerate() {
            let chunks = listed.chunks.into_iter().map(|it| (it.first_step, Waiting::Unread(it)));
            let held = [in_row_groups, fresh]
                .into_iter()
                .filter_map(|points| Some((*points.steps.iter().min()?, Waiting::Held(points))));
            let pieces = chunks.chain(held).enumerate();
            all.extend(
                pieces.map(|(place, (step, piece))| (step, Source { strand, place }, piece)),
            );
        }
        all.sort_by_key(|(step, source, _)| Reverse((*step, source.strand)));
        Self(all)
    }

    fn frontier(&self) -> Option<u64> {
        self.0.last().map(|(step, ..)| *step)
    }

    async fn load(&mut self, slot: &Slot, series: &[Series]) -> Result<Vec<(Source, Piece)>> {
        let (mut loaded, mut sources, mut wanted, mut points) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        while points < ROUND
            && let Some((_, source, piece)) = self.0.pop()
        {
            match piece {
                Waiting::Held(held) => {
                    points += held.len();
                    loaded.push((source, Piece::Held(held)));
                }
                Waiting::Unread(chunk) => {
                    points += chunk.points;
                    sources.push(source);
                    wanted.push((&series[source.strand], chunk));
                }
            }
        }
        let read = slot.chunks_of(&wanted).await?.into_iter().map(Piece::Stored);
        loaded.extend(sources.into_iter().zip(read));
        Ok(loaded)
    }
}

/// What a slot's points come to.
#[derive(Debug)]
pub(crate) struct Stream {
    pub(crate) hash: Digest,
    pub(crate) events: u64,
    /// The series whose stored summary says otherwise than their points.
    pub(crate) misdescribed: Vec<Series>,
}

/// A slot's record hashes in the order of the chain, a round at a time.
pub(crate) struct Hashes<'a> {
    slot: &'a Slot,
    series: Vec<Series>,
    stored: Vec<(Summary, Repeats)>,
    size: usize,
    backlog: Backlog,
    merge: Merge,
}

impl<'a> Hashes<'a> {
    pub(crate) async fn open(slot: &'a Slot, run: &RunName) -> Result<Self> {
        let contents = slot.contents(&Wanted::All, Detail::Points).await?;
        let (mut series, mut stored) = (Vec::new(), Vec::new());
        for content in &contents {
            series.push(content.series().clone());
            stored.push(content.records(slot).await?);
        }
        let size = stored.iter().fold(0, |size: u64, (it, _)| size.saturating_add(it.count));
        let (size, merge) = (size.try_into().unwrap_or(usize::MAX), Merge::new(run, &series)?);
        Ok(Self { slot, series, stored, size, backlog: Backlog::new(contents), merge })
    }

    /// Whether a record is left below the step `end`, or with `None`, any.
    pub(crate) fn has_more(&self, end: Option<u64>) -> bool {
        let is_below = |step| end.is_none_or(|end| step < end);
        self.merge.is_ready(end) || self.backlog.frontier().is_some_and(is_below)
    }

    /// Some of the next hashes below the step `end`; maybe none, although there are more.
    pub(crate) async fn round(mut self, end: Option<u64>) -> Result<(Self, Vec<Digest>)> {
        let is_ready = self.merge.is_ready(self.backlog.frontier());
        let loaded =
            if is_ready { Vec::new() } else { self.backlog.load(self.slot, &self.series).await? };
        let (mut merge, frontier) =
            (self.merge, self.backlog.frontier().into_iter().chain(end).min());
        let round = move || {
            loaded.into_iter().try_for_each(|(source, piece)| merge.add(source, piece))?;
            merge.drain(frontier).map(|hashes| (merge, hashes))
        };
        let (merge, hashes) = compute(self.size, round).await??;
        Ok((Self { merge, ..self }, hashes))
    }

    /// Passes over the records up to the step `limit`, and gives the one that comes next.
    #[cfg(feature = "bundle")]
    pub(crate) async fn beyond(
        mut self,
        limit: u64,
    ) -> Result<(Self, Option<super::MetricRecord>)> {
        while self.has_more(limit.checked_add(1)) {
            self = self.round(limit.checked_add(1)).await?.0;
        }
        // No step is below 0, so these rounds only load.
        while self.has_more(None) && !self.merge.is_ready(self.backlog.frontier()) {
            self = self.round(Some(0)).await?.0;
        }
        let Merge { run, strands, cursors, turns } = &self.merge;
        let mut ties = Vec::new();
        for Cursor { strand, points, next } in cursors {
            let Strand { series, name_rank, .. } = &strands[*strand];
            let is_tied = |it: &crate::Point| {
                turns.peek().is_some_and(|(step, rank, _)| (step, rank) == (it.step, *name_rank))
            };
            for point in (*next..).map_while(|at| points.get(at)).take_while(is_tied) {
                let record = super::MetricRecord::new(series, &point);
                ties.push((record.hash(run)?, record));
            }
        }
        let next = ties.into_iter().min_by_key(|(hash, _)| *hash).map(|(_, record)| record);
        Ok((self, next))
    }
}

impl Slot {
    /// Hashes the stored points, and checks every summary on the way.
    pub(crate) async fn hash_metrics(&self, run: &RunName) -> Result<Stream> {
        super::despite_folds(|| Box::pin(self.hash_snapshot(run))).await
    }

    async fn hash_snapshot(&self, run: &RunName) -> Result<Stream> {
        let (mut all, mut chain) = (Hashes::open(self, run).await?, Chain::new(METRIC_CHAIN));
        let mut hashes = Vec::new();
        // The chain is sequential, so it runs beside the next round's loading and record hashes.
        while !hashes.is_empty() || all.has_more(None) {
            let link = compute(hashes.len(), move || {
                chain.extend(hashes);
                chain
            });
            (chain, (all, hashes)) = try_join(async { Ok(link.await?) }, all.round(None)).await?;
        }
        let Hashes { merge, series, stored, .. } = all;

        let mut stream = Stream { hash: chain.head(), events: 0, misdescribed: Vec::new() };
        for ((strand, series), stored) in merge.strands.into_iter().zip(series).zip(stored) {
            let (has_its_repeats, summary) = (stored.1.covers(strand.repeats), strand.summary());
            stream.events += summary.count;
            stream.misdescribed.extend((summary != stored.0 || !has_its_repeats).then_some(series));
        }
        Ok(stream)
    }
}
