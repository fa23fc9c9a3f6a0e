//! Which records decide a rule. Nothing here touches a store.

use std::collections::HashMap;

use crate::{Columns, PackedSeries, Point, Points, Result, RunId, Statistic, Summary};

/// Some points of one series in the order of writing, each with the segment that it is a record of.
pub(super) struct Records {
    points: Points,
    /// Each with the index after its last point.
    segments: Vec<(RunId, usize)>,
    has_one_step: bool,
}

/// Which point of a series is looked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Sought {
    pub(super) statistic: Statistic,
    /// Whether NaN or an infinity leaves the extremes unknown, so that the first of those decides.
    pub(super) is_strict: bool,
}

impl Records {
    pub(super) fn unpack(extents: Vec<(RunId, PackedSeries)>, of: &Summary) -> Result<Self> {
        let (mut points, mut segments) = (Points::new(), Vec::new());
        for (segment, packed) in extents {
            points.append(&packed.unpack(Columns::All)?);
            segments.push((segment, points.len()));
        }
        Ok(Self { points, segments, has_one_step: of.has_one_step() })
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    pub(super) fn on_the_curve(&self, sought: Sought) -> Vec<(RunId, Point)> {
        let curve = self.points.standing(self.has_one_step);
        self.sharing(self.find(&curve, sought), self.has_one_step)
    }

    /// As rule versions 1 and 2 had it: only a later segment replaces a value.
    pub(super) fn among_all(&self, sought: Sought) -> Vec<(RunId, Point)> {
        let (steps, all) = (self.points.steps(), 0..self.points.len());
        let last: HashMap<_, _> = all.clone().map(|at| (steps[at], self.segment(at))).collect();
        let mut kept: Vec<_> = all.filter(|&at| last[&steps[at]] == self.segment(at)).collect();
        kept.sort_by_key(|&at| steps[at]);
        self.sharing(self.find(&kept, sought), false)
    }

    fn find(&self, among: &[usize], Sought { statistic, is_strict }: Sought) -> Option<usize> {
        let (values, summary) =
            (self.points.values(), Summary::of(&self.points.select(among.iter().copied())));
        let is_extreme = |extreme: f64, value: f64| {
            let is_unknown = extreme.is_nan() || (is_strict && summary.non_finite > 0);
            if is_unknown { !value.is_finite() } else { value == extreme }
        };
        let found = match statistic {
            Statistic::Last => among.last(),
            Statistic::First => among.first(),
            Statistic::Min => among.iter().find(|at| is_extreme(summary.min, values[**at])),
            Statistic::Max => among.iter().find(|at| is_extreme(summary.max, values[**at])),
            Statistic::Mean | Statistic::None => None,
        };
        found.copied()
    }

    /// All that the segment of the point at `found` has in that place, since its seal does not say
    /// which of them came last.
    fn sharing(&self, found: Option<usize>, by_window: bool) -> Vec<(RunId, Point)> {
        let Some(found) = found else { return Vec::new() };
        let (place, segment) = (self.points.place(found, by_window), self.segment(found));
        let shares =
            |at: &usize| self.points.place(*at, by_window) == place && self.segment(*at) == segment;
        let points = (0..self.points.len()).filter(shares).filter_map(|at| self.points.get(at));
        points.map(|point| (self.segments[segment].0.clone(), point)).collect()
    }

    fn segment(&self, index: usize) -> usize {
        self.segments.partition_point(|(_, end)| *end <= index)
    }
}
