//! MLflow's routes. The crate `runtally-mlflow` knows what they mean.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use runtally::Role;
use runtally::mlflow::{Call, Endpoint, Location, PROTOCOL_VERSION};

use crate::body::MAX_BYTES;
use crate::caller::Caller;
use crate::download;
use crate::failure::{Failure, Result};
use crate::route::{Request, Route};

pub(crate) const SERVED: &str =
    "of MLflow's API it has experiments, runs, artifacts, logged models and the registry";
const ARTIFACTS: &str = "/api/2.0/mlflow-artifacts/artifacts/{*path}";

/// Whether a caller of `path` is MLflow's client.
pub(crate) fn owns(path: &str) -> bool {
    ["/api/2.", "/api/3.", "/api/4.", "/ajax-api/", "/v1/traces"]
        .iter()
        .any(|it| path.starts_with(it))
}

pub(crate) fn routes() -> Vec<Route> {
    let call = |endpoint: &'static Endpoint| {
        let role = if endpoint.writes { Role::Write } else { Role::Read };
        let path = format!("/api/2.0/{}", endpoint.path);
        Route::guarded(endpoint.method, path, role, move |caller, request| {
            answer(endpoint, caller, request)
        })
    };
    let in_parts = "/api/2.0/mlflow-artifacts/mpu/create/{*path}";
    let others = [
        Route::public("GET", "/version", |_, _| async { Ok(PROTOCOL_VERSION.into_response()) }),
        Route::guarded("GET", ARTIFACTS.into(), Role::Read, get_artifact),
        Route::guarded("PUT", ARTIFACTS.into(), Role::Write, put_artifact),
        Route::guarded("DELETE", ARTIFACTS.into(), Role::Write, delete_artifacts),
        Route::guarded("POST", in_parts.into(), Role::Write, |_, _| async {
            // A client that reads these words sends the file whole instead.
            let message = "Multipart upload is not supported for the current artifact repository";
            Err(Failure::no_route(StatusCode::NOT_IMPLEMENTED, message))
        }),
    ];
    Endpoint::all().iter().map(call).chain(others).collect()
}

fn json(body: impl IntoResponse) -> Response {
    ([(CONTENT_TYPE, "application/json")], body).into_response()
}

async fn answer(endpoint: &Endpoint, caller: Caller, request: Request) -> Result<Response> {
    let call = Call::new().query(request.uri.query().unwrap_or_default());
    let call = request.in_path.iter().fold(call, |call, (name, value)| call.in_path(name, value));
    let call = call.body(request.body.whole(MAX_BYTES).await?);
    Ok(json(caller.store.mlflow().answer(endpoint, call).await?))
}

async fn locate(caller: &Caller, in_path: &[(String, String)]) -> Result<Location> {
    Ok(caller.store.mlflow().locate(in_path.first().map_or("", |(_, path)| path)).await?)
}

async fn get_artifact(caller: Caller, request: Request) -> Result<Response> {
    let location = locate(&caller, &request.in_path).await?;
    download::artifact(location.run().clone(), location.artifact().await?, &request.headers).await
}

async fn put_artifact(caller: Caller, request: Request) -> Result<Response> {
    locate(&caller, &request.in_path).await?.put(request.body.reader()).await?;
    Ok(json("{}"))
}

async fn delete_artifacts(caller: Caller, request: Request) -> Result<Response> {
    locate(&caller, &request.in_path).await?.delete().await?;
    Ok(json("{}"))
}
