//! A run's files. The rest of the path is an artifact's name or id, and never a file's path.

use axum::http::HeaderMap;
use runtally::Role::{Read, Write};
use runtally::canon::Digest;
use runtally::track::{ArtifactFilter, NewArtifact};
use runtally::views::ArtifactView;
use schemars::JsonSchema;
use serde::Deserialize;

use super::OfRun;
use crate::body::Incoming;
use crate::caller::Caller;
use crate::download;
use crate::failure::Result;
use crate::route::Route;
use crate::typed::{Json, Opaque, route};

const ONE: &str = "runs/{run}/artifacts/{*artifact}";

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(("GET", "runs/{run}/artifacts", Read), "A run's artifacts", list),
        route(("GET", ONE, Read), "An artifact's content, or one `Range` of it", get),
        route(("PUT", ONE, Write), "Store an artifact in an active run", put),
        route(("DELETE", ONE, Write), "Mark an artifact as deleted", tombstone),
    ]
}

async fn list(caller: Caller, OfRun { run }: OfRun, (): ()) -> Result<Json<Vec<ArtifactView>>> {
    Json::of(&ArtifactView::all(&caller.run(&run).await?, &ArtifactFilter::all()).await?)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Get {
    run: String,
    /// Its id or its name.
    artifact: String,
}

async fn get(caller: Caller, it: Get, headers: HeaderMap) -> Result<Opaque> {
    let run = caller.run(&it.run).await?;
    let artifact = run.find_artifact(&it.artifact).await?;
    download::artifact(run, artifact, &headers).await.map(Opaque)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Put {
    run: String,
    /// Its name.
    artifact: String,
    /// Its retention class.
    class: Option<String>,
    /// Refuses content with any other SHA-256.
    expect: Option<Digest>,
    /// With `step`: the series of media that it belongs to.
    key: Option<String>,
    step: Option<u64>,
    /// How the dashboard shows it: `image`, `table`, `histogram` or `text`.
    kind: Option<String>,
}

async fn put(caller: Caller, it: Put, body: Incoming) -> Result<Json<ArtifactView>> {
    let new = it.expect.into_iter().fold(NewArtifact::named(it.artifact), NewArtifact::expecting);
    let new = it.class.into_iter().fold(new, |new, class| new.with("artifact_class", class));
    let new = it.key.into_iter().fold(new, |new, key| new.with("key", key));
    let new = it.step.into_iter().fold(new, |new, step| new.with("step", step));
    let new = it.kind.into_iter().fold(new, |new, kind| new.with("kind", kind));
    let artifact = caller.run(&it.run).await?.put_artifact(new, body.reader()).await?;
    Json::of(&ArtifactView::from(&artifact))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Tombstone {
    run: String,
    /// Its id or its name.
    artifact: String,
    /// Why it is no longer wanted.
    reason: String,
}

async fn tombstone(caller: Caller, it: Tombstone, (): ()) -> Result<Json<ArtifactView>> {
    let run = caller.run(&it.run).await?;
    let id = run.find_artifact(&it.artifact).await?.id;
    run.tombstone(id, &it.reason).await?;
    Json::of(&ArtifactView::from(&run.find_artifact(&id.to_string()).await?))
}
