//! From the names of runs and metrics to comparisons.

use std::collections::{BTreeSet, HashSet};

use runtally_query::{Axis, Filter, Search, SeriesQuery, Smoothing};
use runtally_report::text::count;
use runtally_report::{Comparison, Layout};
use runtally_store::boxed;
use runtally_track::{Damage, RunInfo};

use crate::{Error, Result, Runtally, Status};

/// Without a choice of metrics, more than this many would bury the ones that matter.
const MAX_DEFAULT_METRICS: usize = 24;

/// What to compare. By default that is every metric of every run, by step.
#[derive(Debug, Clone)]
#[must_use]
pub struct Compare {
    runs: Vec<String>,
    filter: Option<Filter>,
    metrics: Vec<String>,
    axis: Axis,
    points: SeriesQuery,
    smoothing: Option<Smoothing>,
    layout: Layout,
}

/// What came of [`Runtally::compare`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Compared {
    /// One for each metric.
    pub comparisons: Vec<Comparison>,
    /// What was left out although it is intact, and why.
    pub notes: Vec<String>,
    /// What was left out because it is damaged.
    pub damaged: Vec<Damage>,
}

impl Default for Compare {
    fn default() -> Self {
        Self {
            runs: Vec::new(),
            filter: None,
            metrics: Vec::new(),
            axis: Axis::Step,
            points: SeriesQuery::new(""),
            smoothing: None,
            layout: Layout::default(),
        }
    }
}

impl Compare {
    /// Every metric of every run, by step.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only these runs, each given by its id, its name or the start of its id.
    pub fn runs(self, runs: impl IntoIterator<Item: ToString>) -> Self {
        Self { runs: runs.into_iter().map(|run| run.to_string()).collect(), ..self }
    }

    /// Only the runs that match.
    pub fn filter(self, filter: impl Into<Option<Filter>>) -> Self {
        Self { filter: filter.into(), ..self }
    }

    /// Only these metrics. Without any, the first 24 by name are taken.
    pub fn metrics(self, metrics: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { metrics: metrics.into_iter().map(Into::into).collect(), ..self }
    }

    /// What the positions are.
    pub fn axis(self, axis: Axis) -> Self {
        Self { axis, ..self }
    }

    /// Reads each metric as `points` reads its own: the same steps, times and writes.
    pub fn points(self, points: SeriesQuery) -> Self {
        Self { points, ..self }
    }

    /// Smooths the curves, but not their summaries.
    pub fn smoothing(self, smoothing: impl Into<Option<Smoothing>>) -> Self {
        Self { smoothing: smoothing.into(), ..self }
    }

    /// The grid, the groups and the scale.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }
}

impl Runtally {
    /// Reads what `compare` asks for. A run that lacks a metric, or in which it is damaged, is left
    /// out of that comparison, and the result says so; it is an error if that leaves no run.
    #[boxed]
    pub async fn compare(&self, compare: &Compare) -> Result<Compared> {
        let mut all = Compared { comparisons: Vec::new(), notes: Vec::new(), damaged: Vec::new() };
        self.progress().set(Status::new("reading"));
        let runs = self.runs_to_compare(compare, &mut all.damaged).await?;
        let metrics = self.metrics_to_compare(compare, &runs, &mut all.notes).await?;
        for (done, metric) in (0..).zip(&metrics) {
            self.progress().set(Status::new("reading").at(done, metrics.len() as u64));
            let comparison = self.comparison(compare, &runs, metric, &mut all).await?;
            all.comparisons.push(comparison);
        }
        Ok(all)
    }

    async fn runs_to_compare(
        &self,
        ask: &Compare,
        damaged: &mut Vec<Damage>,
    ) -> Result<Vec<RunInfo>> {
        let (tracker, mut runs) = (self.tracker(), Vec::<RunInfo>::new());
        for run in &ask.runs {
            let run = tracker.find_to_read(run).await?.info().await?;
            if runs.iter().all(|known| (known.id(), known.seal()) != (run.id(), run.seal())) {
                runs.push(run);
            }
        }
        if runs.is_empty() || ask.filter.is_some() {
            let search = Search::new().filter(ask.filter.clone().unwrap_or_default());
            let found = search.run(&tracker).await?;
            damaged.extend_from_slice(&found.damaged);
            if runs.is_empty() {
                runs.extend(found.hits.iter().rev().map(|hit| hit.run().clone()));
            } else {
                let matches: HashSet<_> = found.hits.iter().map(|hit| hit.run().id()).collect();
                runs.retain(|run| matches.contains(run.id()));
            }
        }
        match (runs.is_empty(), damaged.first()) {
            (false, _) => Ok(runs),
            (true, None) => Err(Error::input("no run matches")),
            (true, Some(damage)) => {
                Err(Error::check_failed(format!("no intact run matches; {damage}")))
            }
        }
    }

    async fn metrics_to_compare(
        &self,
        ask: &Compare,
        runs: &[RunInfo],
        notes: &mut Vec<String>,
    ) -> Result<Vec<String>> {
        if !ask.metrics.is_empty() {
            return Ok(ask.metrics.clone());
        }
        let (tracker, mut names) = (self.tracker(), BTreeSet::new());
        for run in runs {
            let summaries = tracker.summaries(run).await?;
            names.extend(summaries.iter().map(|of| of.series.to_string()));
        }
        names.remove(ask.axis.as_str());
        match names.len() {
            0 => return Err(Error::input("the runs have no metrics")),
            1..=MAX_DEFAULT_METRICS => {}
            all => notes.push(format!(
                "showing {MAX_DEFAULT_METRICS} of {all} metrics; choose with --metric"
            )),
        }
        Ok(names.into_iter().take(MAX_DEFAULT_METRICS).collect())
    }

    async fn comparison(
        &self,
        ask: &Compare,
        runs: &[RunInfo],
        metric: &str,
        Compared { notes, damaged, .. }: &mut Compared,
    ) -> Result<Comparison> {
        let (tracker, unsmoothed) = (self.tracker(), ask.points.clone().of_metric(metric));
        let query = unsmoothed.clone().smoothing(ask.smoothing.unwrap_or_default());
        let curves = query.curves(&tracker, runs, ask.axis.clone()).await?;
        let damage: Vec<_> = curves.damaged().iter().map(ToString::to_string).collect();
        damaged.extend_from_slice(curves.damaged());
        match (curves.runs(), curves.lacking()) {
            ([], []) => {
                let message = format!("{metric} is damaged in every run: {}", damage.join("; "));
                return Err(Error::check_failed(message));
            }
            ([], [first, ..]) => return Err(first.clone().into()),
            (_, []) => {}
            (_, lacking @ [first, ..]) => {
                notes.push(format!("left out {}: {first}", count(lacking.len(), "run")));
            }
        }
        let comparison = Comparison::new(curves, &ask.layout)?;
        if ask.smoothing.is_none() {
            return Ok(comparison);
        }
        let unsmoothed = unsmoothed.curves(&tracker, comparison.runs(), ask.axis.clone()).await?;
        Ok(comparison.smoothed_from(unsmoothed)?)
    }
}
