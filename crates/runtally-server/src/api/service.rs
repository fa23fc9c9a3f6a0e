//! The server itself, and logging in.

use std::sync::Arc;
use std::time::Duration;

use axum::http::header::{CONTENT_TYPE, ORIGIN, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use runtally::store::{ErrorKind, FORMAT_VERSION};
use runtally::{Credential, Role, Secret, Tokens};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::caller::{Caller, SESSION_COOKIE, credential};
use crate::failure::{Failure, Result};
use crate::openapi::{self, Content, Operation};
use crate::route::{Request, Route};
use crate::shared::Shared;
use crate::typed::{Json, Nothing, parse, route};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PROMETHEUS: &str = "text/plain; version=0.0.4";
const HEALTHY_WITHIN: Duration = Duration::from_secs(5);
/// Anyone can send a login, so it gets little room.
const MAX_LOGIN_BYTES: usize = 4096;

pub(super) fn routes() -> Vec<Route> {
    let login = Operation::new("Trade a token for a session's cookie", Content::json::<Session>());
    vec![
        Route::public("GET", "/health", health)
            .described(Operation::new("Whether the store answers", Content::Other("text/plain"))),
        Route::public("GET", "/api/v1/version", |_, _| async {
            Ok(Json::of(&Version { version: VERSION })?.into_response())
        })
        .described(Operation::new("The server's release", Content::json::<Version>())),
        Route::public("POST", "/api/v1/login", log_in)
            .described(login.taking::<Nothing>(Some(Content::json::<Login>()))),
        Route::public("GET", "/login", follow_the_link).described(Operation::new(
            "The login link that a gateway without tokens prints",
            Content::Other("text/plain"),
        )),
        Route::guarded("POST", "/api/v1/logout".into(), Role::Read, log_out)
            .described(Operation::new("End the session", Content::json::<Nothing>())),
        Route::guarded("GET", "/metrics".into(), Role::Read, |caller: Caller, _| async move {
            Ok(([(CONTENT_TYPE, PROMETHEUS)], caller.shared.counters.to_string()).into_response())
        })
        .described(Operation::new("Counters for Prometheus", Content::Other(PROMETHEUS))),
        route(("GET", "session", Role::Read), "Who the caller is", |caller, Nothing {}, ()| {
            session(caller)
        }),
        route(("GET", "openapi.json", Role::Read), "This description", |_, Nothing {}, ()| async {
            Json::of(&openapi::document(&super::routes()))
        }),
    ]
}

#[derive(Serialize, JsonSchema)]
struct Version {
    version: &'static str,
}

#[derive(Serialize, JsonSchema)]
struct Session {
    /// The server's release.
    version: &'static str,
    /// The format that it writes.
    format: u64,
    /// What tells its store from every other.
    store: Option<String>,
    tenant: String,
    /// Null while the store has no token.
    token_name: Option<String>,
    role: Role,
}

#[derive(Deserialize, JsonSchema)]
struct Login {
    /// It can also be sent as in any other request.
    token: Option<String>,
}

async fn health(shared: Arc<Shared>, _: Request) -> Result<Response> {
    if let Ok(Ok(_)) = tokio::time::timeout(HEALTHY_WITHIN, shared.store.db().identity()).await {
        return Ok("OK".into_response());
    }
    let code = ErrorKind::Unavailable.code();
    Err(Failure::new(StatusCode::SERVICE_UNAVAILABLE, code, "the store does not answer"))
}

async fn session(Caller { store, token, .. }: Caller) -> Result<Json<Session>> {
    Json::of(&Session {
        version: VERSION,
        format: FORMAT_VERSION,
        store: store.db().identity().await?.map(String::from),
        tenant: store.tenant().to_string(),
        role: token.as_ref().map_or(Role::Admin, |token| token.role),
        token_name: token.map(|token| token.name),
    })
}

async fn log_in(shared: Arc<Shared>, request: Request) -> Result<Response> {
    let Login { token } = parse(request.body.whole(MAX_LOGIN_BYTES).await?).await?;
    let given = token.map(|token| Credential::Token(Secret::new(token)));
    let caller = Caller::admit(
        shared,
        given.unwrap_or(credential(&request.headers)),
        request.peer,
        Role::Read,
    )
    .await?;
    let set = match (&caller.credential, &caller.token) {
        (Credential::Token(token), Some(_)) => {
            let key = caller.store.tokens().open_session(token).await?;
            Some([(SET_COOKIE, cookie(key.expose(), Tokens::SESSION_LIFE, &request.headers))])
        }
        (Credential::Token(login), None)
            if caller.shared.guard.is_the_login(&caller.credential) =>
        {
            Some([(SET_COOKIE, cookie(login.expose(), Tokens::SESSION_LIFE, &request.headers))])
        }
        _ => None,
    };
    Ok((set, session(caller).await?).into_response())
}

/// It leads on at once, so that the address bar does not keep the secret.
async fn follow_the_link(shared: Arc<Shared>, request: Request) -> Result<Response> {
    let token =
        request.uri.query().and_then(|query| query.strip_prefix("token=")).unwrap_or_default();
    if !shared.guard.is_the_login(&Credential::Token(Secret::new(token))) {
        return Err(Failure::unauthenticated("this is not the link that this server has printed"));
    }
    let set = [(SET_COOKIE, cookie(token, Tokens::SESSION_LIFE, &request.headers))];
    Ok((set, Redirect::to("/")).into_response())
}

async fn log_out(caller: Caller, request: Request) -> Result<Response> {
    if let Credential::Session(key) = &caller.credential {
        caller.store.tokens().close_session(key).await?;
    }
    let unset = [(SET_COOKIE, cookie("", Duration::ZERO, &request.headers))];
    Ok((unset, Json::of(&Nothing {})?).into_response())
}

fn cookie(key: &str, life: Duration, headers: &HeaderMap) -> String {
    let says_tls =
        |name: &str| headers.get(name).is_some_and(|it| it.as_bytes().starts_with(b"https"));
    let secure =
        if says_tls(ORIGIN.as_str()) || says_tls("x-forwarded-proto") { "; Secure" } else { "" };
    format!(
        "{SESSION_COOKIE}={key}; Path=/; Max-Age={}; HttpOnly; SameSite=Strict{secure}",
        life.as_secs()
    )
}
