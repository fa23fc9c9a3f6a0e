//! Runtally's SQLite backend: one file, safe for several processes, synced on every commit.
//!
//! On a local disk it uses the write-ahead log, and on a network file system the rollback journal.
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
mod connections;
mod disk;
mod error;
mod read;
mod write;

use std::path::Path;
use std::sync::Arc;

use runtally_store::{Batch, Outcome, Page, Range, Result, Store, async_trait};

use crate::connections::Connections;
use crate::error::Stage;

/// A [`Store`] in an SQLite file. Clones share their connections.
#[derive(Debug, Clone)]
pub struct SqliteStore {
    path: Arc<Path>,
    connections: Arc<Connections>,
    /// Makes this process queue for the write lock instead of polling for it. It holds whether
    /// anything has been written.
    writing: Arc<tokio::sync::Mutex<bool>>,
    /// How a file that is read without locks was when it was opened.
    frozen_as: Option<connect::Stamp>,
}

impl SqliteStore {
    /// Gives back free pages and closes the connections, which folds the write-ahead log into the
    /// file if no other process has it open. Nothing is lost without this.
    pub async fn close(&self) {
        if *self.writing.lock().await {
            self.execute("PRAGMA incremental_vacuum").await.ok();
        }
        self.connections.close().await;
    }

    async fn execute(&self, statement: &'static str) -> sqlx::Result<()> {
        self.connections
            .with(async |connection| sqlx::raw_sql(statement).execute(connection).await)
            .await
            .map(drop)
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let pages = self.connections.with(async |connection| read::read(connection, ranges).await);
        let pages = pages.await;
        if self.frozen_as.is_some() && connect::Stamp::of(&self.path).await != self.frozen_as {
            let message = format!(
                "{} has changed while it was read without permission to lock it; try again",
                self.path.display()
            );
            return Err(runtally_store::Error::new(runtally_store::ErrorKind::Failed, message));
        }
        pages.map_err(|error| Stage::Reading.explain(&self.path, &error))
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let mut has_written = self.writing.lock().await;
        *has_written = true;
        let outcome =
            self.connections.with(async |connection| write::commit(connection, &batch).await);
        outcome.await.map_err(|error| Stage::Committing.explain(&self.path, &error))
    }
}
