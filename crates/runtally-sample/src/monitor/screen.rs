//! Finding the greatest cosine quickly, with the same result on every CPU.
//!
//! Single-precision products of unit vectors, in whatever order the CPU likes, narrow the search to
//! the rows within their rounding error of the best. Only those get the cosine as it is defined.

use pulp::{Arch, Simd, WithSimd};

/// Rows are padded to a multiple of the widest register.
const LANES: usize = 16;
/// Twelve sums, three queries and a row fill AVX2's sixteen registers.
const TILE_ROWS: usize = 4;
const TILE_QUERIES: usize = 3;

/// A vector with its length, for the cosine as it is defined: sequential sums in double precision.
#[derive(Debug, Clone)]
pub(super) struct Exact<T> {
    pub(super) values: Vec<T>,
    norm: f64,
}

impl<T: Copy + Into<f64>> Exact<T> {
    pub(super) fn new(values: Vec<T>) -> Self {
        Self { norm: dot(&values, &values).sqrt(), values }
    }

    pub(super) fn cosine(&self, other: &Exact<f32>) -> f64 {
        if self.norm == 0.0 || other.norm == 0.0 {
            return 0.0;
        }
        (dot(&self.values, &other.values) / (self.norm * other.norm)).clamp(-1.0, 1.0)
    }
}

fn dot(a: &[impl Copy + Into<f64>], b: &[impl Copy + Into<f64>]) -> f64 {
    a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + (*a).into() * (*b).into())
}

#[expect(clippy::cast_possible_truncation, reason = "rounding to single precision is the point")]
pub(super) fn narrow(value: f64) -> f32 {
    value as f32
}

/// Vectors scaled to length 1, side by side.
#[derive(Debug, Clone, Default)]
pub(super) struct UnitRows {
    width: usize,
    values: Vec<f32>,
}

impl UnitRows {
    pub(super) fn len(&self) -> usize {
        self.values.len().checked_div(self.width).unwrap_or(0)
    }

    /// Replaces a row, or adds the next.
    pub(super) fn set(&mut self, row: usize, vector: &Exact<impl Copy + Into<f64>>) {
        self.width = vector.values.len().next_multiple_of(LANES);
        self.values.resize(self.values.len().max((row + 1) * self.width), 0.0);
        let scale = if vector.norm == 0.0 { 0.0 } else { 1.0 / vector.norm };
        for (unit, value) in self.values[row * self.width..].iter_mut().zip(&vector.values) {
            *unit = narrow((*value).into() * scale);
        }
    }

    /// For each query, its approximate cosine to each row.
    pub(super) fn scores(&self, queries: &Self) -> Vec<Vec<f32>> {
        Arch::new().dispatch(Products { rows: self, queries })
    }

    /// The rows that may have the greatest cosine, given their `scores`.
    pub(super) fn candidates<'a>(
        &self,
        scores: &'a [f32],
    ) -> impl Iterator<Item = usize> + use<'a> {
        // A score is off by at most half an epsilon for each term and for each of the two scalings.
        let bound = narrow((self.width + 8) as f64) * f32::EPSILON;
        let floor = scores.iter().copied().fold(f32::NEG_INFINITY, f32::max) - bound;
        scores.iter().enumerate().filter(move |(_, score)| **score >= floor).map(|(row, _)| row)
    }

    /// `N` rows from `first`, with the last repeated where there are too few.
    #[inline]
    fn tile<S: Simd, const N: usize>(&self, first: usize) -> [&[S::f32s]; N] {
        std::array::from_fn(|offset| {
            S::as_simd_f32s(
                &self.values[(first + offset).min(self.len() - 1) * self.width..][..self.width],
            )
            .0
        })
    }
}

struct Products<'a> {
    rows: &'a UnitRows,
    queries: &'a UnitRows,
}

impl WithSimd for Products<'_> {
    type Output = Vec<Vec<f32>>;

    #[expect(clippy::inline_always, reason = "only inlined code gets the dispatched CPU features")]
    #[expect(clippy::many_single_char_names, reason = "four rows and three queries")]
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let mut scores = vec![vec![0.0; self.rows.len()]; self.queries.len()];
        for first_row in (0..self.rows.len()).step_by(TILE_ROWS) {
            let [a, b, c, d] = self.rows.tile::<S, TILE_ROWS>(first_row);
            for (tile, scores) in scores.chunks_mut(TILE_QUERIES).enumerate() {
                let [x, y, z] = self.queries.tile::<S, TILE_QUERIES>(tile * TILE_QUERIES);
                let mut sums = [[simd.splat_f32s(0.0); TILE_ROWS]; TILE_QUERIES];
                for ((((((a, b), c), d), x), y), z) in
                    a.iter().zip(b).zip(c).zip(d).zip(x).zip(y).zip(z)
                {
                    for (sums, query) in sums.iter_mut().zip([x, y, z]) {
                        for (sum, row) in sums.iter_mut().zip([a, b, c, d]) {
                            *sum = simd.mul_add_e_f32s(*row, *query, *sum);
                        }
                    }
                }
                for (scores, sums) in scores.iter_mut().zip(sums) {
                    for (score, sum) in scores[first_row..].iter_mut().zip(sums) {
                        *score = simd.reduce_sum_f32s(sum);
                    }
                }
            }
        }
        scores
    }
}
