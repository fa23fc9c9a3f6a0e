#![doc = include_str!("../README.md")]

mod connect;
mod connections;
mod disk;
mod error;
mod read;
mod snapshot;
mod write;

use std::path::Path;
use std::sync::Arc;

use runtally_store::{Batch, Outcome, Page, Range, Result, Snapshot, Store, async_trait};

use crate::connections::Connections;
use crate::disk::Disk;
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
    disk: Disk,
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
        let outcome = self
            .connections
            .with(async |connection| write::commit(connection, &batch, self.disk).await);
        outcome.await.map_err(|error| Stage::Committing.explain(&self.path, &error))
    }

    async fn snapshot(&self) -> Result<Option<Box<dyn Snapshot>>> {
        // With a rollback journal a reader would keep all writers out, and without locks it has no
        // one state.
        if self.disk == Disk::Network || self.frozen_as.is_some() {
            return Ok(None);
        }
        Ok(Some(Box::new(snapshot::Reader::begin(self).await?)))
    }

    async fn scrub(&self) -> Result<()> {
        let _writing = self.writing.lock().await;
        let failed = |error| Stage::Opening.explain(&self.path, &error);
        let mut connection = self.connections.apart().await.map_err(failed)?;
        // Only rewriting the file reaches the copies that moving rows between pages leaves behind.
        // Its draft may be as large as the store, so it must not be in memory.
        sqlx::raw_sql("PRAGMA temp_store = FILE; VACUUM")
            .execute(&mut connection)
            .await
            .map_err(failed)?;
        let empty_the_log = sqlx::query_scalar("PRAGMA wal_checkpoint(TRUNCATE)");
        let is_in_use: bool = empty_the_log.fetch_one(&mut connection).await.map_err(failed)?;
        sqlx::Connection::close(connection).await.map_err(failed)?;
        if is_in_use {
            let message = format!(
                "a reader keeps deleted rows in the log of {}; try again",
                self.path.display()
            );
            return Err(runtally_store::Error::new(
                runtally_store::ErrorKind::Unavailable,
                message,
            ));
        }
        Ok(())
    }
}
