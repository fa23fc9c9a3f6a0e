//! What a dashboard needs: rows for a table, the names of metrics, and lines for a chart.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use runtally::Role::Read;
use runtally::query::{Field, Hit, Plot, Search};
use runtally::store::compute;
use runtally::track::{ErrorKind, RunId, RunInfo, Tracker, Watch};
use runtally::views::{ChartView, TableView};
use schemars::JsonSchema;
use serde::Deserialize;

use super::parsed;
use super::reading::Query;
use crate::caller::Caller;
use crate::failure::{Failure, Result};
use crate::route::Route;
use crate::typed::{Json, route};

const DEFAULT_POINTS: usize = 2000;

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(("GET", "table", Read), "Search runs, with the extremes of some metrics", table),
        route(("GET", "metric-names", Read), "How many of some runs have each metric", names),
        route(("GET", "chart", Read), "A metric of some runs or groups, thinned out", chart),
    ]
}

/// The first six are those of `runs`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TableQuery {
    filter: Option<String>,
    #[serde(default)]
    order_by: Vec<String>,
    #[serde(default)]
    desc: bool,
    limit: Option<usize>,
    cursor: Option<String>,
    #[serde(default)]
    deleted: bool,
    /// Those whose last, least and greatest values are wanted.
    #[serde(default)]
    metric: Vec<String>,
    /// A parameter, a tag or an attribute, as a filter names it.
    group_by: Option<String>,
}

async fn table(caller: Caller, it: TableQuery, (): ()) -> Result<Json<TableView>> {
    let TableQuery { filter, order_by, desc, limit, cursor, deleted, metric, group_by } = it;
    let (tracker, group_by) = (caller.tracker(), parsed::<Field>(group_by.as_deref())?);
    let search = Query { filter, order_by, desc, limit, cursor, deleted }.search()?;
    let found = search.run(&tracker).await?;
    let table = TableView::read(&tracker, found, &metric, group_by.as_ref()).await?;
    let values = table.runs.len() * runtally::store::record::VALUES_A_RECORD;
    compute(values, move || Json::of(&table)).await?
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OfRuns {
    /// Up to 1,000 ids. One that no run has is passed over.
    #[serde(default)]
    run: Vec<RunId>,
}

/// A link may outlive one of its runs.
async fn those_there(tracker: &Tracker, ids: &[RunId]) -> Result<Vec<RunInfo>> {
    if ids.len() > Watch::MAX_RUNS {
        return Err(Failure::input(format!("name at most {} runs", Watch::MAX_RUNS)));
    }
    let mut runs = Vec::new();
    for id in ids {
        match tracker.info(id).await {
            Err(error) if error.kind() == ErrorKind::RunNotFound || error.is_corrupt() => {}
            run => runs.push(run?),
        }
    }
    Ok(runs)
}

async fn names(caller: Caller, of: OfRuns, (): ()) -> Result<Json<BTreeMap<String, usize>>> {
    let (tracker, mut names) = (caller.tracker(), BTreeMap::new());
    for run in those_there(&tracker, &of.run).await? {
        match tracker.summaries(&run).await {
            Err(error) if error.is_corrupt() => {}
            all => all?.iter().for_each(|it| *names.entry(it.series.to_string()).or_default() += 1),
        }
    }
    Json::of(&names)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ChartQuery {
    metric: String,
    /// Up to 1,000 ids, each of which gets a line.
    #[serde(default)]
    run: Vec<RunId>,
    /// Instead, draws the mean and the range of each group of all runs that match `filter`.
    group_by: Option<String>,
    filter: Option<String>,
    /// `step`, `relative`, `wall`, `progress`, or a metric.
    axis: Option<String>,
    /// The least position to show.
    from: Option<f64>,
    /// The greatest.
    to: Option<f64>,
    /// A weight from 0 up to 1.
    smooth: Option<String>,
    /// Spreads the points evenly over a logarithmic axis.
    #[serde(default)]
    log_x: bool,
    /// For each line; 2,000 unless given.
    max_points: Option<NonZeroUsize>,
}

async fn chart(caller: Caller, it: ChartQuery, (): ()) -> Result<Json<ChartView>> {
    let (tracker, group_by) = (caller.tracker(), parsed::<Field>(it.group_by.as_deref())?);
    let plot = Plot::new(it.max_points.map_or(DEFAULT_POINTS, NonZeroUsize::get))
        .window(it.from.unwrap_or(f64::MIN)..=it.to.unwrap_or(f64::MAX))
        .smoothing(parsed(it.smooth.as_deref())?.unwrap_or_default())
        .log_x(it.log_x);
    let runs = match (&group_by, &it.filter, &it.run[..]) {
        (Some(_), filter, []) => {
            let search = Search::new().filter(parsed(filter.as_deref())?.unwrap_or_default());
            search.run(&tracker).await?.hits.into_iter().map(Hit::into_run).collect()
        }
        (_, None, ids) => those_there(&tracker, ids).await?,
        _ => return Err(Failure::input("give either `run`, or `filter` with `group_by`")),
    };
    let axis = it.axis.and_then(|axis| axis.parse().ok()).unwrap_or_default();
    let chart = ChartView::read(&tracker, &runs, (&it.metric, axis), plot, group_by).await?;
    compute(chart.lines.iter().map(|line| line.x.len()).sum(), move || Json::of(&chart)).await?
}
