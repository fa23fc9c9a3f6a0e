use std::collections::HashSet;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use runtally_canon::cbor::float_bits;
use runtally_store::Timestamp;

use crate::metric::series::invalid;
use crate::{Error, ErrorKind, Result, Series};

/// Stands for "no time" in a column where other points have one.
const NO_TIME: i64 = i64::MIN;

/// One observation.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// The step.
    pub step: u64,
    /// The value, which may be NaN or infinite.
    pub value: f64,
    /// When it was recorded. No seal covers this.
    pub time: Option<Timestamp>,
    pub(super) window: Option<Arc<str>>,
}

impl Error {
    pub(crate) fn non_finite(name: &str, Point { step, value, .. }: &Point) -> Self {
        let message =
            format!("{name} is {value} at step {step}; this run takes only finite values");
        Self::new(ErrorKind::NonFiniteMetric, message)
    }
}

impl Point {
    /// A point with no time and no window.
    #[inline]
    pub fn new(step: u64, value: f64) -> Self {
        Self { step, value, time: None, window: None }
    }

    /// Sets when it was recorded.
    #[must_use]
    #[inline]
    pub fn at(self, time: impl Into<Option<Timestamp>>) -> Self {
        Self { time: time.into(), ..self }
    }

    /// Sets the contract's `window_id`.
    pub fn in_window(self, window: &str) -> Result<Self> {
        if window.len() > Series::MAX_NAME_BYTES {
            let limit = Series::MAX_NAME_BYTES;
            return Err(invalid(format!("a window id has at most {limit} bytes")));
        }
        Ok(Self { window: Some(window.into()), ..self })
    }

    /// The contract's `window_id`.
    pub fn window(&self) -> Option<&str> {
        self.window.as_deref()
    }
}

/// Points of one series, in order, held as columns.
#[derive(Debug, Clone, Default)]
pub struct Points {
    pub(super) steps: Vec<u64>,
    pub(super) values: Vec<f64>,
    /// This column and the next are empty while no point has an entry.
    pub(super) times: Vec<i64>,
    pub(super) windows: Vec<Option<Arc<str>>>,
}

/// What makes two points of one series the same record.
pub(super) type Identity<'a> = (u64, u64, Option<&'a str>);

impl Points {
    /// No points.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a point at the end.
    #[inline]
    pub fn push(&mut self, point: Point) {
        let len = self.len();
        if point.time.is_some() || !self.times.is_empty() {
            self.times.resize(len, NO_TIME);
            self.times.push(point.time.map_or(NO_TIME, Timestamp::as_millis));
        }
        if point.window.is_some() || !self.windows.is_empty() {
            self.windows.resize(len, None);
            self.windows.push(point.window);
        }
        self.steps.push(point.step);
        self.values.push(point.value);
    }

    /// How many points there are.
    #[inline]
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The steps.
    pub fn steps(&self) -> &[u64] {
        &self.steps
    }

    /// The values.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The values, to be changed in place.
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The steps and the values.
    pub fn into_columns(self) -> (Vec<u64>, Vec<f64>) {
        (self.steps, self.values)
    }

    /// When the point at `index` was recorded, if that is known.
    #[inline]
    pub fn time(&self, index: usize) -> Option<Timestamp> {
        Timestamp::from_millis(*self.times.get(index)?)
    }

