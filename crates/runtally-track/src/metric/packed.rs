//! Points that have been fetched but not unpacked.

use std::ops::RangeInclusive;

use runtally_store::Key;
use serde::{Deserialize, Serialize};

use super::chunk::{Chunk, MAX_POINTS};
use crate::{Columns, Error, Points, Result, Series};

/// A chunk's number, which is never used again, and what it holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "ChunkTuple", into = "ChunkTuple")]
pub(super) struct ChunkRef {
    pub(super) number: u64,
    pub(super) points: usize,
    pub(super) bytes: usize,
    pub(super) first_step: u64,
    pub(super) last_step: u64,
}

type ChunkTuple = (u64, usize, usize, u64, u64);

impl From<ChunkTuple> for ChunkRef {
    fn from((number, points, bytes, first_step, last_step): ChunkTuple) -> Self {
        Self { number, points, bytes, first_step, last_step }
    }
}

impl From<ChunkRef> for ChunkTuple {
    fn from(chunk: ChunkRef) -> Self {
        (chunk.number, chunk.points, chunk.bytes, chunk.first_step, chunk.last_step)
    }
}

impl ChunkRef {
    pub(super) fn describing(number: u64, points: &Points, bytes: usize) -> Self {
        let first_step = points.steps.iter().copied().min().unwrap_or(0);
        let last_step = points.steps.iter().copied().max().unwrap_or(0);
        Self { number, points: points.len(), bytes, first_step, last_step }
    }

    pub(super) fn overlaps(&self, steps: &RangeInclusive<u64>) -> bool {
        self.first_step <= *steps.end() && *steps.start() <= self.last_step
    }
}

/// A chunk as it came from the store. Its errors say which chunk it is.
#[derive(Debug)]
pub(super) struct StoredChunk {
    series: Series,
    pub(super) entry: ChunkRef,
    key: Key,
    bytes: Vec<u8>,
}

impl StoredChunk {
    pub(super) fn new(
        series: &Series,
        entry: ChunkRef,
        key: Key,
        bytes: Option<Vec<u8>>,
    ) -> Result<Self> {
        let number = entry.number;
        let missing =
            || Error::corrupt(format!("chunk {number} of the metric {series} is missing"));
        Ok(Self { series: series.clone(), entry, key, bytes: bytes.ok_or_else(missing)? })
    }

    fn decode<'a, T>(&'a self, decode: impl FnOnce(&Chunk<'a>) -> Result<T>) -> Result<T> {
        let decoded = Chunk::open(&self.key, &self.bytes).and_then(|chunk| decode(&chunk));
        decoded.map_err(|error| {
            error
                .at(format!("chunk {} of the metric {} is damaged", self.entry.number, self.series))
        })
    }

    pub(super) fn points(&self) -> Result<Points> {
        self.decode(Chunk::points)
    }

    /// The points without their times, once they are seen to be what is listed.
    pub(super) fn records(&self) -> Result<Points> {
        self.decode(|chunk| {
            let points = chunk.records()?;
            if ChunkRef::describing(self.entry.number, &points, self.bytes.len()) != self.entry {
                return Err(Error::corrupt("it is not what the list of its series describes"));
            }
            Ok(points)
        })
    }
}

#[derive(Debug)]
pub(super) enum Piece {
    Stored(StoredChunk),
    /// Points that had to be unpacked to be parted from others.
    Held(Points),
}

impl Piece {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Stored(chunk) => chunk.entry.points,
            Self::Held(points) => points.len(),
        }
    }
}

/// A series as it is stored, at about seven bytes a point.
///
/// Fetching is I/O and unpacking is computation. Keeping them apart lets a caller hold many series
/// at once and unpack them on threads of its choice.
#[derive(Debug)]
pub struct PackedSeries(pub(super) Vec<Piece>);

impl PackedSeries {
    pub(crate) fn empty() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn append(&mut self, mut later: Self) {
        self.0.append(&mut later.0);
    }

    /// Adds those of `points` that are not beyond the step `limit`.
    pub(crate) fn hold(&mut self, points: &Points, limit: u64) {
        for start in (0..points.len()).step_by(MAX_POINTS) {
            let mut piece = points.slice(start..points.len().min(start + MAX_POINTS));
            if piece.steps.iter().any(|step| *step > limit) {
                piece = piece.select((0..piece.len()).filter(|&at| piece.steps[at] <= limit));
            }
            self.0.extend((!piece.is_empty()).then_some(Piece::Held(piece)));
        }
    }

    /// The same, [numbered](Points::numbered).
    pub(crate) fn numbered(&self) -> Result<Self> {
        let mut numbered = Self::empty();
        numbered.hold(&self.unpack(Columns::All)?.numbered(), u64::MAX);
        Ok(numbered)
    }

    /// How many points were written, repeats included.
    pub fn len(&self) -> usize {
        self.0.iter().map(Piece::len).sum()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The same points in pieces of at most 32,768, for a caller that needs few at a time.
    pub fn chunks(self) -> impl Iterator<Item = Self> {
        self.0.into_iter().map(|piece| Self(vec![piece]))
    }

    /// The steps alone, in the order of writing.
    pub fn steps(&self) -> Result<Vec<u64>> {
        let mut steps = Vec::with_capacity(self.len());
        for piece in &self.0 {
            match piece {
                Piece::Stored(stored) => stored.decode(|chunk| chunk.steps_into(&mut steps))?,
                Piece::Held(points) => steps.extend(&points.steps),
            }
        }
        Ok(steps)
    }

    /// Whether it has the same steps as `other`, as far as that shows without unpacking either.
    pub fn shares_steps_with(&self, other: &Self) -> bool {
        let are_alike = |pair: (&Piece, &Piece)| match pair {
            (Piece::Stored(a), Piece::Stored(b)) => Chunk::unchecked(&a.bytes)
                .zip(Chunk::unchecked(&b.bytes))
                .is_some_and(|(a, b)| a.shares_steps_with(&b)),
            (Piece::Held(a), Piece::Held(b)) => a.steps == b.steps,
            _ => false,
        };
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(are_alike)
    }

    /// Every write, in order. [`Points::distinct`] drops the repeats.
    pub fn unpack(&self, columns: Columns) -> Result<Points> {
        let mut all = Points::new();
        all.steps.reserve_exact(self.len());
        all.values.reserve_exact(self.len());
        for piece in &self.0 {
            match (piece, columns) {
                (Piece::Stored(stored), Columns::Values) => {
                    stored.decode(|chunk| chunk.values_into(&mut all))?;
                }
                (Piece::Stored(stored), Columns::All) => all.append(&stored.points()?),
                (Piece::Held(points), Columns::Values) => {
                    all.steps.extend(&points.steps);
                    all.values.extend(&points.values);
                }
                (Piece::Held(points), Columns::All) => all.append(points),
            }
        }
        Ok(all)
    }
}
