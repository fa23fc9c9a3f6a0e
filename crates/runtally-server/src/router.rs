//! From the table of routes to a router, and what every request goes through.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use futures_util::FutureExt;
use runtally::Role;

use crate::body::Incoming;
use crate::failure::Failure;
use crate::route::{Request, Route};
use crate::shared::Shared;
use crate::{api, dashboard, gateway, mlflow};

/// Unless a route says otherwise, nothing that it answers can run in a browser or stay in a cache.
const HARDENING: [(HeaderName, &str); 3] = [
    (CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'; frame-ancestors 'none'"),
    (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (CACHE_CONTROL, "no-store"),
];

pub(crate) fn routes() -> Vec<Route> {
    [api::routes, mlflow::routes, dashboard::routes, gateway::routes]
        .iter()
        .flat_map(|face| face())
        .collect()
}

pub(crate) fn router(shared: &Arc<Shared>) -> Router {
    let add = |router: Router, route: Route| {
        let method = route.info.method.parse::<Method>().ok();
        match method.and_then(|method| MethodFilter::try_from(method).ok()) {
            Some(method) => {
                router.route(&route.info.path.clone(), on(method, handler(shared, route)))
            }
            None => router,
        }
    };
    let unserved = |status| {
        let refuse = move |_, Request { uri, .. }| async move {
            let why =
                if mlflow::owns(uri.path()) { mlflow::SERVED } else { "see /api/v1/openapi.json" };
            Err(Failure::no_route(status, format!("Runtally does not serve this call; {why}")))
        };
        let guarded = Route::guarded("other", "other".into(), Role::Read, refuse);
        // A gateway's callers have no token, and should hear why their call is not served.
        let route = Route::public("other", "other", move |shared, request| {
            if gateway::owns(request.uri.path()) {
                return std::future::ready(Err(Failure::no_route(status, gateway::SERVED))).boxed();
            }
            (guarded.handler)(shared, request)
        });
        handler(shared, route)
    };
    routes()
        .into_iter()
        .fold(Router::new(), add)
        .method_not_allowed_fallback(unserved(StatusCode::METHOD_NOT_ALLOWED))
        .fallback(unserved(StatusCode::NOT_FOUND))
}

fn handler(
    shared: &Arc<Shared>,
    route: Route,
) -> impl Fn(axum::extract::Request) -> futures_util::future::BoxFuture<'static, Response>
+ Clone
+ Send
+ Sync
+ use<> {
    let labels =
        Arc::from(format!(r#"method="{}",route="{}""#, route.info.method, route.info.path));
    let (shared, route) = (Arc::clone(shared), Arc::new(route));
    move |request| {
        let (shared, route, labels) =
            (Arc::clone(&shared), Arc::clone(&route), Arc::clone(&labels));
        Box::pin(async move {
            let began = Instant::now();
            let response = respond(&shared, &route, request).await;
            shared.counters.record(&labels, response.status(), began.elapsed());
            tracing::debug!(
                route = route.info.path,
                status = response.status().as_u16(),
                "answered"
            );
            response
        })
    }
}

/// MLflow's client sends a `%` in a file's name as it is, so what follows may spell no character.
fn wildcard_as_sent(route: &Route, path: &str) -> Option<Vec<(String, String)>> {
    let (start, name) = route.info.path.strip_suffix('}')?.split_once("{*")?;
    Some(vec![(name.into(), path.strip_prefix(start)?.into())])
}

async fn respond(shared: &Arc<Shared>, route: &Route, request: axum::extract::Request) -> Response {
    let (mut parts, body) = request.into_parts();
    let in_path = RawPathParams::from_request_parts(&mut parts, &()).await;
    let (body, uri) = (Incoming::new(&parts.headers, body), parts.uri.clone());
    let answer = async {
        shared.hosts.check(&parts.headers)?;
        let in_path = match in_path {
            Ok(all) => all.iter().map(|(name, value)| (name.into(), value.into())).collect(),
            Err(_) if !route.info.path.contains('{') => Vec::new(),
            Err(why) => wildcard_as_sent(route, uri.path()).ok_or_else(|| Failure::input(why))?,
        };
        let request = Request {
            uri: parts.uri,
            headers: parts.headers,
            in_path,
            body,
            peer: parts.extensions.remove().flatten(),
        };
        (route.handler)(Arc::clone(shared), request).await
    };
    let mut response = answer.await.unwrap_or_else(|failure| failure.respond(uri.path()));
    for (name, value) in HARDENING {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
