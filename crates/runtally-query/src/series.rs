//! Reading one metric, of one run or of many.

use std::borrow::Cow;
use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::str::FromStr;

use futures_util::{StreamExt, stream};
use runtally_store::{Timestamp, boxed, compute};
use runtally_track::{Columns, Damage, PackedSeries, Point, Points, Run, RunInfo};
use runtally_track::{Segment, Tracker, Visibility};

use crate::curve::{no_curve, progress};
use crate::{Curve, Curves, Downsampling, Error, ErrorKind, Result, Smoothing};

const ALL_STEPS: RangeInclusive<u64> = 0..=u64::MAX;
const RUNS_AT_ONCE: usize = 4;

/// Which values are shown where a run wrote some steps more than once, as after a resume.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Writes {
    /// At each step, the value that was written last.
    #[default]
    Latest,
    /// Every distinct value, in the order of writing within a step, also where resuming from a
    /// step has hidden it.
    All,
    /// Only what no later write at the same or an earlier step has made stale.
    Current,
}

impl FromStr for Writes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "latest" => Ok(Self::Latest),
            "all" => Ok(Self::All),
            "current" => Ok(Self::Current),
            _ => Err(Error::invalid("the writes to show are latest, all or current")),
        }
    }
}

impl Writes {
    /// Chooses among `points`, which are in the order of writing, and sorts them by step.
    pub fn apply(self, points: Points) -> Points {
        if self == Self::Latest || points.is_ascending() {
            return points.latest();
        }
        let points = if self == Self::All { points.distinct() } else { points };
        let steps = points.steps();
        let mut order: Vec<_> = (0..points.len()).rev().collect();
        if self == Self::Current {
            let mut floor = None;
            order.retain(|&at| {
                let is_current = floor.is_none_or(|floor| steps[at] < floor);
                floor = if is_current { Some(steps[at]) } else { floor };
                is_current
            });
        }
        order.sort_by_key(|&at| std::cmp::Reverse(steps[at]));
        points.select(order.into_iter().rev())
    }
}

/// What a metric is laid out against.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Axis {
    /// The step.
    #[default]
    Step,
    /// Seconds since the run started.
    Relative,
    /// Seconds since 1970.
    Wall,
    /// The step over the series' last step; 1 if that is 0.
    Progress,
    /// Another metric's value at the same step, such as `epoch`.
    Metric(String),
}

/// Any other word is a metric's name, as is whatever follows `metrics.`.
impl FromStr for Axis {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(match text {
            "step" => Self::Step,
            "relative" => Self::Relative,
            "wall" => Self::Wall,
            "progress" => Self::Progress,
            name => Self::Metric(name.strip_prefix("metrics.").unwrap_or(name).into()),
        })
    }
}

impl Axis {
    /// The word that [`FromStr`] reads.
    pub fn as_str(&self) -> &str {
        match self {
            Self::Step => "step",
            Self::Relative => "relative",
            Self::Wall => "wall",
            Self::Progress => "progress",
            Self::Metric(name) => name,
        }
    }
}

/// Which points of a metric to read, and how to prepare them.
#[derive(Debug, Clone)]
#[must_use]
pub struct SeriesQuery {
    metric: String,
    steps: RangeInclusive<u64>,
    times: Option<RangeInclusive<Timestamp>>,
    writes: Writes,
    smoothing: Smoothing,
    limit: Option<(usize, Downsampling)>,
}

impl SeriesQuery {
    /// The same query, of another metric.
    pub fn of_metric(self, metric: impl Into<String>) -> Self {
        Self { metric: metric.into(), ..self }
    }

    /// All of the metric with this name, with the latest value at each step.
    pub fn new(metric: impl Into<String>) -> Self {
        let (writes, smoothing) = Default::default();
        Self {
            metric: metric.into(),
            steps: ALL_STEPS,
            times: None,
            writes,
            smoothing,
            limit: None,
        }
    }

    /// Only these steps.
    pub fn steps(self, steps: RangeInclusive<u64>) -> Self {
        Self { steps, ..self }
    }

    /// Only what was recorded at these times.
    pub fn times(self, times: RangeInclusive<Timestamp>) -> Self {
        Self { times: Some(times), ..self }
    }

    /// Chooses among several values at a step.
    pub fn writes(self, writes: Writes) -> Self {
        Self { writes, ..self }
    }

    /// Smooths the values, in the order of their steps.
    pub fn smoothing(self, smoothing: Smoothing) -> Self {
        Self { smoothing, ..self }
    }

    /// Thins the points out to at most this many, after smoothing.
    pub fn max_points(self, max_points: usize, method: Downsampling) -> Self {
        Self { limit: Some((max_points, method)), ..self }
    }

    /// One run's points, by step. `columns` says whether their times are wanted.
    #[boxed]
    pub async fn read(&self, run: &Run, columns: Columns) -> Result<Points> {
        self.read_in(run.tracker(), &run.info().await?, columns).await
    }

