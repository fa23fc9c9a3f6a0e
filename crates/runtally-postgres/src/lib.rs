//! Runtally's PostgreSQL backend, for a store that several hosts share.
//!
//! ```
//! use runtally_postgres::PostgresStore;
//! use runtally_store::{Db, Result};
//!
//! async fn connect(url: &str) -> Result<Db> {
//!     Db::open(PostgresStore::open(url).await?).await
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! // An error names the cause, and never the password.
//! let error = connect("postgres://ada:secret@127.0.0.1:port/runs").await.unwrap_err();
//! assert_eq!(error.to_string(), "the PostgreSQL URL is not valid: invalid port number");
//! # }
//! ```

mod connect;
mod error;
mod read;
mod security;
#[cfg(unix)]
mod tunnel;

use std::sync::Arc;
use std::time::Duration;

use runtally_store::{
    Batch, FORMAT_VERSION, Key, Outcome, Page, Range, Result, Snapshot, Store, async_trait,
};
use sqlx::{AssertSqlSafe, Connection, Executor, PgPool};

use crate::error::{Stage, drop_if_useless, within};

/// A server that takes longer than this over one statement is taken to be gone.
const STATEMENT_TIMEOUT: Duration = Duration::from_mins(1);

/// A [`Store`] in one table of a PostgreSQL database. Clones share their connections.
///
/// Each read and each commit is one statement, and so one round trip.
#[derive(Debug, Clone)]
pub struct PostgresStore {
    /// The server and the database, for messages.
    place: Arc<str>,
    pool: connect::Pool,
    #[cfg(unix)]
    _tunnel: Option<Arc<tunnel::Tunnel>>,
}

impl PostgresStore {
    /// Closes the connections. Nothing is lost without this.
    pub async fn close(&self) {
        self.pool().close().await;
    }

    fn pool(&self) -> &PgPool {
        &self.pool.0
    }
}

#[async_trait]
impl Store for PostgresStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let failed = |error| Stage::Reading.explain(&self.place, &error);
        let mut connection = self.pool().acquire().await.map_err(failed)?;
        let pages = read::pages(&mut connection, ranges).await;
        drop_if_useless(connection, &pages);
        pages.map_err(failed)
    }

    async fn snapshot(&self) -> Result<Option<Box<dyn Snapshot>>> {
        Ok(Some(Box::new(read::Reader::begin(self).await?)))
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        fn columns<'a>(
            items: impl Iterator<Item = (&'a Key, Option<&'a [u8]>)>,
        ) -> (Vec<&'a [u8]>, Vec<Option<&'a [u8]>>) {
            items.map(|(key, value)| (key.as_bytes(), value)).unzip()
        }
        let ((checked, expected), (written, values)) =
            (columns(batch.checks()), columns(batch.writes()));
        let query = sqlx::query_scalar("SELECT runtally_commit_v1($1, $2, $3, $4)");
        let query = query.bind(checked).bind(expected).bind(written).bind(values);

        let connection = self.pool().acquire().await;
        let mut connection =
            connection.map_err(|error| Stage::Writing.explain(&self.place, &error))?;
        // Only the end of the whole reply shows that the transaction has committed.
        let commit = async {
            let Some(keys) = batch.retired() else {
                return query.fetch_all(&mut *connection).await;
            };
            let mut transaction = connection.begin().await?;
            let reply: Vec<bool> = query.fetch_all(&mut *transaction).await?;
            if reply == [true] {
                transaction.execute(refusal_of(keys)).await?;
            }
            transaction.commit().await.map(|()| reply)
        };
        let reply = within(STATEMENT_TIMEOUT, commit).await;
        drop_if_useless(connection, &reply);
        let reply = reply.map_err(|error| Stage::Committing.explain(&self.place, &error))?;
        Ok(if reply == [true] { Outcome::Committed } else { Outcome::Conflict })
    }
}

/// The statement after which no row can be put among `keys`. A program that tries is shown the
/// constraint's name.
fn refusal_of(keys: &Range) -> AssertSqlSafe<String> {
    AssertSqlSafe(format!(
        r#"ALTER TABLE runtally
           ADD CONSTRAINT "the store now has format version {FORMAT_VERSION}; upgrade Runtally"
           CHECK (key < decode('{:x}', 'hex') OR key >= decode('{:x}', 'hex')) NOT VALID"#,
        keys.start(),
        keys.end(),
    ))
}
