use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::{Points, Series};

/// What is known about a series without reading its points.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The number of distinct records.
    pub count: u64,
    /// How many of them are NaN or infinite.
    pub non_finite: u64,
    /// The least finite value; NaN if there is none.
    pub min: f64,
    /// The greatest finite value; NaN if there is none.
    pub max: f64,
    /// The least step.
    pub first_step: u64,
    /// The greatest step.
    pub last_step: u64,
    /// The value that was written last at the greatest step.
    pub last: f64,
}

/// A series with its [`Summary`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SeriesSummary {
    /// The series.
    pub series: Series,
    /// Its summary.
    pub summary: Summary,
}

impl Summary {
    pub(super) const EMPTY: Self = Self {
        count: 0,
        non_finite: 0,
        min: f64::NAN,
        max: f64::NAN,
        first_step: u64::MAX,
        last_step: 0,
        last: f64::NAN,
    };

    /// The summary of `points`, each counted as a record of its own.
    pub fn of(points: &Points) -> Self {
        let one = |(&step, &value): (&u64, &f64)| {
            let finite = if value.is_finite() { value } else { f64::NAN };
            let non_finite = u64::from(!value.is_finite());
            let (first_step, last_step) = (step, step);
            Self {
                count: 1,
                non_finite,
                min: finite,
                max: finite,
                first_step,
                last_step,
                last: value,
            }
        };
        points.steps.iter().zip(&points.values).map(one).fold(Self::EMPTY, Self::then)
    }

    /// The summary of these points and then the `later` ones, which are not empty.
    #[inline]
    pub(super) fn then(self, later: Self) -> Self {
        // `f64::min` may return either zero, and a summary must not depend on the order of writes.
        let pick = |a: f64, b: f64, wanted| {
            if a.is_nan() || (!b.is_nan() && b.total_cmp(&a) == wanted) { b } else { a }
        };
        Self {
            count: self.count + later.count,
            non_finite: self.non_finite + later.non_finite,
            min: pick(self.min, later.min, std::cmp::Ordering::Less),
            max: pick(self.max, later.max, std::cmp::Ordering::Greater),
            first_step: self.first_step.min(later.first_step),
            last_step: self.last_step.max(later.last_step),
            last: if later.last_step >= self.last_step { later.last } else { self.last },
        }
    }

    pub(super) fn steps(&self) -> RangeInclusive<u64> {
        self.first_step..=self.last_step
    }
}

/// NaN equals NaN here.
impl PartialEq for Summary {
    fn eq(&self, other: &Self) -> bool {
        let fields = |of: &Self| {
            let values = [of.min, of.max, of.last].map(runtally_canon::cbor::float_bits);
            (of.count, of.non_finite, of.steps(), values)
        };
        fields(self) == fields(other)
    }
}

/// The row that every append to a series changes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Head {
    pub(super) summary: Summary,
    /// In the order of writing.
    pub(super) chunks: Vec<ChunkRef>,
    /// How many of the first chunks are final. The rest, the tail, will be merged.
    pub(super) settled: usize,
}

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

/// Field names would make up most of a head.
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

impl Head {
    pub(super) const EMPTY: Self = Self { summary: Summary::EMPTY, chunks: Vec::new(), settled: 0 };

    pub(super) fn tail(&self) -> &[ChunkRef] {
        self.chunks.get(self.settled..).unwrap_or_default()
    }

    pub(super) fn tail_points(&self) -> usize {
        self.tail().iter().map(|chunk| chunk.points).sum()
    }

    /// Where merging starts: after the large chunks that earlier merges left, so that a point is
    /// seldom rewritten, but no later than halfway through the tail.
    pub(super) fn small_chunks_start(&self) -> usize {
        let tail = self.tail();
        let (front, back) = tail.split_at(tail.len() / 2);
        let typical = back.iter().map(|chunk| chunk.points).sum::<usize>() / back.len().max(1);
        self.settled + front.iter().take_while(|chunk| chunk.points > 8 * typical).count()
    }

    pub(super) fn next_number(&self) -> u64 {
        self.chunks.last().map_or(0, |chunk| chunk.number + 1)
    }
}
