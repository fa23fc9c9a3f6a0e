#![doc = include_str!("../README.md")]

mod connect;
mod error;
mod hosts;
mod read;
mod security;
mod statement;
#[cfg(unix)]
mod tunnel;

use std::sync::Arc;
use std::time::Duration;

use runtally_store::{
    Batch, ErrorKind, FORMAT_VERSION, Key, Outcome, Page, Range, Result, Snapshot, Store,
    async_trait,
};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, PgPool, Row};

use crate::error::{Stage, drop_if_useless, lacks_a_function, within};
use crate::statement::{Array, LOCAL_SETTINGS};

const SCHEMA: &str = include_str!("schema.sql");

/// A server that takes longer than this over one statement is taken to be gone.
const STATEMENT_TIMEOUT: Duration = Duration::from_mins(1);

/// A [`Store`] in one table of a PostgreSQL database. Clones share their connections.
///
/// Each read and each commit is one statement, and so one round trip.
#[derive(Debug, Clone)]
pub struct PostgresStore {
    /// The server and the database, for messages.
    place: Arc<str>,
    cluster: Arc<connect::Cluster>,
}

impl PostgresStore {
    /// Closes the connections. Nothing is lost without this.
    pub async fn close(&self) {
        self.pool().close().await;
    }

    fn pool(&self) -> &PgPool {
        &self.cluster.pool
    }

    async fn explain<T>(&self, stage: Stage, outcome: sqlx::Result<T>) -> Result<T> {
        let outcome = outcome.map_err(|error| stage.explain(&self.place, &error));
        if outcome.as_ref().is_err_and(|error| error.kind() != ErrorKind::Failed) {
            self.cluster.follow_the_primary().await;
        }
        outcome
    }

    /// The result is false if a check has failed.
    async fn send(&self, connection: &mut PgConnection, batch: &Batch) -> sqlx::Result<bool> {
        fn columns<'a>(items: impl Iterator<Item = (&'a Key, Option<&'a [u8]>)>) -> [Array<'a>; 2] {
            let (keys, values) = items.map(|(key, value)| (Some(key.as_bytes()), value)).unzip();
            [Array::Bytes(keys), Array::Bytes(values)]
        }
        let arguments =
            columns(batch.checks()).into_iter().chain(columns(batch.writes())).collect();
        let call = (LOCAL_SETTINGS, "runtally_commit_v2");
        // Only the end of the whole reply shows that the transaction has committed.
        let rows = self.cluster.protocol().call(connection, call, arguments).await?;
        rows.last().ok_or(sqlx::Error::RowNotFound)?.try_get(0)
    }

    async fn commit_on(&self, connection: &mut PgConnection, batch: &Batch) -> sqlx::Result<bool> {
        let Some(keys) = batch.retired() else { return self.send(connection, batch).await };
        let mut transaction = connection.begin().await?;
        let holds = self.send(&mut transaction, batch).await?;
        if holds {
            transaction.execute(refusal_of(keys)).await?;
        }
        transaction.commit().await.map(|()| holds)
    }
}

#[async_trait]
impl Store for PostgresStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let mut connection = self.explain(Stage::Reading, self.pool().acquire().await).await?;
        let pages = read::pages(self.cluster.protocol(), &mut connection, ranges).await;
        drop_if_useless(connection, &pages);
        self.explain(Stage::Reading, pages).await
    }

    async fn snapshot(&self) -> Result<Option<Box<dyn Snapshot>>> {
        Ok(Some(Box::new(read::Reader::begin(self).await?)))
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let mut connection = self.explain(Stage::Writing, self.pool().acquire().await).await?;
        let commit = async {
            match self.commit_on(&mut connection, &batch).await {
                // An earlier release has made this store.
                Err(error) if lacks_a_function(&error) => {
                    connection.execute(SCHEMA).await?;
                    self.commit_on(&mut connection, &batch).await
                }
                reply => reply,
            }
        };
        let reply = within(STATEMENT_TIMEOUT, commit).await;
        drop_if_useless(connection, &reply);
        let holds = self.explain(Stage::Committing, reply).await?;
        Ok(if holds { Outcome::Committed } else { Outcome::Conflict })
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
