//! Creating, logging to, ending and changing runs. Each answers once it is durable, and is safe to
//! repeat.

use runtally::Role::{Admin, Write};
use runtally::canon::{Digest, Map, Value};
use runtally::store::Timestamp;
use runtally::track::{Aggregation, Amendment, End, Fork, Manifest, MetricBatch, NewRun, Point};
use runtally::track::{Resume, Run, Series, Start};
use runtally::views::RunView;
use schemars::JsonSchema;
use serde::Deserialize;

use super::OfRun;
use crate::caller::Caller;
use crate::failure::{Failure, Result};
use crate::route::Route;
use crate::typed::{Given, Json, Nothing, route};

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(("POST", "runs", Write), "Create a run, or find the one with this manifest", create),
        route(("POST", "runs/{run}/start", Write), "Start a run", start),
        route(("POST", "runs/{run}/points", Write), "Log points; a repeat is one record", log),
        route(("POST", "runs/{run}/beat", Write), "Say that a run is alive", beat),
        route(("POST", "runs/{run}/end", Write), "End and seal a run", end),
        route(
            ("POST", "runs/{run}/amendments", Write),
            "Make all of these changes, or none",
            amend,
        ),
        route(("POST", "runs/{run}/resume", Write), "Make a run take writes again", resume),
        route(
            ("POST", "runs/{run}/fork", Write),
            "Begin a run that shows this one up to a step",
            fork,
        ),
        route(("POST", "runs/{run}/purge", Admin), "Remove a deleted run for good", purge),
    ]
}

async fn view(run: &Run) -> Result<Json<RunView>> {
    Json::of(&RunView::read(run).await?)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Create {
    /// The run's id follows from this, so give each new run an `attempt` of its own in it.
    manifest: Manifest,
    /// Whether it refuses NaN and infinities.
    #[serde(default)]
    finite_only: bool,
}

async fn create(caller: Caller, _: Nothing, Given(it): Given<Create>) -> Result<Json<RunView>> {
    let new = NewRun::new(it.manifest);
    view(&caller.tracker().create(if it.finite_only { new.finite_only() } else { new }).await?)
        .await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Starting {
    /// The seal covers this.
    #[serde(default)]
    metadata: Map,
}

async fn start(caller: Caller, of: OfRun, Given(it): Given<Starting>) -> Result<Json<RunView>> {
    let run = caller.run(&of.run).await?;
    run.start(Start::new().with_metadata(it.metadata)).await?;
    view(&run).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Logging {
    points: Vec<NewPoint>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct NewPoint {
    name: String,
    step: u64,
    /// A number, or `NaN`, `Infinity` or `-Infinity` as text.
    value: Value,
    /// Without it, the server's time.
    time: Option<Timestamp>,
    /// `raw` unless given; see `quantile_p`.
    aggregation: Option<String>,
    quantile_p: Option<f64>,
    window_id: Option<String>,
}

impl NewPoint {
    fn add_to(self, batch: &mut MetricBatch) -> Result<()> {
        let named = || self.value.as_str()?.parse().ok().filter(|value: &f64| !value.is_finite());
        let value = self.value.as_f64().or_else(named);
        let value = value
            .ok_or_else(|| Failure::input(format!("a value of {:?} is no number", self.name)))?;
        let point = Point::new(self.step, value).at(self.time);
        let point = self.window_id.iter().try_fold(point, |point, id| point.in_window(id))?;
        let aggregation =
            Aggregation::from_parts(self.aggregation.as_deref().unwrap_or("raw"), self.quantile_p)?;
        batch.push_to(&Series::aggregated(&self.name, aggregation)?, point);
        Ok(())
    }
}

async fn log(caller: Caller, of: OfRun, Given(it): Given<Logging>) -> Result<Json<Nothing>> {
    let mut batch = MetricBatch::new();
    it.points.into_iter().try_for_each(|point| point.add_to(&mut batch))?;
    caller.run(&of.run).await?.log_batch(&mut batch).await?;
    Json::of(&Nothing {})
}

async fn beat(caller: Caller, of: OfRun, (): ()) -> Result<Json<Nothing>> {
    caller.run(&of.run).await?.beat().await?;
    Json::of(&Nothing {})
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Outcome {
    #[default]
    Success,
    Failed,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Ending {
    #[serde(default)]
    status: Outcome,
    /// The seal covers this.
    #[serde(default)]
    metadata: Map,
    checkpoint: Option<Digest>,
    certificate: Option<Digest>,
}

async fn end(caller: Caller, of: OfRun, Given(it): Given<Ending>) -> Result<Json<RunView>> {
    let end = match it.status {
        Outcome::Success => End::success(),
        Outcome::Failed => End::failed(),
    };
    let end = it.checkpoint.into_iter().fold(end.with_metadata(it.metadata), End::with_checkpoint);
    let run = caller.run(&of.run).await?;
    run.end(it.certificate.into_iter().fold(end, End::with_certificate)).await?;
    view(&run).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Amending {
    amendments: Vec<Amendment>,
}

async fn amend(caller: Caller, of: OfRun, Given(it): Given<Amending>) -> Result<Json<RunView>> {
    let run = caller.run(&of.run).await?;
    run.amend(it.amendments).await?;
    view(&run).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Resuming {
    /// Hides the points beyond this step that a sealed run has.
    from_step: Option<u64>,
}

async fn resume(caller: Caller, of: OfRun, Given(it): Given<Resuming>) -> Result<Json<RunView>> {
    let (tracker, resume) = (caller.tracker(), Resume::new().from_step(it.from_step));
    view(&tracker.resume(&tracker.resolve(&of.run).await?, resume).await?.run).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Forking {
    step: u64,
    /// Any text. Forking again with the same gives the same run.
    attempt: String,
    name: Option<String>,
}

async fn fork(caller: Caller, of: OfRun, Given(it): Given<Forking>) -> Result<Json<RunView>> {
    let (tracker, fork) = (caller.tracker(), Fork::at_step(it.step).attempt(it.attempt));
    let fork = it.name.into_iter().fold(fork, Fork::named);
    view(&tracker.fork(&tracker.resolve(&of.run).await?, fork).await?).await
}

async fn purge(caller: Caller, of: OfRun, (): ()) -> Result<Json<Nothing>> {
    let tracker = caller.tracker();
    tracker.purge(&tracker.resolve_deleted(&of.run).await?).await?;
    Json::of(&Nothing {})
}
