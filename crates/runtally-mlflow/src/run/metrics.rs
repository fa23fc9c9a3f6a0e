//! From MLflow's points to series, and back. A step below zero goes to the series' companion.

use std::collections::HashSet;

use runtally_store::{Timestamp, compute};
use runtally_track::{Columns, ErrorKind, MetricBatch, Point, Points, RunInfo, Series};
use runtally_track::{SeriesSummary, Visibility};
use serde::{Deserialize, Serialize};

use super::lifecycle::time;
use super::{RunRef, view};
use crate::names::check_key;
use crate::search::{Page, page_size};
use crate::wire::{Long, Metric};
use crate::{Error, Mlflow, Result};

#[derive(Deserialize)]
pub(crate) struct HistoryQuery {
    #[serde(flatten)]
    run: RunRef,
    metric_key: String,
    max_results: Option<Long>,
    page_token: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct History {
    metrics: Vec<Metric>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_page_token: Option<String>,
}

/// Sorts `metrics` too, since at one step the value that is written last stands.
pub(super) fn batch(metrics: &mut [Metric]) -> Result<MetricBatch> {
    metrics.sort_by(Metric::recency);
    let (mut batch, mut checked) = (MetricBatch::new(), HashSet::new());
    for Metric { key, value, timestamp, step: Long(step), .. } in &*metrics {
        if checked.insert(key) {
            check_key(key)?;
        }
        if timestamp.0 < 0 {
            return Err(Error::invalid(format!("the timestamp of {key:?} is below zero")));
        }
        let point = Point::new(step.unsigned_abs(), value.0).at(time(*timestamp)?);
        // The client sends step 0 for a value that was given none.
        let point = if *step == 0 { point.in_sequence() } else { point };
        if *step < 0 {
            batch.push(&Series::companion_name(key), point)
        } else {
            batch.push(key, point)
        }?;
    }
    Ok(batch)
}

/// The key of the metric that `series` is the companion of.
fn companion_of(series: &Series) -> Option<&str> {
    series.name().strip_suffix(&Series::companion_name(""))
}

fn signed(distance: u64, is_negative: bool) -> i64 {
    if is_negative {
        0_i64.saturating_sub_unsigned(distance)
    } else {
        0_i64.saturating_add_unsigned(distance)
    }
}

/// The step, the time and the value of each point.
fn rows(points: &Points, is_negative: bool) -> impl Iterator<Item = (i64, i64, f64)> {
    points.iter().map(move |Point { step, time, value, .. }| {
        (signed(step, is_negative), time.map_or(0, Timestamp::as_millis), value)
    })
}

fn latest(key: &str, rows: impl Iterator<Item = (i64, i64, f64)>) -> Option<Metric> {
    rows.map(|(step, time, value)| Metric::new(key.into(), step, time, value))
        .max_by(Metric::recency)
}

impl Mlflow {
    pub(crate) async fn get_metric_history(&self, call: HistoryQuery) -> Result<History> {
        let size = page_size(call.max_results, usize::MAX, usize::MAX)?;
        let (page, key) = (Page::new(call.page_token.as_deref(), size)?, call.metric_key);
        let run = self.referred(call.run).await?;
        let from_zero = self.points(&run, &key).await?;
        let below_zero = self.points(&run, &Series::companion_name(&key)).await?;
        let history = compute(from_zero.len() + below_zero.len(), move || {
            let mut all: Vec<_> = rows(&below_zero, true).chain(rows(&from_zero, false)).collect();
            all.sort_by(|a, b| (a.1, a.0).cmp(&(b.1, b.0)).then(a.2.total_cmp(&b.2)));
            let (rows, next_page_token) = page.of(all);
            let metric = |(step, time, value)| Metric::new(key.clone(), step, time, value);
            History { metrics: rows.into_iter().map(metric).collect(), next_page_token }
        });
        Ok(history.await?)
    }

    /// There are none if the run lacks the metric.
    async fn points(&self, run: &RunInfo, metric: &str) -> Result<Points> {
        let packed = match self.tracker.packed(run, metric, 0..=u64::MAX, Visibility::Shown).await {
            Err(error) if error.kind() == ErrorKind::MetricNotFound => return Ok(Points::new()),
            packed => packed?,
        };
        Ok(compute(packed.len(), move || packed.unpack(Columns::All).map(Points::distinct))
            .await??)
    }

    /// Each metric's value, at the time of its last point. Among the points that MLflow's client has
    /// logged at one step, the greatest time and then the greatest value counts, as in MLflow.
    pub(super) async fn latest_metrics(&self, run: &RunInfo) -> Result<Vec<Metric>> {
        let (summaries, is_mlflows) = (self.summaries(run).await?, view::is_mlflows(run));
        let all = self.tracker.last_points(run).await?;
        let latest = |(series, points): (Series, Points)| {
            let mut metric = latest(&series.to_string(), rows(&points.distinct(), false))?;
            if let Ok(place) = summaries.binary_search_by_key(&&series, |it| &it.series) {
                let SeriesSummary { summary, value, .. } = summaries[place];
                if !is_mlflows || value?.total_cmp(&summary.last).is_ne() {
                    metric = Metric::new(metric.key, metric.step.0, metric.timestamp.0, value?);
                }
            }
            Some((series, metric))
        };
        self.with_companions(run, all.into_iter().filter_map(latest)).await
    }

    /// Like [`latest_metrics`](Self::latest_metrics), but from summaries, which have no times. So at
    /// a repeated step the last write stands, and the time is the run's.
    pub(super) async fn last_metrics(&self, run: &RunInfo) -> Result<Vec<Metric>> {
        let time = run.ended_at().unwrap_or(run.created_at()).as_millis();
        let last = |SeriesSummary { series, summary, value, .. }| {
            let step = signed(summary.last_step, false);
            let metric = Metric::new(series.to_string(), step, time, value?);
            Some((series, metric))
        };
        self.with_companions(run, self.summaries(run).await?.into_iter().filter_map(last)).await
    }

    async fn summaries(&self, run: &RunInfo) -> Result<Vec<SeriesSummary>> {
        match run.recorded_summaries() {
            Some(all) => Ok(all),
            None => Ok(Box::pin(self.tracker.summaries(run)).await?),
        }
    }

    /// A companion counts only for a metric that has no step from zero on.
    async fn with_companions(
        &self,
        run: &RunInfo,
        found: impl Iterator<Item = (Series, Metric)>,
    ) -> Result<Vec<Metric>> {
        let (companions, others): (Vec<_>, Vec<_>) =
            found.partition(|(series, _)| companion_of(series).is_some());
        let mut metrics: Vec<_> = others.into_iter().map(|(_, metric)| metric).collect();
        for (series, _) in &companions {
            if let Some(key) =
                companion_of(series).filter(|key| metrics.iter().all(|it| it.key != *key))
            {
                let points = Box::pin(self.points(run, series.name())).await?;
                metrics.extend(latest(key, rows(&points, true)));
            }
        }
        Ok(metrics)
    }
}
