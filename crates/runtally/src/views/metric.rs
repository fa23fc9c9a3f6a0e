use runtally_canon::{Value, serialize_as_value};
use runtally_store::{Timestamp, boxed};
use runtally_track::{Points, Run, Series, SeriesSummary, Summary};
use serde::{Serialize, Serializer};

use crate::Result;

/// A series of a run, summarised.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SeriesView {
    /// Which series it is, as `name`, `aggregation` and `quantile_p`.
    #[serde(flatten, serialize_with = "series_fields")]
    #[cfg_attr(feature = "schema", schemars(with = "SeriesFields<'static>"))]
    pub series: Series,
    /// Its counts and its extremes.
    #[serde(flatten, serialize_with = "serialize_as_value")]
    pub summary: Summary,
    /// What `metrics.NAME` means: the last value, a chosen statistic, or what was set by hand.
    pub value: Option<Value>,
}

impl SeriesView {
    /// Every series of `run`, by name.
    #[boxed]
    pub async fn all(run: &Run) -> Result<Vec<Self>> {
        let view = |SeriesSummary { series, summary, value, .. }| Self {
            series,
            summary,
            value: value.map(Value::from),
        };
        Ok(run.summaries().await?.into_iter().map(view).collect())
    }
}

#[derive(Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
struct SeriesFields<'a> {
    name: &'a str,
    aggregation: &'a str,
    quantile_p: Option<f64>,
}

fn series_fields<S: Serializer>(series: &Series, out: S) -> Result<S::Ok, S::Error> {
    let (name, aggregation) = (series.name(), series.aggregation());
    SeriesFields { name, aggregation: aggregation.label(), quantile_p: aggregation.quantile() }
        .serialize(out)
}

/// The points of a series: an array of `step` and `value`, and `time` where a point has one.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "Vec<Point>"))]
#[non_exhaustive]
pub struct PointsView {
    /// The points.
    pub points: Points,
    /// Whether their times are shown.
    pub with_times: bool,
}

impl PointsView {
    /// Shows `points`, with or without their times.
    pub fn new(points: Points, with_times: bool) -> Self {
        Self { points, with_times }
    }
}

#[derive(Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
struct Point {
    step: u64,
    value: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<Timestamp>,
}

impl Serialize for PointsView {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.points.iter().map(|point| Point {
            step: point.step,
            value: point.value.into(),
            time: point.time.filter(|_| self.with_times),
        }))
    }
}

/// A line for each point. It is written as it goes, since a table would hold millions of cells.
impl std::fmt::Display for PointsView {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let last_step = self.points.steps().last().map_or(0, |last| last.to_string().len());
        let (steps, times) = (last_step.max("STEP".len()), if self.with_times { 26 } else { 0 });
        writeln!(out, "{:>steps$}  {:times$.times$}VALUE", "STEP", "TIME")?;
        self.points.iter().try_for_each(|point| {
            let time = point.time.filter(|_| self.with_times).map(|time| time.to_string());
            let (time, value) = (time.unwrap_or_default(), Value::Float(point.value));
            writeln!(out, "{:>steps$}  {time:times$}{value}", point.step)
        })
    }
}
