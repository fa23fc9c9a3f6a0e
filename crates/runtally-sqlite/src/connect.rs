use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use runtally_store::{Error, ErrorKind, Result};
use sqlx::ConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteLockingMode, SqliteSynchronous};
use tokio::time::Instant;

use crate::SqliteStore;
use crate::connections::Connections;
use crate::disk::Disk;
use crate::error::{Stage, is_unwritable};

const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// A rowid table, because one without keeps large values in the index that every lookup walks.
const CREATE_TABLE: &str = "CREATE TABLE IF NOT EXISTS runtally \
                            (key BLOB PRIMARY KEY NOT NULL, value BLOB NOT NULL)";

/// Lets `close` give back the pages that compaction frees. It can only be set on an empty file.
const SHRINKABLE: &str = "PRAGMA auto_vacuum = INCREMENTAL";

const ROLLBACK_JOURNAL: &str = "PRAGMA journal_mode = DELETE";

/// What a file holds.
#[derive(PartialEq)]
enum Content {
    Nothing,
    Store,
}

/// A file's size and the time of its last change.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Stamp(u64, SystemTime);

impl Stamp {
    pub(crate) async fn of(path: &Path) -> Option<Self> {
        let path = path.to_owned();
        let found =
            runtally_store::compute(usize::MAX, move || path.metadata()).await.ok()?.ok()?;
        Some(Self(found.len(), found.modified().ok()?))
    }
}

impl SqliteStore {
    /// Opens the file at `path`, and creates it if need be. Its folder must exist.
    ///
    /// Several processes may do this at once. Another program's database is refused untouched.
    pub async fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::create_on(Disk::of(path.as_ref()).await?, path.as_ref()).await
    }

    async fn create_on(disk: Disk, path: &Path) -> Result<Self> {
        let store = Self::lazy(path, disk, &options(path, disk).create_if_missing(true));
        if disk == Disk::Network && exists(path).await {
            leave_write_ahead_log(path).await?;
        }
        patiently(|| store.create_table(disk)).await.map(|()| store.opened())
    }

    /// Opens the file at `path` only if it holds a store, even where nothing can be written.
    pub async fn open_existing(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let not_found =
            || Error::new(ErrorKind::NotFound, format!("there is no store at {}", path.display()));
        if !exists(path).await {
            return Err(not_found());
        }
        let disk = Disk::of(path).await?;
        if disk == Disk::Network {
            leave_write_ahead_log(path).await?;
        }
        let mut store = Self::lazy(path, disk, &options(path, disk));
        let mut tables = store.tables().await;
        // Readers need a shared-memory file. Where none can be made and there is no log to replay,
        // the file is whole by itself.
        if tables.as_ref().is_err_and(is_unwritable) && !has_log(path).await {
            tracing::debug!("the SQLite file cannot be written, so it is read as it is");
            store = Self::lazy(path, disk, &options(path, disk).read_only(true).immutable(true));
            store.frozen_as = Stamp::of(path).await;
            tables = store.tables().await;
        }
        match store.judge(tables)? {
            Content::Store => Ok(store.opened()),
            Content::Nothing => Err(not_found()),
        }
    }

    fn lazy(path: &Path, disk: Disk, options: &SqliteConnectOptions) -> Self {
        Self {
            path: path.into(),
            connections: Connections::new(options.clone()).into(),
            writing: Arc::default(),
            frozen_as: None,
            disk,
        }
    }

    fn opened(self) -> Self {
        tracing::info!(path = ?self.path, "opened an SQLite store");
        self
    }

    async fn create_table(&self, disk: Disk) -> Result<()> {
        let journal = match disk {
            Disk::Local => "PRAGMA journal_mode = WAL",
            Disk::Network => ROLLBACK_JOURNAL,
        };
        if self.judge(self.tables().await)? == Content::Nothing {
            for statement in [SHRINKABLE, journal, CREATE_TABLE] {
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

/// Repeats a change of the journal mode, which ignores the busy timeout.
async fn patiently<F: Future<Output = Result<()>>>(attempt: impl Fn() -> F) -> Result<()> {
    let started = Instant::now();
    loop {
        match attempt().await {
            Err(error) if error.is_retryable() && started.elapsed() < BUSY_TIMEOUT => {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            result => return result,
        }
    }
}

/// For a store that was made on a local disk, or by a release that did not tell disks apart. With
/// exclusive locking, SQLite replays the log without shared memory.
async fn leave_write_ahead_log(path: &Path) -> Result<()> {
    let alone = options(path, Disk::Network).locking_mode(SqliteLockingMode::Exclusive);
    let leave = || async {
        let store = SqliteStore::lazy(path, Disk::Network, &alone);
        let left = match store.tables().await {
            Ok(tables) if tables.iter().any(|table| table == "runtally") => {
                store.execute(ROLLBACK_JOURNAL).await
            }
            other => other.map(drop),
        };
        store.connections.close().await;
        match left {
            Err(error) if !is_unwritable(&error) => Err(Stage::Opening.explain(path, &error)),
            _ => Ok(()),
        }
    };
    patiently(leave).await
}

fn options(path: &Path, disk: Disk) -> SqliteConnectOptions {
    // A rollback journal commits by being deleted, which lasts only once its folder is synced too.
    let synchronous = match disk {
        Disk::Local => SqliteSynchronous::Full,
        Disk::Network => SqliteSynchronous::Extra,
    };
    SqliteConnectOptions::new()
        // SQLite would read a relative path that starts with `file:` as a URI.
        .filename(Path::new(".").join(path))
        .synchronous(synchronous)
        // Without this, a sync on macOS does not reach the disk.
        .pragma("fullfsync", "ON")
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

#[cfg(test)]
mod tests {
    use runtally_store::{Batch, Key, Outcome, Range, Store};

    use super::*;

    async fn put(store: &SqliteStore, name: &str) {
        let batch = Batch::new().put(Key::new(name, "t"), vec![1]);
        assert_eq!(store.commit(batch).await.unwrap(), Outcome::Committed);
    }

    #[tokio::test]
    async fn a_store_that_moves_to_a_network_keeps_its_log_and_shares_no_memory() {
        let (local, network) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let store = SqliteStore::create_on(Disk::Local, &local.path().join("s")).await.unwrap();
        put(&store, "a").await;
        for name in ["s", "s-wal"] {
            std::fs::copy(local.path().join(name), network.path().join(name)).unwrap();
        }

        let path = network.path().join("s");
        let first = SqliteStore::create_on(Disk::Network, &path).await.unwrap();
        let second = SqliteStore::create_on(Disk::Network, &path).await.unwrap();
        put(&first, "b").await;
        assert_eq!(second.read(&[Range::all()]).await.unwrap()[0].entries().len(), 2);
        assert_eq!(network.path().read_dir().unwrap().count(), 1);
    }

    #[tokio::test]
    async fn a_file_that_changes_under_a_reader_without_locks_is_not_called_damaged() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store.db");
        let mut store = SqliteStore::open(&path).await.unwrap();
        store.frozen_as = Stamp::of(&path).await;
        let read = async || store.read(&[Range::all()]).await;
        read().await.unwrap();
        std::fs::File::open(&path).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
        assert!(read().await.unwrap_err().to_string().contains("has changed while it was read"));
    }
}
