//! Deciding whether a server answers a request.

use crate::{Admission, Credential, Error, Result, Role, Secret, Token, Tokens};

/// The rules by which one server lets callers in. By default only a token does.
#[derive(Debug, Clone)]
#[must_use]
pub struct Guard {
    tokens: Tokens,
    login: Option<Secret>,
    is_private: bool,
}

/// Who has been let in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Identity {
    /// The user who started the server, who may do anything in its own tenant.
    Operator,
    /// The holder of this token.
    Token(Token),
}

impl Guard {
    /// For the store that has these `tokens`.
    pub fn new(tokens: Tokens) -> Self {
        Self { tokens, login: None, is_private: false }
    }

    /// Takes whoever shows `login` for the operator.
    pub fn with_login(self, login: impl Into<Option<Secret>>) -> Self {
        Self { login: login.into(), ..self }
    }

    /// Says that only this machine can reach the server. The operator then needs no credential, for
    /// as long as the store has never had a token.
    pub fn private(self, is_private: bool) -> Self {
        Self { is_private, ..self }
    }

    /// The [login](Self::with_login), if it has one.
    pub fn login(&self) -> Option<&Secret> {
        self.login.as_ref()
    }

    /// Whether `credential` is the [login](Self::with_login).
    pub fn is_the_login(&self, credential: &Credential) -> bool {
        match (credential, &self.login) {
            (Credential::Token(shown) | Credential::Session(shown), Some(login)) => {
                login.matches(shown)
            }
            _ => false,
        }
    }

    /// Who shows `credential`, if they have the role that the request `needs`. `is_a_stranger` is
    /// awaited only for a caller that would get in without a token.
    pub async fn authorize(
        &self,
        credential: &Credential,
        needs: Role,
        is_a_stranger: impl Future<Output = bool>,
    ) -> Result<Identity> {
        let why = match self.tokens.admit(credential).await? {
            _ if self.is_the_login(credential) => return Ok(Identity::Operator),
            Admission::Unguarded if self.is_private => {
                if is_a_stranger.await {
                    return Err(Error::forbidden(
                        "without tokens this server answers only the user who started it; that user \
                         can make one with `runtally token create`",
                    ));
                }
                return Ok(Identity::Operator);
            }
            Admission::As(token) if token.role >= needs => return Ok(Identity::Token(token)),
            Admission::As(Token { name, role, .. }) => {
                let why = format!("this needs the role {needs}, but the token {name:?} has {role}");
                return Err(Error::forbidden(why));
            }
            _ if *credential == Credential::None => {
                "this server needs a token; set RUNTALLY_TOKEN, or MLFLOW_TRACKING_TOKEN for MLflow"
            }
            _ if matches!(credential, Credential::Token(it) if it.is_a_gateway_key()) => {
                "a gateway key is only for the calls under /v1"
            }
            _ => "the token is unknown or revoked",
        };
        Err(Error::unauthenticated(why))
    }
}
