//! Who is asking.

use std::sync::Arc;

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use headers::authorization::{Basic, Bearer};
use headers::{Authorization, Cookie, HeaderMapExt};
use runtally::access::Identity;
use runtally::track::{Run, Tracker};
use runtally::{Credential, Role, Runtally, Secret, Token};

use crate::failure::Result;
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
        let is_a_stranger = async {
            match peer {
                Some(peer) => peer.is_a_stranger().await,
                None => false,
            }
        };
        let (store, token) = match shared.guard.authorize(&credential, needs, is_a_stranger).await?
        {
            Identity::Operator => (shared.tenant(shared.store.tenant().clone()), None),
            Identity::Token(token) => {
                (shared.tenant(token.tenant.parse()?).as_author(&token.name), Some(token))
            }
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

/// A bearer token, a basic password, or else the session's cookie.
pub(crate) fn credential(headers: &HeaderMap) -> Credential {
    if headers.contains_key(AUTHORIZATION) {
        let bearer = headers.typed_get::<Authorization<Bearer>>();
        let basic = headers.typed_get::<Authorization<Basic>>();
        let token = bearer
            .as_ref()
            .map(Authorization::token)
            .or(basic.as_ref().map(Authorization::password));
        return Credential::Token(Secret::new(token.unwrap_or_default().trim()));
    }
    let session =
        headers.typed_get::<Cookie>().and_then(|it| it.get(SESSION_COOKIE).map(Secret::new));
    session.map_or(Credential::None, Credential::Session)
}
