//! The points of metrics, alone and aligned.

use std::num::NonZeroUsize;

use runtally::Compare;
use runtally::Role::Read;
use runtally::query::{Downsampling, SeriesQuery};
use runtally::report::{Comparison, ComparisonView, Layout};
use runtally::store::{Timestamp, compute};
use runtally::track::Columns;
use runtally::views::{PointsView, SeriesView};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{OfRun, parsed};
use crate::caller::Caller;
use crate::failure::Result;
use crate::route::Route;
use crate::typed::{Json, route};

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(
            ("GET", "runs/{run}/metrics", Read),
            "The summary of each metric of a run",
            summaries,
        ),
        route(("GET", "runs/{run}/metrics/{*metric}", Read), "A metric's points", points),
        route(("GET", "compare", Read), "Metrics of several runs, aligned", compare),
    ]
}

async fn summaries(caller: Caller, OfRun { run }: OfRun, (): ()) -> Result<Json<Vec<SeriesView>>> {
    Json::of(&SeriesView::all(&caller.run(&run).await?).await?)
}

/// The fields are the flags of `metrics`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PointsQuery {
    run: String,
    metric: String,
    from_step: Option<u64>,
    to_step: Option<u64>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    /// `latest`, `all` or `current`.
    writes: Option<String>,
    /// A weight from 0 up to 1.
    smooth: Option<String>,
    /// Thins the series out to at most so many points, keeping every spike.
    max_points: Option<NonZeroUsize>,
    /// Thins it out by largest triangles instead.
    #[serde(default)]
    lttb: bool,
    /// Also gives when each point was recorded.
    #[serde(default)]
    times: bool,
}

/// The fields are the flags of `compare`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CompareQuery {
    /// Without any, all that the filter matches.
    #[serde(default)]
    run: Vec<String>,
    filter: Option<String>,
    /// Without any, the first 24 by name.
    #[serde(default)]
    metric: Vec<String>,
    /// `step`, `relative`, `wall`, `progress`, or a metric.
    axis: Option<String>,
    /// `union`, `intersection`, or a number of even points.
    grid: Option<String>,
    /// `none`, `previous`, `linear` or `hold`.
    fill: Option<String>,
    /// A parameter.
    group_by: Option<String>,
    from_step: Option<u64>,
    to_step: Option<u64>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    writes: Option<String>,
    smooth: Option<String>,
}

fn series_query(
    metric: &str,
    [from_step, to_step]: [Option<u64>; 2],
    [since, until]: [Option<Timestamp>; 2],
    writes: Option<&str>,
) -> Result<SeriesQuery> {
    let query =
        SeriesQuery::new(metric).steps(from_step.unwrap_or(0)..=to_step.unwrap_or(u64::MAX));
    let times =
        since.or(until).map(|_| since.unwrap_or(Timestamp::MIN)..=until.unwrap_or(Timestamp::MAX));
    Ok(times
        .into_iter()
        .fold(query, SeriesQuery::times)
        .writes(parsed(writes)?.unwrap_or_default()))
}

async fn points(caller: Caller, it: PointsQuery, (): ()) -> Result<Json<PointsView>> {
    let query = series_query(
        &it.metric,
        [it.from_step, it.to_step],
        [it.since, it.until],
        it.writes.as_deref(),
    )?
    .smoothing(parsed(it.smooth.as_deref())?.unwrap_or_default());
    let method = if it.lttb { Downsampling::Lttb } else { Downsampling::M4 };
    let query =
        it.max_points.into_iter().fold(query, |query, max| query.max_points(max.get(), method));
    let columns = if it.times { Columns::All } else { Columns::Values };
    let points = query.read(&caller.run(&it.run).await?, columns).await?;
    compute(points.len(), move || Json::of(&PointsView::new(points, it.times))).await?
}

async fn compare(caller: Caller, it: CompareQuery, (): ()) -> Result<Json<Vec<ComparisonView>>> {
    let mut layout = Layout::default();
    (layout.grid, layout.fill) = (parsed(it.grid.as_deref())?, parsed(it.fill.as_deref())?);
    layout.group_by = it.group_by;
    let compare = Compare::new()
        .runs(it.run)
        .filter(parsed(it.filter.as_deref())?)
        .metrics(it.metric)
        .axis(it.axis.and_then(|axis| axis.parse().ok()).unwrap_or_default())
        .points(series_query(
            "",
            [it.from_step, it.to_step],
            [it.since, it.until],
            it.writes.as_deref(),
        )?)
        .smoothing(parsed(it.smooth.as_deref())?)
        .layout(layout);
    let compared = caller.store.compare(&compare).await?.comparisons;
    let align =
        move || Json::of(&compared.iter().map(Comparison::aligned_view).collect::<Result<_, _>>()?);
    compute(usize::MAX, align).await?
}
