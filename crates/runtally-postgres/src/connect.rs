use std::fmt;
use std::time::Duration;

use runtally_store::{Error, ErrorKind, Result};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgSslMode};
use sqlx::{ConnectOptions, Connection, PgPool};
use url::Url;

use crate::error::{Stage, within};
use crate::{PostgresStore, STATEMENT_TIMEOUT};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_CONNECTIONS: u32 = 4;
/// As the driver spells them: two for the mode, and three for the root certificate.
const TLS_PARAMETERS: [&str; 5] = ["sslmode", "ssl-mode", "sslrootcert", "ssl-root-cert", "ssl-ca"];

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
        let options = parse(url)?;
        let (user, database) = (options.get_username(), options.get_database());
        let place = format!(
            "the PostgreSQL database {} at {}:{} as {user}",
            database.unwrap_or(user),
            options.get_host(),
            options.get_port()
        );
        // `place` is put together from parts, since the URL may hold a password.
        tracing::debug!(place, "connecting");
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
        Ok(Self { place: place.into(), pool: Pool(pool.connect_lazy_with(options)) })
    }
}

/// No message here may quote the URL.
fn parse(url: &str) -> Result<PgConnectOptions> {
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
    let options =
        PgConnectOptions::from_url(&url).map_err(|_| invalid(&"a parameter has a wrong value"))?;
    let environment = |name: &str| std::env::var(name).ok().filter(|it| !it.is_empty());
    Ok(as_strict_as_libpq(options, &url, environment)
        .map_err(|why| invalid(&why))?
        .disable_statement_logging())
}

/// The driver passes over what it does not know, which would leave TLS weaker than was asked for.
fn as_strict_as_libpq(
    options: PgConnectOptions,
    url: &Url,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<PgConnectOptions, &'static str> {
    let names: Vec<_> = url.query_pairs().map(|(name, _)| name).collect();
    let has = |known: &[&str]| names.iter().any(|name| known.contains(&&**name));
    let is_misspelt = |name: &str| {
        let plain = name.to_lowercase().replace(['-', '_'], "");
        ["sslmode", "sslrootcert"].contains(&&*plain) && !TLS_PARAMETERS.contains(&name)
    };
    if names.iter().any(|name| is_misspelt(name)) {
        return Err("write `sslmode` and `sslrootcert` just so");
    }
    if !has(&TLS_PARAMETERS[..2])
        && variable("PGSSLMODE").is_some_and(|it| it.parse::<PgSslMode>().is_err())
    {
        return Err("it has no `sslmode`, and PGSSLMODE is not a mode");
    }
    let has_a_root = has(&TLS_PARAMETERS[2..]) || variable("PGSSLROOTCERT").is_some();
    let is_unchecked = matches!(options.get_ssl_mode(), PgSslMode::Require);
    Ok(if has_a_root && is_unchecked { options.ssl_mode(PgSslMode::VerifyCa) } else { options })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_never_weaker_than_was_asked_for() {
        let mode = |query: &str, variable: &str| {
            let url = Url::parse(&format!("postgres://127.0.0.1/db?{query}")).unwrap();
            let mode = |name: &str| (name == "PGSSLMODE").then(|| variable.into());
            let options = as_strict_as_libpq(PgConnectOptions::from_url(&url).unwrap(), &url, mode);
            options.ok().map(|options| format!("{:?}", options.get_ssl_mode()))
        };
        assert_eq!(mode("sslmode=require&sslrootcert=ca.pem", "").unwrap(), "VerifyCa");
        assert_eq!(mode("sslmode=require&connect_timeout=9", "verify_full").unwrap(), "Require");
        assert_eq!([mode("sslMode=verify-full", "prefer"), mode("", "verify_full")], [None, None]);
    }
}
