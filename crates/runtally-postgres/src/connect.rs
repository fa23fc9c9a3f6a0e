//! Opening a store, and following its primary.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use runtally_store::{Error, ErrorKind, Result, boxed};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{Connection, Executor, PgConnection, PgPool, Row};
use tokio::sync::Mutex;

use crate::error::{Stage, within};
use crate::hosts::{About, CONNECT_TIMEOUT, Host, primary};
use crate::statement::Protocol;
use crate::{PostgresStore, SCHEMA, STATEMENT_TIMEOUT};

const MAX_CONNECTIONS: u32 = 4;

/// Whatever the server's defaults are, commits must be durable and see each other.
const SESSION_SETTINGS: &str = "SET default_transaction_isolation = 'read committed'; \
    SELECT set_config('synchronous_commit', 'on', false) \
    WHERE current_setting('synchronous_commit') = 'off'";

/// The connections to whichever host is the primary.
pub(crate) struct Cluster {
    pub(crate) pool: PgPool,
    hosts: Vec<Host>,
    /// Once true it stays so, since the simple protocol works everywhere.
    is_pooled: Arc<AtomicBool>,
    /// Held by the one caller that looks for a new primary.
    searching: Mutex<()>,
}

/// Without the pool's options, which hold the password.
impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").finish_non_exhaustive()
    }
}

impl Cluster {
    fn new(hosts: Vec<Host>, options: PgConnectOptions, about: About) -> Self {
        let is_pooled = Arc::new(AtomicBool::new(about.is_behind_a_pooler));
        let (is_shared, needs_a_primary) = (Arc::clone(&is_pooled), hosts.len() > 1);
        let pool = PgPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .acquire_timeout(CONNECT_TIMEOUT)
            .test_before_acquire(false)
            .after_connect(move |connection, _| {
                Box::pin(prepare(connection, is_shared.load(Ordering::Acquire), needs_a_primary))
            });
        Self { pool: pool.connect_lazy_with(options), hosts, is_pooled, searching: Mutex::new(()) }
    }

    pub(crate) fn protocol(&self) -> Protocol {
        if self.is_pooled.load(Ordering::Acquire) { Protocol::Simple } else { Protocol::Prepared }
    }

    /// After a failure, sends new connections to the host that is now the primary, if there is one.
    pub(crate) async fn follow_the_primary(&self) {
        let Some(_only_one) = self.searching.try_lock().ok().filter(|_| self.hosts.len() > 1)
        else {
            return;
        };
        if let Ok((host, connection, about)) = primary(&self.hosts).await {
            tracing::debug!(host = host.address, "found the primary");
            self.is_pooled.fetch_or(about.is_behind_a_pooler, Ordering::AcqRel);
            self.pool.set_connect_options(host.options.clone());
            connection.close().await.ok();
        }
    }
}

/// Behind a pooler the session is shared with other clients, so it is left as it is.
async fn prepare(
    connection: &mut PgConnection,
    is_shared: bool,
    needs_a_primary: bool,
) -> sqlx::Result<()> {
    if needs_a_primary && connection.fetch_one("SELECT pg_is_in_recovery()").await?.try_get(0)? {
        return Err(std::io::Error::other("the server is a standby").into());
    }
    if !is_shared {
        connection.execute(SESSION_SETTINGS).await?;
    }
    Ok(())
}

impl PostgresStore {
    /// Connects to the database at `url`, and creates the store's table there if need be.
    ///
    /// Several hosts may do this at once. The URL, `PGPASSWORD` and `~/.pgpass` work as for `psql`.
    /// Of several servers in the URL the primary is used, also after a failover.
    pub async fn open(url: &str) -> Result<Self> {
        Self::connect(url, true).await
    }

    /// Connects to the database at `url` only if it holds a store.
    pub async fn open_existing(url: &str) -> Result<Self> {
        Self::connect(url, false).await
    }

    #[boxed]
    async fn connect(url: &str, create: bool) -> Result<Self> {
        let mut hosts = Host::all_of(url, false).await?;
        let place = place_of(&hosts);
        tracing::debug!(place, "connecting");
        let mut found = create_on_the_primary(&hosts, create).await;
        // The driver cannot parse a certificate of version 1, even where it is not to verify it.
        if found.as_ref().is_err_and(|why| why.to_string().contains("UnsupportedCertVersion")) {
            hosts = Host::all_of(url, true).await?;
            found = create_on_the_primary(&hosts, create).await;
        }
        let (options, about) = found.map_err(|error| Stage::Opening.explain(&place, &error))?;
        if !(about.has_a_store || create) {
            return Err(Error::new(ErrorKind::NotFound, format!("there is no store in {place}")));
        }
        tracing::info!(place, about.is_behind_a_pooler, "opened a PostgreSQL store");
        Ok(Self { place: place.into(), cluster: Arc::new(Cluster::new(hosts, options, about)) })
    }
}

async fn create_on_the_primary(
    hosts: &[Host],
    create: bool,
) -> sqlx::Result<(PgConnectOptions, About)> {
    let (host, mut connection, about) = primary(hosts).await?;
    if create && !about.has_a_store {
        within(STATEMENT_TIMEOUT, connection.execute(SCHEMA)).await?;
    }
    connection.close().await.map(|()| (host.options.clone(), about))
}

/// It is put together from parts, since the URL may hold a password.
fn place_of(hosts: &[Host]) -> String {
    let addresses: Vec<_> = hosts.iter().map(|host| host.address.as_str()).collect();
    let first = hosts.first().map(|host| &host.options);
    let user = first.map_or("", |options| options.get_username());
    let database = first.and_then(|options| options.get_database()).unwrap_or(user);
    format!("the PostgreSQL database {database} at {} as {user}", addresses.join(","))
}
