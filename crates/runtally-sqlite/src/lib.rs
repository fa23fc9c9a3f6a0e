//! Runtally's SQLite backend: one file, safe for several processes, synced on every commit.
//!
//! ```
//! use runtally_sqlite::SqliteStore;
//! use runtally_store::Db;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let store = SqliteStore::open(folder.path().join("store.db")).await?;
//! let db = Db::open(store.clone()).await?;
//! // Give `db` to the layers that need it.
//! store.close().await;
//! # Ok(())
//! # }
//! ```

mod connect;
mod error;
mod statements;

use std::path::Path;
use std::sync::Arc;

use runtally_store::{Batch, Outcome, Page, Range, Result, Store, async_trait};
use sqlx::SqlitePool;

use crate::error::Stage;

/// A [`Store`] in an SQLite file. Clones share their connections.
#[derive(Debug, Clone)]
pub struct SqliteStore {
    path: Arc<Path>,
    /// One connection, so that this process queues for the write lock instead of polling for it.
    writer: SqlitePool,
    readers: SqlitePool,
}

impl SqliteStore {
    /// Gives back free pages and closes the connections, which folds the write-ahead log into the
    /// file if no other process has it open. Nothing is lost without this.
    pub async fn close(&self) {
        self.readers.close().await;
        if self.writer.size() > 0 {
            sqlx::raw_sql("PRAGMA incremental_vacuum").execute(&self.writer).await.ok();
        }
        self.writer.close().await;
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let read = async { statements::read(&mut *self.readers.acquire().await?, ranges).await };
        read.await.map_err(|error| Stage::Reading.explain(&self.path, &error))
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let writing = |error| Stage::Writing.explain(&self.path, &error);
        let mut txn = self.writer.begin_with("BEGIN IMMEDIATE").await.map_err(writing)?;
        if !statements::checks_hold(&mut txn, &batch).await.map_err(writing)? {
            txn.rollback().await.map_err(writing)?;
            return Ok(Outcome::Conflict);
        }
        statements::write(&mut txn, &batch).await.map_err(writing)?;
        txn.commit().await.map_err(|error| Stage::Committing.explain(&self.path, &error))?;
        Ok(Outcome::Committed)
    }
}
