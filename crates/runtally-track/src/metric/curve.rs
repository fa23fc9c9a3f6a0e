//! A series' *curve*: the points that people see, and that every summary agrees with.
//!
//! At each step, the value that was written last stands. A series that has only one step, as when
//! it was logged without steps, has a point for each window instead, in the order of their ids.

use crate::{Point, Points, Summary};

impl Points {
    /// At each step the point that was written last, by step.
    #[must_use]
    pub fn latest(self) -> Self {
        if self.is_ascending() { self } else { self.select(self.standing(false)) }
    }

    /// The curve of a series that has these points, which are in the order of writing.
    #[must_use]
    pub fn curve(self) -> Self {
        self.numbered().latest()
    }

    /// If there is only one step, the curve, with its points counted on from that step.
    pub(crate) fn numbered(self) -> Self {
        if self.steps.array_windows().any(|[a, b]| a != b) {
            return self;
        }
        let mut curve = self.select(self.standing(true));
        for (count, step) in (0..).zip(&mut curve.steps) {
            *step = step.saturating_add(count);
        }
        curve
    }

    /// Where the point at `index` is on the curve.
    pub(crate) fn place(&self, index: usize, has_one_step: bool) -> (u64, Option<&str>) {
        (self.steps[index], self.window(index).filter(|_| has_one_step))
    }

    /// The indices of the curve's points, in its order.
    pub(crate) fn standing(&self, has_one_step: bool) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.len()).rev().collect();
        order.sort_by_key(|&at| self.place(at, has_one_step));
        order.dedup_by_key(|at| self.place(*at, has_one_step));
        order
    }
}

impl Point {
    /// For a point whose step says nothing about its order. It gets a window that sorts by its time
    /// and then by its value, so it replaces no other point of a series that has only this step.
    #[must_use]
    pub fn in_sequence(self) -> Self {
        let millis = self.time.map_or(0, |time| time.as_millis().max(0));
        let bits = runtally_canon::cbor::float_bits(self.value);
        let rank = if bits >> 63 == 0 { bits | 1 << 63 } else { !bits };
        Self { window: Some(format!("{millis:015}-{rank:016x}").into()), ..self }
    }
}

impl Summary {
    /// From the summary of all records of `extents`, each counted by itself, to that of their curve.
    ///
    /// `extents` are the points of a range of steps, outside which no step has two records. The result
    /// is `None` if an extreme was replaced, and the new one may lie outside that range.
    pub(crate) fn of_the_curve(self, extents: Vec<Points>) -> Option<Self> {
        let (mut points, mut apart) = (Points::new(), Self::EMPTY);
        for extent in extents.into_iter().filter(|extent| !extent.is_empty()) {
            let records = extent.distinct();
            apart = apart.then(Self::of(&records));
            points.append(&records);
        }
        let points = points.distinct();
        let curve = Self::of(&points.select(points.standing(self.has_one_step())));
        let extreme = |all: f64, near: f64, standing: f64| {
            if apart.count == self.count {
                return Some(standing);
            }
            let is = |value: f64| value.total_cmp(&all).is_eq();
            (all.is_nan() || !is(near) || is(standing)).then_some(all)
        };
        let has_the_last = curve.count > 0 && curve.last_step == self.last_step;
        Some(Self {
            count: self.count.saturating_sub(apart.count) + points.len() as u64,
            non_finite: self.non_finite.saturating_sub(apart.non_finite) + curve.non_finite,
            min: extreme(self.min, apart.min, curve.min)?,
            max: extreme(self.max, apart.max, curve.max)?,
            last: if has_the_last { curve.last } else { self.last },
            ..self
        })
    }

    pub(crate) fn has_one_step(&self) -> bool {
        self.first_step == self.last_step
    }
}
