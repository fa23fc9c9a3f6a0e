use std::borrow::Cow;

use crate::{Error, Result};

/// Values over finite positions that are strictly ascending.
#[derive(Debug, Clone, Default)]
pub struct Curve {
    x: Vec<f64>,
    y: Vec<f64>,
}

impl Curve {
    /// The curve through these points, given in any order. Where a position repeats the last
    /// point stands, and a point without a finite position or without a partner is dropped.
    pub fn new(x: &[f64], y: &[f64]) -> Self {
        Self::from_columns(x.to_vec(), y.to_vec())
    }

    /// The curve of `values` over each step's share of `last_step`.
    ///
    /// This is how [`Axis::Progress`](crate::Axis::Progress) lays runs of different lengths side by
    /// side. If `last_step` is 0, every step is at 1.
    ///
    /// ```
    /// let curve = runtally_query::Curve::over_progress(&[0, 50, 200], &[0.9, 0.5, 0.1], 200);
    /// assert_eq!(curve.x(), [0.0, 0.25, 1.0]);
    /// ```
    pub fn over_progress(steps: &[u64], values: &[f64], last_step: u64) -> Self {
        let share = |step: &u64| progress(*step, last_step);
        Self::from_columns(steps.iter().map(share).collect(), values.to_vec())
    }

    pub(crate) fn from_columns(x: Vec<f64>, y: Vec<f64>) -> Self {
        let has_finite_ends = [x.first(), x.last()].iter().flatten().all(|end| end.is_finite());
        if x.len() == y.len() && has_finite_ends && x.is_sorted_by(|a, b| a < b) {
            return Self { x, y };
        }
        // Adding zero makes both zeros one position.
        let points = x.into_iter().map(|x| x + 0.0).zip(y).filter(|(x, _)| x.is_finite());
        let mut points: Vec<_> = points.collect();
        points.reverse();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by_key(|(x, _)| *x);
        let (x, y) = points.into_iter().unzip();
        Self { x, y }
    }

    /// The positions.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// The values.
    pub fn y(&self) -> &[f64] {
        &self.y
    }
}

pub(crate) fn progress(step: u64, last_step: u64) -> f64 {
    if last_step == 0 { 1.0 } else { step as f64 / last_step as f64 }
}

/// Curves that can be had one at a time, so that they need not all be in memory.
pub trait Curves: Sync {
    /// How many there are.
    fn count(&self) -> usize;

    /// The curve at `index`.
    fn curve(&self, index: usize) -> Result<Cow<'_, Curve>>;

    /// Its positions alone, which may be cheaper to get.
    fn positions(&self, index: usize) -> Result<Vec<f64>> {
        Ok(self.curve(index)?.into_owned().x)
    }

    /// Whether two curves are known to have the same positions, so that a grid needs only one's.
    fn share_positions(&self, _a: usize, _b: usize) -> bool {
        false
    }
}

impl Curves for [Curve] {
    fn count(&self) -> usize {
        self.len()
    }

    fn curve(&self, index: usize) -> Result<Cow<'_, Curve>> {
        self.get(index).map(Cow::Borrowed).ok_or_else(|| no_curve(index))
    }
}

pub(crate) fn no_curve(index: usize) -> Error {
    Error::invalid(format!("there is no curve number {index}"))
}
