use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use runtally_store::{Error, ErrorKind, Result};
use sqlx::ConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteSynchronous};
use tokio::time::Instant;

use crate::SqliteStore;
use crate::connections::Connections;
use crate::error::{Stage, is_unwritable};

const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// A rowid table, because one without keeps large values in the index that every lookup walks.
const CREATE_TABLE: &str = "CREATE TABLE IF NOT EXISTS runtally \
                            (key BLOB PRIMARY KEY NOT NULL, value BLOB NOT NULL)";

/// Lets `close` give back the pages that compaction frees. It can only be set on an empty file.
const SHRINKABLE: &str = "PRAGMA auto_vacuum = INCREMENTAL";

/// What a file holds.
#[derive(PartialEq)]
enum Content {
    Nothing,
    Store,
}

impl SqliteStore {
    /// Opens the file at `path`, and creates it if need be. Its folder must exist.
    ///
    /// Several processes may do this at once. Another program's database is refused untouched.
    pub async fn open(path: impl AsRef<Path>) -> Result<Self> {
        let store = Self::lazy(path.as_ref(), &options(path.as_ref()).create_if_missing(true));
        // Changing the journal mode ignores the busy timeout, so the waiting is done here.
        let started = Instant::now();
        loop {
            match store.create_table().await {
                Err(error) if error.is_retryable() && started.elapsed() < BUSY_TIMEOUT => {
                    tokio::time::sleep(Duration::from_millis(5)).await;
                }
                result => return result.map(|()| store.opened()),
            }
        }
    }

    /// Opens the file at `path` only if it holds a store, even where nothing can be written.
    pub async fn open_existing(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let not_found =
            || Error::new(ErrorKind::NotFound, format!("there is no store at {}", path.display()));
        if !exists(path).await {
            return Err(not_found());
        }
        let mut store = Self::lazy(path, &options(path));
        let mut tables = store.tables().await;
        // Readers need a shared-memory file. Where none can be made and there is no log to replay,
        // the file is whole by itself.
        if tables.as_ref().is_err_and(is_unwritable) && !has_log(path).await {
            tracing::debug!("the SQLite file cannot be written, so it is read as it is");
            store = Self::lazy(path, &options(path).read_only(true).immutable(true));
            tables = store.tables().await;
        }
        match store.judge(tables)? {
            Content::Store => Ok(store.opened()),
            Content::Nothing => Err(not_found()),
        }
    }

    fn lazy(path: &Path, options: &SqliteConnectOptions) -> Self {
        Self {
            path: path.into(),
            connections: Connections::new(options.clone()).into(),
            writing: Arc::default(),
        }
    }

    fn opened(self) -> Self {
        tracing::info!(path = ?self.path, "opened an SQLite store");
        self
    }

    async fn create_table(&self) -> Result<()> {
        if self.judge(self.tables().await)? == Content::Nothing {
            for statement in [SHRINKABLE, "PRAGMA journal_mode = WAL", CREATE_TABLE] {
                let done = self.execute(statement).await;
                done.map_err(|error| Stage::Opening.explain(&self.path, &error))?;
            }
        }
        Ok(())
    }

    async fn tables(&self) -> sqlx::Result<Vec<String>> {
        let tables = sqlx::query_scalar("SELECT name FROM sqlite_schema WHERE type = 'table'");
        self.connections.with(async |connection| tables.fetch_all(connection).await).await
    }

    fn judge(&self, tables: sqlx::Result<Vec<String>>) -> Result<Content> {
        let tables = tables.map_err(|error| Stage::Opening.explain(&self.path, &error))?;
        if tables.is_empty() {
            Ok(Content::Nothing)
        } else if tables.iter().any(|table| table == "runtally") {
            Ok(Content::Store)
        } else {
            let message = format!("{} is another program's database", self.path.display());
            Err(Error::new(ErrorKind::UnsupportedFormat, message))
        }
    }
}

fn options(path: &Path) -> SqliteConnectOptions {
    SqliteConnectOptions::new()
        // SQLite would read a relative path that starts with `file:` as a URI.
        .filename(Path::new(".").join(path))
        .synchronous(SqliteSynchronous::Full)
        // Without this, a sync on macOS does not reach the disk.
        .pragma("fullfsync", "ON")
        // A busy page is written to the log many times, and copied from there once a checkpoint.
        .pragma("wal_autocheckpoint", "4000")
        .pragma("cache_size", "-8192")
        .pragma("temp_store", "MEMORY")
        .busy_timeout(BUSY_TIMEOUT)
        .statement_cache_capacity(256)
        .row_buffer_size(256)
        .disable_statement_logging()
}

/// An attempt to open the file on a full disk leaves an empty log behind.
async fn has_log(path: &Path) -> bool {
    let mut log = path.as_os_str().to_owned();
    log.push("-wal");
    exists(log.as_ref()).await && !tokio::fs::metadata(log).await.is_ok_and(|log| log.len() == 0)
}

/// Where that cannot be told, opening the file will say why.
async fn exists(path: &Path) -> bool {
    tokio::fs::try_exists(path).await.unwrap_or(true)
}
