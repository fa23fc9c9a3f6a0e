//! Who is asking.

use std::sync::Arc;

use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, COOKIE};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use runtally::track::{Run, Tracker};
use runtally::{Admission, Credential, Role, Runtally, Secret, Token};

use crate::failure::{Failure, Result};
use crate::peer::Peer;
use crate::shared::Shared;

pub(crate) const SESSION_COOKIE: &str = "runtally_session";

/// A caller that has been let in. It is the only way from a route to the store.
#[derive(Debug, Clone)]
pub(crate) struct Caller {
    pub(crate) shared: Arc<Shared>,
    /// As its tenant, and with its token's name as the author.
    pub(crate) store: Runtally,
    pub(crate) credential: Credential,
    /// `None` for the user who started the server, while the store has no token.
    pub(crate) token: Option<Token>,
}

impl Caller {
    pub(crate) async fn admit(
        shared: Arc<Shared>,
        credential: Credential,
        peer: Option<Peer>,
        needs: Role,
    ) -> Result<Self> {
        let operator = || (shared.tenant(shared.store.tenant().clone()), None);
        let (store, token) = match shared.store.tokens().admit(&credential).await? {
            _ if is_the_login(&shared, &credential) => operator(),
            Admission::Unguarded if !shared.hosts.is_shared() && shared.gateway.is_none() => {
                if let Some(peer) = peer
                    && peer.is_a_stranger().await
                {
                    return Err(Failure::forbidden(
                        "without tokens this server answers only the user who started it; that user \
                         can make one with `runtally token create`",
                    ));
                }
                operator()
            }
            Admission::As(token) if token.role >= needs => {
                (shared.tenant(token.tenant.parse()?).as_author(&token.name), Some(token))
            }
            Admission::As(Token { name, role, .. }) => {
                let message =
                    format!("this needs the role {needs}, but the token {name:?} has {role}");
                return Err(Failure::forbidden(message));
            }
            _ if credential == Credential::None => {
                return Err(Failure::unauthenticated(
                    "this server needs a token; set RUNTALLY_TOKEN, or MLFLOW_TRACKING_TOKEN for MLflow",
                ));
            }
            _ if matches!(&credential, Credential::Token(it) if it.is_a_gateway_key()) => {
                return Err(Failure::unauthenticated(
                    "a gateway key is only for the calls under /v1",
                ));
            }
            _ => return Err(Failure::unauthenticated("the token is unknown or revoked")),
        };
        Ok(Self { shared, store, credential, token })
    }

    pub(crate) fn tracker(&self) -> Tracker {
        self.store.tracker()
    }

    /// The run that has `text` as its id, its name or the start of its id.
    pub(crate) async fn run(&self, text: &str) -> Result<Run> {
        Ok(self.tracker().find(text).await?)
    }
}

pub(crate) fn is_the_login(shared: &Shared, credential: &Credential) -> bool {
    match (credential, &shared.login) {
        (Credential::Token(shown) | Credential::Session(shown), Some(login)) => {
            login.matches(shown)
        }
        _ => false,
    }
}

/// A bearer token, a basic password, or else the session's cookie.
pub(crate) fn credential(headers: &HeaderMap) -> Credential {
    if let Some(authorization) = headers.get(AUTHORIZATION) {
        let token = authorization.to_str().ok().and_then(token_in);
        return Credential::Token(Secret::new(token.unwrap_or_default()));
    }
    let cookies = headers.get_all(COOKIE).iter().filter_map(|line| line.to_str().ok());
    let mut cookies =
        cookies.flat_map(|line| line.split(';')).filter_map(|it| it.trim().split_once('='));
    let session = cookies.find(|(name, _)| *name == SESSION_COOKIE);
    session.map_or(Credential::None, |(_, key)| Credential::Session(Secret::new(key)))
}

fn token_in(authorization: &str) -> Option<String> {
    let (scheme, rest) = authorization.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let pair = String::from_utf8(BASE64_STANDARD.decode(rest.trim()).ok()?).ok()?;
        return Some(pair.split_once(':')?.1.into());
    }
    scheme.eq_ignore_ascii_case("bearer").then(|| rest.trim().into())
}