    /// The point at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Point> {
        Some(Point {
            step: *self.steps.get(index)?,
            value: *self.values.get(index)?,
            time: self.time(index),
            window: self.windows.get(index).cloned().flatten(),
        })
    }

    /// Every point.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Point> {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// The points at `indices`, in that order.
    #[must_use]
    pub fn select(&self, indices: impl IntoIterator<Item = usize>) -> Self {
        fn pick<T: Clone>(column: &[T], indices: &[usize]) -> Vec<T> {
            indices.iter().filter_map(|index| column.get(*index).cloned()).collect()
        }
        let indices: Vec<_> = indices.into_iter().collect();
        let mut picked = Self {
            steps: pick(&self.steps, &indices),
            values: pick(&self.values, &indices),
            times: pick(&self.times, &indices),
            windows: pick(&self.windows, &indices),
        };
        if picked.times.iter().all(|time| *time == NO_TIME) {
            picked.times.clear();
        }
        if picked.windows.iter().all(Option::is_none) {
            picked.windows.clear();
        }
        picked
    }

    /// Whether every step is greater than the one before.
    pub fn is_ascending(&self) -> bool {
        // Without an early exit, the loop vectorises.
        self.steps.array_windows().filter(|[a, b]| a >= b).count() == 0
    }

    /// Each record once, in the place of its last write.
    #[must_use]
    pub fn distinct(self) -> Self {
        if self.is_ascending() {
            return self;
        }
        let mut seen = HashSet::new();
        let kept: Vec<_> =
            (0..self.len()).rev().filter(|&i| seen.insert(self.identity(i))).collect();
        self.select(kept.into_iter().rev())
    }

    /// Those at these `steps`.
    pub(crate) fn within(self, steps: &RangeInclusive<u64>) -> Self {
        if self.steps.iter().all(|step| steps.contains(step)) {
            return self;
        }
        self.select((0..self.len()).filter(|&at| steps.contains(&self.steps[at])))
    }

    pub(super) fn window(&self, index: usize) -> Option<&str> {
        self.windows.get(index)?.as_deref()
    }

    pub(super) fn identity(&self, index: usize) -> Identity<'_> {
        (self.steps[index], float_bits(self.values[index]), self.window(index))
    }

    /// Copies `range` of `other` to the end.
    pub(super) fn extend_from(&mut self, other: &Self, range: Range<usize>) {
        fn sparse<T: Clone>(to: &mut Vec<T>, len: usize, from: &[T], range: Range<usize>, gap: T) {
            if !from.is_empty() {
                to.resize(len, gap);
                to.extend_from_slice(&from[range]);
            } else if !to.is_empty() {
                to.resize(len + range.len(), gap);
            }
        }
        let len = self.len();
        sparse(&mut self.times, len, &other.times, range.clone(), NO_TIME);
        sparse(&mut self.windows, len, &other.windows, range.clone(), None);
        self.steps.extend_from_slice(&other.steps[range.clone()]);
        self.values.extend_from_slice(&other.values[range]);
    }

    pub(crate) fn append(&mut self, later: &Self) {
        self.extend_from(later, 0..later.len());
    }

    pub(super) fn clear(&mut self) {
        self.steps.clear();
        self.values.clear();
        self.times.clear();
        self.windows.clear();
    }

    pub(crate) fn slice(&self, range: Range<usize>) -> Self {
        let mut slice = Self::new();
        slice.extend_from(self, range);
        slice
    }

    /// Gives `now` to the points that have no time.
    pub(super) fn stamp(&mut self, now: Timestamp) {
        self.times.resize(self.len(), NO_TIME);
        for time in self.times.iter_mut().filter(|time| **time == NO_TIME) {
            *time = now.as_millis();
        }
    }

    /// The most that one of these points can take up in a chunk.
    pub(super) fn max_point_bytes(&self) -> usize {
        let window = self.windows.iter().map(|id| 3 + id.as_deref().map_or(0, str::len)).max();
        size_of::<f64>() + 2 * super::delta::MAX_BYTES + window.unwrap_or(0)
    }
}

impl Extend<Point> for Points {
    fn extend<I: IntoIterator<Item = Point>>(&mut self, points: I) {
        points.into_iter().for_each(|point| self.push(point));
    }
}

impl FromIterator<Point> for Points {
    fn from_iter<I: IntoIterator<Item = Point>>(points: I) -> Self {
        let mut all = Self::new();
        all.extend(points);
        all
    }
}
