//! Who may use a server.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use runtally_canon::Digest;
use runtally_store::{Db, Declaration, Key, Range, Tenant, Timestamp, Txn, boxed, record};
use serde::{Deserialize, Serialize};

use crate::register::{Register, Registered, check_name};
use crate::table::{TABLES, Table};
use crate::{Error, ErrorKind, Result, Secret};

const SESSIONS_A_SWEEP: usize = 100;

/// What a token may do. Each role includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// Read and verify everything of its tenant.
    Read,
    /// Also log, amend, delete and register, all of which is recorded and loses no run.
    Write,
    /// Also purge.
    Admin,
}

impl Role {
    /// The word that [`FromStr`] reads.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found =
            [Self::Read, Self::Write, Self::Admin].into_iter().find(|it| it.as_str() == text);
        found.ok_or_else(|| Error::invalid("a role is read, write or admin"))
    }
}

/// What is known about a token, which is all but the token itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Token {
    /// The author of what it changes.
    pub name: String,
    /// The one tenant that it is for.
    pub tenant: String,
    /// What it may do there.
    pub role: Role,
    /// When it was created.
    pub created_at: Timestamp,
    /// When it was revoked.
    pub revoked_at: Option<Timestamp>,
}

impl Registered for Token {
    const TABLE: Declaration = TABLES[Table::Token as usize];
    const NAMES: Declaration = TABLES[Table::TokenName as usize];

    fn name(&self) -> &str {
        &self.name
    }

    fn tenant(&self) -> &str {
        &self.tenant
    }

    fn created_at(&self) -> Timestamp {
        self.created_at
    }

    fn revoked_at(&mut self) -> &mut Option<Timestamp> {
        &mut self.revoked_at
    }
}

/// What a caller shows.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credential {
    /// Nothing.
    None,
    /// A token.
    Token(Secret),
    /// The key of a [session](Tokens::open_session).
    Session(Secret),
}

/// Whether a caller gets in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Admission {
    /// The store has never had a token.
    Unguarded,
    /// As this token.
    As(Token),
    /// Not at all.
    Refused,
}

#[derive(Serialize, Deserialize)]
struct Session {
    token: Digest,
    until: Timestamp,
}

/// A store's tokens.
#[derive(Debug, Clone)]
pub struct Tokens {
    db: Db,
    tenant: Tenant,
}

impl Tokens {
    /// How long a session lasts.
    pub const SESSION_LIFE: Duration = Duration::from_hours(24 * 14);

    /// The tokens in `db`. Those that are created, listed and revoked are `tenant`'s.
    pub fn new(db: Db, tenant: Tenant) -> Self {
        Self { db, tenant }
    }

    /// Makes a token. From then on a server of this store asks every caller for one.
    #[boxed]
    pub async fn create(&self, name: &str, role: Role) -> Result<(Token, Secret)> {
        check_name("a token", name)?;
        let (tenant, created_at) = (self.tenant.to_string(), self.db.now());
        let token = Token { name: name.into(), tenant, role, created_at, revoked_at: None };
        let secret = Secret::draw("rtk")?;
        if !self.register().add(&secret.digest(), &token).await? {
            let message =
                format!("a token is called {name:?} already; revoke it, or use another name");
            return Err(Error::new(ErrorKind::TokenExists, message));
        }
        Ok((token, secret))
    }

    /// The tenant's tokens, revoked ones too, the oldest first.
    #[boxed]
    pub async fn list(&self) -> Result<Vec<Token>> {
        Ok(self.register().list().await?)
    }

    /// Ends a token and its sessions, at once and on every server. Its name is free again.
    #[boxed]
    pub async fn revoke(&self, name: &str) -> Result<Token> {
        self.register().revoke(name).await?.ok_or_else(|| {
            let message = format!("the tenant {} has no token {name:?} in force", self.tenant);
            Error::new(ErrorKind::TokenNotFound, message)
        })
    }

    /// Who `credential` is, in any tenant. Revoking the last token lets nobody in.
    #[boxed]
    pub async fn admit(&self, credential: &Credential) -> Result<Admission> {
        let digest = match credential {
            Credential::None => None,
            Credential::Token(secret) if secret.is_a_gateway_key() => {
                return Ok(Admission::Refused);
            }
            Credential::Token(secret) => Some(secret.digest()),
            Credential::Session(key) => {
                let session = self
                    .db
                    .get::<Session>(&Table::Session.of(&self.tenant).with(&key.digest()))
                    .await?;
                session.filter(|session| self.db.now() < session.until).map(|session| session.token)
            }
        };
        if let Some(digest) = digest
            && let Some(token) = self.register().in_force(&digest).await?
        {
            return Ok(Admission::As(token));
        }
        let first = self
            .db
            .scan(Range::prefix(Table::Token.of(&self.tenant)).with_max_rows(1))
            .next_page()
            .await?;
        Ok(if first.is_some() { Admission::Refused } else { Admission::Unguarded })
    }

    /// A key that stands for `token` for a while, so that a browser need not keep the token.
    #[boxed]
    pub async fn open_session(&self, token: &Secret) -> Result<Secret> {
        let (key, now) = (Secret::draw("rts")?, self.db.now());
        let session =
            &Session { token: token.digest(), until: now.saturating_add(Self::SESSION_LIFE) };
        let row = &Table::Session.of(&self.tenant).with(&key.digest());
        // Keys are random, so those after the new one are a fair sample.
        let others = self
            .db
            .scan(Range::prefix(Table::Session.of(&self.tenant)).after(row))
            .next_page()
            .await?;
        let is_over = |(key, bytes): &(Key, Vec<u8>)| {
            record::decode::<Session>(key, bytes).is_ok_and(|session| session.until <= now)
        };
        let over = others.into_iter().flatten().filter(is_over).take(SESSIONS_A_SWEEP);
        let over = &over.map(|(key, _)| key).collect::<Vec<_>>();
        let open = |txn: Txn| async move {
            over.iter().try_for_each(|key| txn.delete(key.clone()))?;
            txn.put(row, session)
        };
        Ok(self.db.transact(&Table::Session.of(&self.tenant), open).await.map(|()| key)?)
    }

    /// Ends the session with this key.
    #[boxed]
    pub async fn close_session(&self, key: &Secret) -> Result<()> {
        let row = &Table::Session.of(&self.tenant).with(&key.digest());
        Ok(self
            .db
            .transact(
                &Table::Session.of(&self.tenant),
                |txn| async move { txn.delete(row.clone()) },
            )
            .await?)
    }

    fn register(&self) -> Register<'_> {
        Register::new(&self.db, &self.tenant)
    }
}
