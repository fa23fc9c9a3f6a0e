//! Finding, showing and verifying runs and models.

use runtally::Findings;
use runtally::Role::Read;
use runtally::canon::Digest;
use runtally::mlflow::{AliasChange, ModelVersion};
use runtally::query::{Filter, Order, Search};
use runtally::store::compute;
use runtally::track::Expected;
use runtally::track::{Among, Damage};
use runtally::views::{HistoryView, RunDetails, RunDiff, RunList, RunView};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{OfRun, parsed};
use crate::caller::Caller;
use crate::failure::{Failure, Result};
use crate::route::Route;
use crate::typed::{Json, Nothing, route};

const DEFAULT_PAGE: usize = 1000;
const MAX_PAGE: usize = 10_000;
const MAX_ORDERS: usize = 32;

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(("GET", "runs", Read), "Search runs, as `run list` does", list),
        route(("GET", "runs/{run}", Read), "A run, as `run show` has it", show),
        route(("GET", "runs/{run}/history", Read), "A run's segments and amendments", history),
        route(("GET", "runs/{run}/diff/{other}", Read), "How two runs differ", diff),
        route(("GET", "runs/{run}/verify", Read), "Recompute a run on the server", verify_run),
        route(("GET", "verify", Read), "Recompute all that the tenant has, on the server", verify),
        route(("GET", "projects", Read), "The names of the projects", projects),
        route(
            ("GET", "models", Read),
            "Each version of a model, with its seal and digests",
            models,
        ),
        route(("GET", "models/alias-changes", Read), "Every change of an alias", alias_changes),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Query {
    /// A condition such as `metrics.loss < 0.3 AND params.model = 'vit'`.
    pub(super) filter: Option<String>,
    /// Sort keys such as `params.lr` or `metrics.acc DESC`. Without any, the newest comes first.
    #[serde(default)]
    pub(super) order_by: Vec<String>,
    /// Sorts the greatest first by every key.
    #[serde(default)]
    pub(super) desc: bool,
    /// The size of the page: 1,000 unless given, and at most 10,000.
    pub(super) limit: Option<usize>,
    /// That of the page before.
    pub(super) cursor: Option<String>,
    /// Lists the deleted runs instead.
    #[serde(default)]
    pub(super) deleted: bool,
}

#[derive(Serialize, JsonSchema)]
struct RunPage {
    runs: Vec<RunView>,
    /// Where the next page starts; null if there is none.
    cursor: Option<String>,
    /// The runs that could not be read.
    damaged: Vec<Damage>,
}

impl Query {
    pub(super) fn search(&self) -> Result<Search> {
        let limit = self.limit.unwrap_or(DEFAULT_PAGE);
        if !(1..=MAX_PAGE).contains(&limit) || self.order_by.len() > MAX_ORDERS {
            let limits =
                format!("a page has 1 to {MAX_PAGE} runs, and at most {MAX_ORDERS} sort keys");
            return Err(Failure::input(limits));
        }
        let filter: Filter = parsed(self.filter.as_deref())?.unwrap_or_default();
        let orders =
            self.order_by.iter().map(|key| key.parse::<Order>()).collect::<Result<Vec<_>, _>>()?;
        let among = if self.deleted { Among::Deleted } else { Among::Undeleted };
        let search = Search::new().filter(filter).order_by_all(orders, self.desc).among(among);
        Ok(search.paged(Some(limit), parsed(self.cursor.as_deref())?))
    }
}

async fn list(caller: Caller, query: Query, (): ()) -> Result<Json<RunPage>> {
    let found = query.search()?.run(&caller.tracker()).await?;
    let RunList { runs, damaged, next, .. } = RunList::read(&caller.tracker(), found).await?;
    let page = RunPage { runs, cursor: next.map(|next| next.to_string()), damaged };
    compute(page.runs.len() * runtally::store::record::VALUES_A_RECORD, move || Json::of(&page))
        .await?
}

async fn show(caller: Caller, OfRun { run }: OfRun, (): ()) -> Result<Json<RunDetails>> {
    Json::of(&RunDetails::read(&caller.run(&run).await?).await?)
}

async fn history(caller: Caller, OfRun { run }: OfRun, (): ()) -> Result<Json<Vec<HistoryView>>> {
    let run = caller.run(&run).await?;
    Json::of(&HistoryView::all(run.tracker(), &run.info().await?).await?)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TwoRuns {
    run: String,
    other: String,
}

async fn diff(caller: Caller, TwoRuns { run, other }: TwoRuns, (): ()) -> Result<Json<RunDiff>> {
    Json::of(&RunDiff::read(&caller.run(&run).await?, &caller.run(&other).await?).await?)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Expecting {
    run: String,
    /// The seal, as it was kept elsewhere, that must cover its points, files and parameters.
    expect: Option<Digest>,
    /// Also takes a run that went on after that seal.
    #[serde(default)]
    or_later: bool,
    /// Also takes files whose content was collected.
    #[serde(default)]
    allow_collected: bool,
}

async fn verify_run(caller: Caller, fields: Expecting, (): ()) -> Result<Json<Findings>> {
    let Expecting { run, expect, or_later, allow_collected } = fields;
    let expected =
        expect.map(|seal| Expected::seal(seal).or_later(or_later).allow_collected(allow_collected));
    Json::of(&caller.store.verify_runs(&[run], expected).await?)
}

async fn verify(caller: Caller, _: Nothing, (): ()) -> Result<Json<Findings>> {
    Json::of(&caller.store.verify().await?)
}

async fn projects(caller: Caller, _: Nothing, (): ()) -> Result<Json<Vec<String>>> {
    Json::of(&caller.tracker().projects().await?.into_iter().map(|it| it.name).collect())
}

async fn models(caller: Caller, _: Nothing, (): ()) -> Result<Json<Vec<ModelVersion>>> {
    Json::of(&caller.store.mlflow().model_versions().await?)
}

async fn alias_changes(caller: Caller, _: Nothing, (): ()) -> Result<Json<Vec<AliasChange>>> {
    Json::of(&caller.store.mlflow().alias_changes().await?)
}
