//! A stream of changes. It is read from the store, so it has those of every server and program.

use std::sync::Arc;
use std::time::Duration;

use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use runtally::Role::Read;
use runtally::gateway::WarningView;
use runtally::track::{Changed, RunId, RunInfo, Status, Watch};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::caller::Caller;
use crate::failure::{Failure, Result};
use crate::openapi::Content;
use crate::route::Route;
use crate::typed::{Output, route};

const LOOK_EVERY: Duration = Duration::from_millis(500);

pub(super) fn routes() -> Vec<Route> {
    let summary = "Server-sent events: `ready`, then `run` with `run_id` and `status` for each change, and `budget_warning`";
    vec![route(("GET", "events", Read), summary, events)]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Watched {
    /// The runs to watch. Without any, the 200 newest and the active ones are.
    #[serde(default)]
    run: Vec<String>,
}

#[derive(Serialize)]
struct Change {
    run_id: RunId,
    /// `None` if it has been purged.
    status: Option<Status>,
}

struct Events(Response);

impl IntoResponse for Events {
    fn into_response(self) -> Response {
        // Nginx would otherwise hold events back.
        ([("x-accel-buffering", "no")], self.0).into_response()
    }
}

impl Output for Events {
    const CONTENT: Content = Content::Other("text/event-stream");
}

async fn events(caller: Caller, watched: Watched, (): ()) -> Result<Events> {
    let (tracker, mut ids) = (caller.tracker(), Vec::new());
    for run in watched.run.iter().take(Watch::MAX_RUNS + 1) {
        ids.push(tracker.resolve(run).await?);
    }
    let stopping = caller.shared.stopping.clone().cancelled_owned();
    let seen = (tracker.watch(ids).await?, caller.store.ledger().notice_count().await?);
    let changes = stream::try_unfold((caller, seen), |(caller, mut seen)| async {
        let events = look(&caller, &mut seen).await.map_err(|why| why.to_string())?;
        Ok::<_, String>(Some((stream::iter(events).map(Ok::<_, String>), (caller, seen))))
    });
    let ready = stream::iter([Ok(Event::default().event("ready").data("{}"))]);
    let all = ready.chain(changes.try_flatten()).take_until(stopping);
    Ok(Events(Sse::new(all).keep_alive(KeepAlive::new()).into_response()))
}

/// Fails once the caller's token is revoked.
async fn look(caller: &Caller, (watch, warnings): &mut (Watch, u64)) -> Result<Vec<Event>> {
    tokio::time::sleep(LOOK_EVERY).await;
    Caller::admit(Arc::clone(&caller.shared), caller.credential.clone(), None, Read).await?;
    let event = |Changed { run_id, run, .. }| {
        let change = Change { run_id, status: run.as_ref().map(RunInfo::status) };
        let data = serde_json::to_string(&change).map_err(Failure::internal)?;
        Ok(Event::default().event("run").data(data))
    };
    let mut events = watch.changes().await?.into_iter().map(event).collect::<Result<Vec<_>>>()?;
    while let Some(warning) = WarningView::read(&caller.store.ledger(), *warnings).await? {
        let data = serde_json::to_string(&warning).map_err(Failure::internal)?;
        events.push(Event::default().event("budget_warning").data(data));
        *warnings += 1;
    }
    Ok(events)
}
