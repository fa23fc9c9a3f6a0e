//! Curves cut and thinned out to what a chart can show.

use std::ops::{Range, RangeInclusive};

use rayon::prelude::*;

use crate::{Alignment, Axis, Curves, Downsampling, Fill, Grid, Result, RunCurves, Smoothing};

/// Runs rarely share a time, so the union of their times would only be a very long grid.
const TIME_GRID: Grid = Grid::Even(20_000);

/// The part of some curves that a chart shows, and how finely.
#[derive(Debug, Clone)]
#[must_use]
pub struct Plot {
    max_points: usize,
    window: RangeInclusive<f64>,
    smoothing: Smoothing,
    is_log_x: bool,
}

/// A line of a chart. Each of its columns is as long as `x`, or empty.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// Ascending positions, with one beyond each end of the window where there is one.
    pub x: Vec<f64>,
    /// The values, or a group's mean. Every spike is among them, and a NaN wherever there is any.
    pub y: Vec<f64>,
    /// The same, smoothed over all points from the first on.
    pub smoothed: Vec<f64>,
    /// The least value of any run of a group, since the position before.
    pub low: Vec<f64>,
    /// The greatest.
    pub high: Vec<f64>,
    /// The positions of a run's first point after each time that it was resumed.
    pub resumes: Vec<f64>,
}

impl Plot {
    /// With at most `max_points` for each line.
    pub fn new(max_points: usize) -> Self {
        let window = f64::NEG_INFINITY..=f64::INFINITY;
        Self { max_points, window, smoothing: Smoothing::default(), is_log_x: false }
    }

    /// Only between these positions.
    pub fn window(self, window: RangeInclusive<f64>) -> Self {
        Self { window, ..self }
    }

    /// Also gives the smoothed values.
    pub fn smoothing(self, smoothing: Smoothing) -> Self {
        Self { smoothing, ..self }
    }

    /// Spreads the points evenly over a logarithmic axis, which has only positive positions.
    pub fn log_x(self, is_log_x: bool) -> Self {
        Self { is_log_x, ..self }
    }

    /// With fewer points for each line, if `lines` would otherwise have more than `total`.
    pub fn sharing(self, total: usize, lines: usize) -> Self {
        Self { max_points: self.max_points.min(total / lines.max(1)), ..self }
    }

    /// A line for each of `curves`.
    pub fn of_runs(&self, curves: &RunCurves) -> Vec<Result<Trace>> {
        let trace = |index| {
            let curve = curves.curve(index)?;
            Ok(Trace { resumes: curves.resumes(index)?, ..self.of(curve.x(), curve.y()) })
        };
        (0..curves.count()).into_par_iter().map(trace).collect()
    }

    /// For each group of indices into `curves`, the mean and the range of all of its runs.
    pub fn of_groups(&self, curves: &RunCurves, groups: &[Vec<usize>]) -> Result<Vec<Trace>> {
        let is_timed = matches!(curves.axis(), Axis::Relative | Axis::Wall);
        let aligned =
            Alignment::new(curves, if is_timed { TIME_GRID } else { Grid::Union }, Fill::Linear)?;
        let trace = |members: &Vec<usize>| {
            let statistics = aligned.statistics_of(members)?;
            let rows = aligned.x().iter().zip(statistics.rows());
            let (x, rows): (Vec<_>, Vec<_>) = rows.filter_map(|(x, row)| Some((*x, row?))).unzip();
            let (kept, trace) = self.thin(&x, &rows.iter().map(|row| row.mean).collect::<Vec<_>>());
            let starts = kept.first().copied().into_iter().chain(kept.iter().map(|at| at + 1));
            let spans = starts.zip(&kept).map(|(start, end)| rows[start..=*end].iter());
            let low = spans.clone().map(|it| it.map(|row| row.min).fold(f64::NAN, f64::min));
            let high = spans.map(|it| it.map(|row| row.max).fold(f64::NAN, f64::max));
            Ok(Trace { low: low.collect(), high: high.collect(), ..trace })
        };
        groups.iter().map(trace).collect()
    }

    /// The line through the points that ascending `x` and `y` pair up to.
    pub fn of(&self, x: &[f64], y: &[f64]) -> Trace {
        let len = x.len().min(y.len());
        self.thin(&x[..len], &y[..len]).1
    }

    fn thin(&self, x: &[f64], y: &[f64]) -> (Vec<usize>, Trace) {
        let visible = self.visible(x);
        let mut smoothed =
            if self.smoothing.is_active() { y[..visible.end].to_vec() } else { vec![] };
        self.smoothing.apply(&mut smoothed);

        let columns: &[&[f64]] = if smoothed.is_empty() { &[y] } else { &[y, &smoothed] };
        let place = |at: usize| {
            let position = x[visible.start + at];
            if self.is_log_x { position.ln() } else { position }
        };
        let share = if visible.len() <= self.max_points {
            usize::MAX
        } else {
            self.max_points / columns.len()
        };
        let select =
            |column: &&[f64]| Downsampling::M4.select_by(place, &column[visible.clone()], share);
        let mut kept: Vec<_> =
            columns.iter().flat_map(select).map(|at| visible.start + at).collect();
        kept.sort_unstable();
        kept.dedup();

        let pick = |column: &[f64]| kept.iter().filter_map(|at| column.get(*at).copied()).collect();
        let trace = Trace { x: pick(x), y: pick(y), smoothed: pick(&smoothed), ..Trace::default() };
        (kept, trace)
    }

    fn visible(&self, x: &[f64]) -> Range<usize> {
        let floor = if self.is_log_x { x.partition_point(|at| *at <= 0.0) } else { 0 };
        let start = x.partition_point(|at| at < self.window.start()).saturating_sub(1).max(floor);
        let end = (x.partition_point(|at| at <= self.window.end()) + 1).min(x.len());
        start.min(end)..end
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flat(len: u32) -> (Vec<f64>, Vec<f64>) {
        (0..len).map(|step| (f64::from(step), 1.0)).unzip()
    }

    #[test]
    fn a_spike_and_a_nan_outlast_smoothing_and_thinning() {
        let (x, mut y) = flat(1_000_000);
        (y[123_457], y[900_001]) = (50.0, f64::NAN);
        for is_log_x in [false, true] {
            let plot = Plot::new(400).smoothing(Smoothing::new(0.9).unwrap()).log_x(is_log_x);
            let trace = plot.of(&x, &y);
            let at = |x: f64| trace.x.iter().position(|it| *it == x).unwrap();
            assert!(trace.x.len() <= 400);
            assert_eq!(trace.y[at(123_457.0)], 50.0);
            assert!((trace.smoothed[at(123_457.0)] - 5.9).abs() < 1e-9);
            assert!(trace.y[at(900_001.0)].is_nan());
        }
    }

    #[test]
    fn a_window_has_every_point_in_it_and_one_beyond_each_end() {
        let (x, y) = flat(100_000);
        let within = |window| Plot::new(100).window(window).of(&x, &y).x;
        assert_eq!(within(10.5..=12.0), [10.0, 11.0, 12.0, 13.0]);
        assert_eq!(within(2e5..=3e5), [99_999.0]);
        assert_eq!(within(9.0..=1.0), [0.0; 0]);
    }
}
