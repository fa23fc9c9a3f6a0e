//! OpenAI's calls, paid for from the budget of a gateway key.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use runtally::Credential;
use runtally::gateway::{CallOptions, Gateway, GatewayKey};
use runtally::ledger::Balance;
use runtally::llm::{Api, RawRequest, Relayed, RelayedBody};
use runtally::store::compute;
use serde_json::{Value, json};

use crate::caller::credential;
use crate::failure::{Failure, Result};
use crate::route::{Request, Route};
use crate::shared::Shared;

pub(crate) const SERVED: &str =
    "the gateway has chat/completions, responses, embeddings and models";
/// Images and audio come inside the JSON.
const MAX_BYTES: usize = 64 << 20;
const RUN: &str = "x-runtally-run";
const KEEP_BODIES: &str = "x-runtally-keep-bodies";

pub(crate) fn owns(path: &str) -> bool {
    path.starts_with("/v1/")
}

pub(crate) fn routes() -> Vec<Route> {
    let paid = [Api::Chat, Api::Responses, Api::Embeddings].map(|api| {
        let answer = move |gateway, key, request| relay(api, gateway, key, request);
        Route::for_a_gateway_key("POST", &format!("/v1/{}", api.path()), answer)
    });
    let free = ["/v1/models", "/v1/models/{*model}"];
    paid.into_iter().chain(free.map(|path| Route::for_a_gateway_key("GET", path, models))).collect()
}

pub(crate) async fn admit(
    shared: Arc<Shared>,
    headers: &HeaderMap,
) -> Result<(Gateway, GatewayKey)> {
    let gateway = shared.gateway.clone().ok_or_else(|| {
        let why = "this server is no gateway; start it with --upstream or --gateway";
        Failure::no_route(StatusCode::NOT_FOUND, why)
    })?;
    let key = match credential(headers) {
        Credential::Token(secret) => gateway.admit(&secret).await?,
        _ => None,
    };
    let why = "the API key is not a gateway key in force; `runtally gateway key` makes one";
    Ok((
        gateway,
        key.ok_or_else(|| Failure::new(StatusCode::UNAUTHORIZED, "invalid_api_key", why))?,
    ))
}

async fn relay(api: Api, gateway: Gateway, key: GatewayKey, request: Request) -> Result<Response> {
    let (options, body) = (options(&request.headers)?, request.body.whole(MAX_BYTES).await?);
    let raw = compute(body.len() / 16, move || RawRequest::parse(api, body)).await??;
    let (call, Relayed { status, headers, body, .. }) =
        match gateway.relay(&key, raw, options).await {
            Ok(relayed) => relayed,
            Err(error) => return Ok(refusal(error)),
        };
    let head = Response::builder().status(status).header("x-runtally-call", call.id);
    let head = headers.into_iter().fold(head, |head, (name, value)| head.header(name, value));
    let response = match body {
        RelayedBody::Whole(bytes, cost) => {
            head.header("x-runtally-cost-nanousd", cost.get()).body(bytes.into())
        }
        RelayedBody::Events(mut events) => {
            let events = futures_util::stream::poll_fn(move |context| {
                events.poll_recv(context).map(|event| event.map(Ok::<_, std::convert::Infallible>))
            });
            head.header("x-accel-buffering", "no").body(Body::from_stream(events))
        }
    };
    response.map_err(Failure::internal)
}

fn options(headers: &HeaderMap) -> Result<CallOptions> {
    let text = |name: &str| {
        let text = headers.get(name).map(|value| std::str::from_utf8(value.as_bytes())).transpose();
        text.map_err(|_| Failure::input(format!("the header {name} is not UTF-8")))
    };
    let mut options = CallOptions::default();
    options.run = text(RUN)?.filter(|run| !run.is_empty()).map(String::from);
    options.keeps_bodies = match text(KEEP_BODIES)?.map(str::to_lowercase).as_deref() {
        None | Some("false" | "0") => false,
        Some("true" | "1") => true,
        Some(_) => {
            return Err(Failure::input(format!("the header {KEEP_BODIES} is true or false")));
        }
    };
    Ok(options)
}

async fn models(gateway: Gateway, key: GatewayKey, request: Request) -> Result<Response> {
    let all = match gateway.models(&key).await {
        Ok(all) => all,
        Err(error) => return Ok(refusal(error)),
    };
    let answer = match request.in_path.first() {
        Some((_, id)) => all.into_iter().find(|model| model["id"] == **id).ok_or_else(|| {
            Failure::new(
                StatusCode::NOT_FOUND,
                "model_not_found",
                format!("there is no model {id:?}"),
            )
        })?,
        None => json!({"object": "list", "data": all}),
    };
    Ok(([(CONTENT_TYPE, "application/json")], answer.to_string()).into_response())
}

fn refusal(error: runtally::gateway::Error) -> Response {
    let status = match (error.code(), error.balance()) {
        ("budget_exhausted", Some(Balance { spent, reserved, remaining, .. })) => {
            let mut body =
                error_body("insufficient_quota", "insufficient_quota", &error.to_string());
            body["error"]["budget"] = json!({"unit": "nanousd", "spent": spent, "held": reserved, "remaining": remaining});
            // OpenAI's clients would try a 429 again.
            let headers = [("content-type", "application/json"), ("x-should-retry", "false")];
            return (StatusCode::TOO_MANY_REQUESTS, headers, body.to_string()).into_response();
        }
        ("model_not_allowed", _) | (_, Some(_)) => StatusCode::FORBIDDEN,
        ("unpriced_model" | "unbounded_cost", _) => StatusCode::BAD_REQUEST,
        ("provider_failed", _) => StatusCode::BAD_GATEWAY,
        _ => return Failure::from(error).respond("/v1/"),
    };
    Failure::new(status, error.code(), error).respond("/v1/")
}

/// An error as OpenAI writes one.
pub(crate) fn error_body(kind: &str, code: &str, message: &str) -> Value {
    json!({"error": {"message": message, "type": kind, "param": null, "code": code}})
}