    async fn read_in(&self, tracker: &Tracker, run: &RunInfo, columns: Columns) -> Result<Points> {
        let packed =
            tracker.packed(run, &self.metric, self.fetched_steps(), self.visibility()).await?;
        let query = self.clone();
        compute(packed.len(), move || query.prepare(&packed, columns)).await?
    }

    /// What [`read`](Self::read) gives for each of `runs`, several at a time. With a
    /// [limit](Self::max_points), only what is left of each is held.
    #[boxed]
    pub async fn read_each(
        &self,
        tracker: &Tracker,
        runs: &[RunInfo],
        columns: Columns,
    ) -> Vec<Result<Points>> {
        let reads: Vec<_> = runs.iter().map(|run| self.read_in(tracker, run, columns)).collect();
        stream::iter(reads).buffered(RUNS_AT_ONCE).collect().await
    }

    /// Fetches the metric of many runs, to be laid out against `axis`.
    #[boxed]
    pub async fn curves(
        &self,
        tracker: &Tracker,
        runs: &[RunInfo],
        axis: Axis,
    ) -> Result<RunCurves> {
        let fetches: Vec<_> = runs.iter().map(|run| self.fetch(tracker, run, &axis)).collect();
        let fetched: Vec<runtally_track::Result<_>> =
            stream::iter(fetches).buffered(RUNS_AT_ONCE).collect().await;

        let (runs_kept, series, lacking, damaged) = Default::default();
        let mut all =
            RunCurves { query: self.clone(), axis, runs: runs_kept, series, lacking, damaged };
        for (run, fetched) in runs.iter().zip(fetched) {
            match fetched {
                Ok(series) => {
                    all.runs.push(run.clone());
                    all.series.push(series);
                }
                Err(error) if error.kind() == runtally_track::ErrorKind::MetricNotFound => {
                    all.lacking.push(error.into());
                }
                Err(error) if error.is_corrupt() => {
                    all.damaged.push(Damage::new(Some(run.id().clone()), error));
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(all)
    }

    /// A run's metric, and the metric that is its axis.
    async fn fetch(
        &self,
        tracker: &Tracker,
        run: &RunInfo,
        axis: &Axis,
    ) -> runtally_track::Result<(PackedSeries, Option<PackedSeries>)> {
        let steps = if *axis == Axis::Progress { ALL_STEPS } else { self.fetched_steps() };
        let values = tracker.packed(run, &self.metric, steps.clone(), self.visibility()).await?;
        match axis {
            Axis::Metric(name) if run.stated().step_name() != Some(name) => {
                Ok((values, Some(tracker.packed(run, name, steps, self.visibility()).await?)))
            }
            _ => Ok((values, None)),
        }
    }

    fn visibility(&self) -> Visibility {
        if self.writes == Writes::All { Visibility::Hidden } else { Visibility::Curve }
    }

    /// A step back outside the range can make points inside it stale.
    fn fetched_steps(&self) -> RangeInclusive<u64> {
        if self.writes == Writes::Current { ALL_STEPS } else { self.steps.clone() }
    }

    fn prepare(&self, packed: &PackedSeries, columns: Columns) -> Result<Points> {
        let needs_all = self.times.is_some() || self.writes == Writes::All;
        let mut points =
            self.writes.apply(packed.unpack(if needs_all { Columns::All } else { columns })?);
        if self.times.is_some() {
            self.require_times(&points)?;
        }
        if self.times.is_some() || self.steps != ALL_STEPS {
            let in_time = |point: &Point| {
                self.times
                    .as_ref()
                    .is_none_or(|times| point.time.is_some_and(|t| times.contains(&t)))
            };
            points = points
                .iter()
                .filter(|point| self.steps.contains(&point.step) && in_time(point))
                .collect();
        }
        self.smoothing.apply(points.values_mut());
        if let Some((max_points, method)) = self.limit.filter(|(max, _)| points.len() > *max) {
            // Counted from the first step, positions stay exact however large the steps are.
            let x = |index: usize| (points.steps()[index] - points.steps()[0]) as f64;
            points = points.select(method.select_by(x, points.values(), max_points));
        }
        Ok(points)
    }

    fn require_times(&self, points: &Points) -> Result<()> {
        if points.is_empty() || (0..points.len()).any(|index| points.time(index).is_some()) {
            return Ok(());
        }
        let message = format!("{} was imported without times; use its steps instead", self.metric);
        Err(Error::new(ErrorKind::NoTimes, message))
    }
}

/// One metric of several runs, held compressed and unpacked a curve at a time.
#[derive(Debug)]
pub struct RunCurves {
    query: SeriesQuery,
    axis: Axis,
    runs: Vec<RunInfo>,
    /// Each run's metric, and the metric that is its axis.
    series: Vec<(PackedSeries, Option<PackedSeries>)>,
    lacking: Vec<Error>,
    damaged: Vec<Damage>,
}

impl RunCurves {
    /// The metric's name.
    pub fn metric(&self) -> &str {
        &self.query.metric
    }

    /// What the positions are.
    pub fn axis(&self) -> &Axis {
        &self.axis
    }

    /// The runs that have a curve, in the curves' order.
    pub fn runs(&self) -> &[RunInfo] {
        &self.runs
    }

    /// Why each of the other runs has none, unless it is damaged.
    pub fn lacking(&self) -> &[Error] {
        &self.lacking
    }

    /// The runs whose metric could not be fetched.
    pub fn damaged(&self) -> &[Damage] {
        &self.damaged
    }

    /// The points behind a curve, by step.
    pub fn points(&self, index: usize) -> Result<Points> {
        let is_timed = matches!(self.axis, Axis::Relative | Axis::Wall);
        let (packed, _) = self.series.get(index).ok_or_else(|| no_curve(index))?;
        let points =
            self.query.prepare(packed, if is_timed { Columns::All } else { Columns::Values })?;
        if is_timed { self.query.require_times(&points).map(|()| points) } else { Ok(points) }
    }

    fn is_at_all_steps(&self) -> bool {
        let SeriesQuery { steps, times, limit, .. } = &self.query;
        self.axis == Axis::Step && (steps, times, limit) == (&ALL_STEPS, &None, &None)
    }

    /// The position of a run's first point after each time that it was resumed. Points that came late
    /// or with a longer log are no resuming.
    pub(crate) fn resumes(&self, index: usize) -> Result<Vec<f64>> {
        let is_a_resuming = |segment: &&Segment| {
            let said = |key| segment.start_metadata().is_some_and(|it| it.contains_key(key));
            !said("addendum") && !said("import")
        };
        let later: Vec<_> = self.runs[index].segments().skip(1).filter(is_a_resuming).collect();
        if later.is_empty() {
            return Ok(Vec::new());
        }
        let points = self.query.prepare(&self.series[index].0, Columns::All)?;
        let first = |segment: &Segment| {
            points.iter().position(|point| match segment.hides_beyond() {
                Some(step) => point.step > step,
                None => point.time >= Some(segment.created_at()),
            })
        };
        let mut firsts: Vec<_> = later.into_iter().filter_map(first).filter(|at| *at > 0).collect();
        firsts.sort_unstable();
        firsts.dedup();
        let x = self.positions_of(index, &points)?;
        Ok(firsts.into_iter().map(|at| x[at]).filter(|x| x.is_finite()).collect())
    }

    fn lay_out(&self, index: usize) -> Result<Curve> {
        let points = self.points(index)?;
        Ok(Curve::from_columns(self.positions_of(index, &points)?, points.into_columns().1))
    }

    /// One for each of the run's `points`.
    fn positions_of(&self, index: usize, points: &Points) -> Result<Vec<f64>> {
        let (packed, other) = &self.series[index];
        let steps = points.steps().iter();
        let seconds = |since: Timestamp| {
            let at = |index| {
                points
                    .time(index)
                    .map_or(f64::NAN, |t| (t.as_millis() - since.as_millis()) as f64 / 1e3)
            };
            (0..points.len()).map(at).collect()
        };
        Ok(match (&self.axis, other) {
            (_, Some(other)) => {
                let other = Writes::Latest.apply(other.unpack(Columns::Values)?);
                steps
                    .map(|step| {
                        other.steps().binary_search(step).map_or(f64::NAN, |at| other.values()[at])
                    })
                    .collect()
            }
            (Axis::Wall, _) => seconds(Timestamp::EPOCH),
            (Axis::Relative, _) => {
                seconds(self.runs[index].started_at().unwrap_or(Timestamp::EPOCH))
            }
            (Axis::Progress, _) => {
                let whole = self.query.steps == ALL_STEPS && self.query.times.is_none();
                let last = if whole {
                    points.steps().last().copied()
                } else {
                    packed.steps()?.into_iter().max()
                };
                steps.map(|step| progress(*step, last.unwrap_or(0))).collect()
            }
            _ => steps.map(|step| *step as f64).collect(),
        })
    }
}

impl Curves for RunCurves {
    fn count(&self) -> usize {
        self.runs.len()
    }

    fn curve(&self, index: usize) -> Result<Cow<'_, Curve>> {
        let run = self.runs.get(index).ok_or_else(|| no_curve(index))?;
        self.lay_out(index)
            .map(Cow::Owned)
            .map_err(|error| error.at(format!("run {}", run.label())))
    }

    fn share_positions(&self, a: usize, b: usize) -> bool {
        let both = self.series.get(a).zip(self.series.get(b));
        self.is_at_all_steps() && both.is_some_and(|((a, _), (b, _))| a.shares_steps_with(b))
    }

    fn positions(&self, index: usize) -> Result<Vec<f64>> {
        if self.is_at_all_steps()
            && let Some(Ok(steps)) = self.series.get(index).map(|(packed, _)| packed.steps())
        {
            let x: Vec<_> = steps.into_iter().map(|step| step as f64).collect();
            if x.is_sorted_by(|a, b| a < b) {
                return Ok(x);
            }
        }
        Ok(self.curve(index)?.x().to_vec())
    }
}
