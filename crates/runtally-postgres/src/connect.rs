use std::fmt;
use std::time::Duration;

use runtally_store::{Error, ErrorKind, Result};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection, PgPool};
use url::Url;

use crate::error::{Stage, within};
use crate::security::{Security, security};
use crate::{PostgresStore, STATEMENT_TIMEOUT};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_CONNECTIONS: u32 = 4;

/// Whatever the server's defaults are, commits must be durable and see each other.
const SESSION_SETTINGS: &str = "SET default_transaction_isolation = 'read committed'; \
    SELECT set_config('synchronous_commit', 'on', false) \
    WHERE current_setting('synchronous_commit') = 'off'";

/// A pool whose `Debug` does not show its options, which hold the password.
#[derive(Clone)]
pub(crate) struct Pool(pub(crate) PgPool);

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").finish_non_exhaustive()
    }
}

impl PostgresStore {
    /// Connects to the database at `url`, and creates the store's table there if need be.
    ///
    /// Several hosts may do this at once. The URL, `PGPASSWORD` and `~/.pgpass` work as for `psql`.
    pub async fn open(url: &str) -> Result<Self> {
        Self::connect(url, true).await
    }

    /// Connects to the database at `url` only if it holds a store.
    pub async fn open_existing(url: &str) -> Result<Self> {
        Self::connect(url, false).await
    }

    async fn connect(url: &str, create: bool) -> Result<Self> {
        let (options, security) = parse(url)?;
        let (user, database) = (options.get_username(), options.get_database());
        let place = format!(
            "the PostgreSQL database {} at {}:{} as {user}",
            database.unwrap_or(user),
            options.get_host(),
            options.get_port()
        );
        // `place` is put together from parts, since the URL may hold a password.
        tracing::debug!(place, "connecting");
        let is_local = options.get_socket().is_some() || options.get_host().starts_with('/');
        let unsecured = |why: &dyn fmt::Display| {
            Error::new(
                ErrorKind::InvalidInput,
                format!("cannot secure the connection to {place}: {why}"),
            )
        };
        #[cfg(unix)]
        let mut tunnel = None;
        let options = match security {
            // The driver would take `sslrootcert=system` for a file's name.
            Security::Driver(mode) => options.ssl_mode(mode).ssl_root_cert_from_pem(Vec::new()),
            Security::Pinned(_) if is_local => options.ssl_mode(PgSslMode::Disable),
            #[cfg(unix)]
            Security::Pinned(pinned) => {
                let opened =
                    crate::tunnel::Tunnel::open(options.get_host(), options.get_port(), pinned);
                let opened = tunnel.insert(opened.await.map_err(|why| unsecured(&why))?);
                options.socket(opened.folder()).ssl_mode(PgSslMode::Disable)
            }
            #[cfg(not(unix))]
            Security::Pinned(_) => return Err(unsecured(&"sslrootcert is honoured only on Unix")),
        };
        // Not through the pool, which would hide the cause behind its own timeout.
        let prepare = async {
            let mut connection = within(CONNECT_TIMEOUT, options.connect()).await?;
            let exists = sqlx::query_scalar("SELECT to_regproc('runtally_commit_v1') IS NOT NULL");
            let exists: bool = exists.fetch_one(&mut connection).await?;
            if create && !exists {
                sqlx::raw_sql(include_str!("schema.sql")).execute(&mut connection).await?;
            }
            connection.close().await.map(|()| exists || create)
        };
        if !within(STATEMENT_TIMEOUT, prepare)
            .await
            .map_err(|error| Stage::Opening.explain(&place, &error))?
        {
            return Err(Error::new(ErrorKind::NotFound, format!("there is no store in {place}")));
        }
        tracing::info!(place, "opened a PostgreSQL store");
        let pool = PgPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .acquire_timeout(CONNECT_TIMEOUT)
            .test_before_acquire(false)
            .after_connect(|connection, _| {
                Box::pin(async {
                    sqlx::Executor::execute(connection, SESSION_SETTINGS).await.map(drop)
                })
            });
        Ok(Self {
            place: place.into(),
            pool: Pool(pool.connect_lazy_with(options)),
            #[cfg(unix)]
            _tunnel: tunnel.map(Into::into),
        })
    }
}

/// No message here may quote the URL.
fn parse(url: &str) -> Result<(PgConnectOptions, Security)> {
    let invalid = |why: &dyn fmt::Display| {
        Error::new(ErrorKind::InvalidInput, format!("the PostgreSQL URL is not valid: {why}"))
    };
    // A bare `/`, `?` or `#` in a password ends the host early, and the rest would pass for a name.
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (authority, after) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    if after.contains('@') && authority.contains(':') {
        return Err(invalid(
            &"percent-encode any `/`, `?`, `#` or `@` in the password and the parameters",
        ));
    }
    let url = Url::parse(url).map_err(|error| invalid(&error))?;
    let security = security(&url, |name| std::env::var(name).ok(), std::env::home_dir().as_deref());
    let security = security.map_err(|why| {
        Error::new(ErrorKind::InvalidInput, format!("the PostgreSQL URL is refused: {why}"))
    })?;
    let options =
        PgConnectOptions::from_url(&url).map_err(|_| invalid(&"a parameter has a wrong value"))?;
    Ok((options.disable_statement_logging(), security))
}
