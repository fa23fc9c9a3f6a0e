//! OpenAI's and Anthropic's calls, paid for from the budget of a gateway key.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use runtally::gateway::{CallOptions, Gateway, GatewayKey};
use runtally::ledger::Balance;
use runtally::llm::{Api, RawRequest, Relayed, RelayedBody};
use runtally::store::compute;
use runtally::{Credential, Secret};
use serde_json::{Value, json};

use crate::caller::credential;
use crate::failure::{Failure, Result};
use crate::route::{Request, Route};
use crate::shared::Shared;

pub(crate) const SERVED: &str =
    "the gateway has chat/completions, responses, embeddings, messages and models";
/// Images and audio come inside the JSON.
const MAX_BYTES: usize = 64 << 20;
const OUT_OF_MONEY: &str = "insufficient_quota";
const RUN: &str = "x-runtally-run";
const KEEP_BODIES: &str = "x-runtally-keep-bodies";

pub(crate) fn owns(path: &str) -> bool {
    path.starts_with("/v1/")
}

pub(crate) fn routes() -> Vec<Route> {
    let paid = Api::ALL.map(|api| {
        let answer = move |gateway, key, request| relay(api, gateway, key, request);
        Route::for_a_gateway_key("POST", &format!("/v1/{}", api.path()), answer)
    });
    let counts = Api::ALL.into_iter().filter_map(|api| {
        let answer = move |gateway, key, request| count_tokens(api, gateway, key, request);
        Some(Route::for_a_gateway_key("POST", &format!("/v1/{}", api.counting_path()?), answer))
    });
    let lists = ["/v1/models", "/v1/models/{*model}"]
        .map(|path| Route::for_a_gateway_key("GET", path, models));
    paid.into_iter().chain(counts).chain(lists).collect()
}

pub(crate) async fn admit(
    shared: Arc<Shared>,
    headers: &HeaderMap,
) -> Result<(Gateway, GatewayKey)> {
    let gateway = shared.gateway.clone().ok_or_else(|| {
        let why = "this server is no gateway; start it with --upstream or --gateway";
        Failure::no_route(StatusCode::NOT_FOUND, why)
    })?;
    let in_anthropics_header =
        headers.get("x-api-key").and_then(|it| it.to_str().ok()).map(|it| Secret::new(it.trim()));
    let key = match (in_anthropics_header.filter(Secret::is_a_gateway_key), credential(headers)) {
        (Some(secret), _) | (None, Credential::Token(secret)) => gateway.admit(&secret).await?,
        _ => None,
    };
    let why = "the API key is not a gateway key in force; `runtally gateway key` makes one";
    Ok((
        gateway,
        key.ok_or_else(|| Failure::new(StatusCode::UNAUTHORIZED, "invalid_api_key", why))?,
    ))
}

async fn relay(api: Api, gateway: Gateway, key: GatewayKey, request: Request) -> Result<Response> {
    let options = options(&request.headers)?;
    match gateway.relay(&key, parse(api, request).await?, options).await {
        Ok((call, mut relayed)) => {
            relayed.headers.push(("x-runtally-call".into(), call.id));
            respond(relayed)
        }
        Err(error) => Ok(refusal(error, api.path())),
    }
}

async fn count_tokens(
    api: Api,
    gateway: Gateway,
    key: GatewayKey,
    request: Request,
) -> Result<Response> {
    let counted = gateway.count_tokens(&key, &parse(api, request).await?).await;
    counted.map_or_else(|error| Ok(refusal(error, api.path())), respond)
}

async fn parse(api: Api, Request { uri, headers, body, .. }: Request) -> Result<RawRequest> {
    let body = body.whole(MAX_BYTES).await?;
    let raw = compute(body.len() / 128, move || RawRequest::parse(api, body)).await??;
    let texts =
        headers.iter().filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
    Ok(raw.sent_with(texts, uri.query().unwrap_or_default()))
}

fn respond(Relayed { status, headers, body, output_limit, .. }: Relayed) -> Result<Response> {
    let head = Response::builder().status(status);
    let head = headers.into_iter().fold(head, |head, (name, value)| head.header(name, value));
    let head =
        output_limit.into_iter().fold(head, |head, it| head.header("x-runtally-output-limit", it));
    let response = match body {
        RelayedBody::Whole(bytes, cost) => {
            let head = cost
                .into_iter()
                .fold(head, |head, it| head.header("x-runtally-cost-nanousd", it.get()));
            head.body(bytes.into())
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
        Err(error) => return Ok(refusal(error, "models")),
    };
    let answer = match request.in_path.first() {
        Some((_, id)) => all.into_iter().find(|model| model["id"] == **id).ok_or_else(|| {
            Failure::new(
                StatusCode::NOT_FOUND,
                "model_not_found",
                format!("there is no model {id:?}"),
            )
        })?,
        None => json!({"object": "list", "data": all, "has_more": false}),
    };
    Ok(([(CONTENT_TYPE, "application/json")], answer.to_string()).into_response())
}

/// `api` is the path below `/v1/`.
fn refusal(error: runtally::gateway::Error, api: &str) -> Response {
    let (path, too_many) = (&format!("/v1/{api}"), StatusCode::TOO_MANY_REQUESTS);
    let status = match (error.code(), error.balance()) {
        (
            code @ ("budget_exhausted" | "budget_busy"),
            Some(Balance { spent, reserved, remaining, .. }),
        ) => {
            // Clients try a 429 again, unless they are told not to.
            let (code, retry) =
                if code == "budget_busy" { (code, "true") } else { (OUT_OF_MONEY, "false") };
            let mut body = error_body(path, too_many, code, &error.to_string());
            body["error"]["budget"] = json!({"unit": "nanousd", "spent": spent, "held": reserved, "remaining": remaining});
            let headers = [("content-type", "application/json"), ("x-should-retry", retry)];
            return (too_many, headers, body.to_string()).into_response();
        }
        ("model_not_allowed", _) | (_, Some(_)) => StatusCode::FORBIDDEN,
        ("unpriced_model" | "unbounded_cost", _) => StatusCode::BAD_REQUEST,
        ("provider_failed", _) => StatusCode::BAD_GATEWAY,
        _ => return Failure::from(error).respond(path),
    };
    Failure::new(status, error.code(), error).respond(path)
}

/// An error as the provider whose `path` it is would write it.
pub(crate) fn error_body(path: &str, status: StatusCode, code: &str, message: &str) -> Value {
    let [openais, anthropics] = match status.as_u16() {
        429 if code == OUT_OF_MONEY => [OUT_OF_MONEY, "billing_error"],
        429 => ["rate_limit_error"; 2],
        401 => ["invalid_request_error", "authentication_error"],
        403 => ["invalid_request_error", "permission_error"],
        404 => ["invalid_request_error", "not_found_error"],
        413 => ["invalid_request_error", "request_too_large"],
        500.. => ["server_error", "api_error"],
        _ => ["invalid_request_error"; 2],
    };
    if path.starts_with("/v1/messages") {
        json!({"type": "error", "error": {"type": anthropics, "message": message, "code": code}})
    } else {
        json!({"error": {"message": message, "type": openais, "param": null, "code": code}})
    }
}
