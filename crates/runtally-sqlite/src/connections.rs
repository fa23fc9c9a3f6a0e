//! A pool that does less than sqlx's. Each connection has a thread, and waking it costs more than
//! most statements, so there is no ping on return. The last one returned is lent first: it alone
//! has a page cache that the last commit has not made stale.

use std::sync::{Mutex, MutexGuard, PoisonError};

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{Connection, Result, SqliteConnection};
use tokio::sync::Semaphore;

const CONNECTIONS: u32 = 5;

#[derive(Debug)]
pub(crate) struct Connections {
    options: SqliteConnectOptions,
    idle: Mutex<Vec<SqliteConnection>>,
    permits: Semaphore,
}

impl Connections {
    pub(crate) fn new(options: SqliteConnectOptions) -> Self {
        Self { options, idle: Mutex::default(), permits: Semaphore::new(CONNECTIONS as usize) }
    }

    /// Lends `work` a connection. If it fails or is dropped the connection is closed, and so is any
    /// transaction that it left open.
    pub(crate) async fn with<T>(
        &self,
        work: impl AsyncFnOnce(&mut SqliteConnection) -> Result<T>,
    ) -> Result<T> {
        let _permit = self.permits.acquire().await.map_err(|_| sqlx::Error::PoolClosed)?;
        let idle = self.idle().pop();
        let mut connection = match idle {
            Some(connection) => connection,
            None => self.apart().await?,
        };
        let done = work(&mut connection).await;
        if done.is_ok() {
            self.idle().push(connection);
        } else {
            connection.close().await.ok();
        }
        done
    }

    /// A connection that is no part of the pool, for work that changes its state.
    pub(crate) async fn apart(&self) -> Result<SqliteConnection> {
        SqliteConnection::connect_with(&self.options).await
    }

    /// Waits for the connections that are lent out, then closes all of them.
    pub(crate) async fn close(&self) {
        let _all = self.permits.acquire_many(CONNECTIONS).await;
        self.permits.close();
        let idle = std::mem::take(&mut *self.idle());
        for connection in idle {
            connection.close().await.ok();
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<SqliteConnection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
