//! The servers that a URL names, and finding the primary among them.

use std::fmt;
use std::time::Duration;

use runtally_store::{Error, ErrorKind, Result};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{ConnectOptions, PgConnection, Row};
use url::Url;

use crate::error::within;
use crate::security::{Pinned, Security, security};

pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The driver names a time zone when it connects. A pooler passes that on with `SET`, if at all.
const ABOUT: &str = "SELECT pg_is_in_recovery(), to_regproc('runtally_read_v1') IS NOT NULL, \
    (SELECT source <> 'client' FROM pg_settings WHERE name = 'TimeZone')";

/// One server. It has no `Debug`, since its options hold the password.
pub(crate) struct Host {
    pub(crate) options: PgConnectOptions,
    /// Its name and port, for messages.
    pub(crate) address: String,
    #[cfg(unix)]
    _tunnel: Option<crate::tunnel::Tunnel>,
}

/// What a server says of itself.
#[derive(Debug, Clone, Copy)]
pub(crate) struct About {
    pub(crate) is_a_standby: bool,
    pub(crate) has_a_store: bool,
    pub(crate) is_behind_a_pooler: bool,
}

impl Host {
    /// The servers of `url`, in order. With `is_lenient`, a certificate that need not be verified is
    /// not even parsed.
    pub(crate) async fn all_of(url: &str, is_lenient: bool) -> Result<Vec<Self>> {
        let mut hosts = Vec::new();
        for url in one_for_each_host(url)? {
            let (options, security) = parse(&url)?;
            let address = format!("{}:{}", options.get_host(), options.get_port());
            let is_local = options.get_socket().is_some() || options.get_host().starts_with('/');
            hosts.push(match security {
                Security::Pinned(_) if is_local => {
                    Self::direct(options.ssl_mode(PgSslMode::Disable), address)
                }
                Security::Pinned(pinned) => Self::tunnelled(options, address, pinned).await?,
                Security::Unverified(_, pinned) if is_lenient && !is_local => {
                    Self::tunnelled(options, address, pinned).await?
                }
                // The driver would take `sslrootcert=system` for a file's name.
                Security::Driver(mode) | Security::Unverified(mode, _) => {
                    Self::direct(options.ssl_mode(mode).ssl_root_cert_from_pem(Vec::new()), address)
                }
            });
        }
        Ok(hosts)
    }

    fn direct(options: PgConnectOptions, address: String) -> Self {
        Self {
            options,
            address,
            #[cfg(unix)]
            _tunnel: None,
        }
    }

    #[cfg(unix)]
    async fn tunnelled(options: PgConnectOptions, address: String, pinned: Pinned) -> Result<Self> {
        let tunnel = crate::tunnel::Tunnel::open(options.get_host(), options.get_port(), pinned);
        let tunnel = tunnel.await.map_err(|why| unsecured(&address, &why))?;
        let options = options.socket(tunnel.folder()).ssl_mode(PgSslMode::Disable);
        Ok(Self { options, address, _tunnel: Some(tunnel) })
    }

    #[cfg(not(unix))]
    async fn tunnelled(_: PgConnectOptions, address: String, _: Pinned) -> Result<Self> {
        Err(unsecured(&address, &"sslrootcert and certificates of version 1 need Unix"))
    }

    /// Not through a pool, which would hide the cause behind its own timeout.
    async fn connect(&self) -> sqlx::Result<(PgConnection, About)> {
        let mut connection = self.options.connect().await?;
        let row = sqlx::raw_sql(ABOUT).fetch_one(&mut connection).await?;
        let about = About {
            is_a_standby: row.try_get(0)?,
            has_a_store: row.try_get(1)?,
            is_behind_a_pooler: row.try_get(2)?,
        };
        Ok((connection, about))
    }
}

/// The first of `hosts` that is a primary, as `psql` finds it with `target_session_attrs=primary`. A
/// standby would give stale reads, so it is taken only if it is the one host that was named.
pub(crate) async fn primary(hosts: &[Host]) -> sqlx::Result<(&Host, PgConnection, About)> {
    let mut failure = None;
    for host in hosts {
        match within(CONNECT_TIMEOUT, host.connect()).await {
            Ok((connection, about)) if hosts.len() == 1 || !about.is_a_standby => {
                return Ok((host, connection, about));
            }
            Ok(_) => {}
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    Err(failure.unwrap_or_else(|| std::io::Error::other("each of them is a standby").into()))
}

/// `postgres://user@a:1,b:2/db` as `postgres://user@a:1/db` and `postgres://user@b:2/db`.
fn one_for_each_host(url: &str) -> Result<Vec<String>> {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + "://".len()));
    let (authority, after) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    // A bare `/`, `?` or `#` in a password ends the host early, and the rest would pass for a name.
    if after.contains('@') && authority.contains(':') {
        let why = "percent-encode any `/`, `?`, `#` or `@` in the password and the parameters";
        return Err(invalid(&why));
    }
    let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    Ok(hosts.split(',').map(|host| format!("{scheme}{user}{host}{after}")).collect())
}

/// No message here may quote the URL.
fn parse(url: &str) -> Result<(PgConnectOptions, Security)> {
    let url = Url::parse(url).map_err(|error| invalid(&error))?;
    if url.query_pairs().any(|(name, value)| name.starts_with("host") && value.contains(',')) {
        return Err(invalid(&"name several hosts before the database, as in a:5432,b:5432/runs"));
    }
    let security = security(&url, |name| std::env::var(name).ok(), std::env::home_dir().as_deref());
    let security = security.map_err(|why| {
        Error::new(ErrorKind::InvalidInput, format!("the PostgreSQL URL is refused: {why}"))
    })?;
    let options =
        PgConnectOptions::from_url(&url).map_err(|_| invalid(&"a parameter has a wrong value"))?;
    // PgBouncer refuses this setting, and no float is ever sent.
    Ok((options.disable_statement_logging().extra_float_digits(None), security))
}

fn invalid(why: &dyn fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidInput, format!("the PostgreSQL URL is not valid: {why}"))
}

fn unsecured(address: &str, why: &dyn fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidInput, format!("cannot secure the connection to {address}: {why}"))
}
