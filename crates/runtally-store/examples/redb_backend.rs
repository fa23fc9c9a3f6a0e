//! A backend on [redb](https://www.redb.org), using nothing but the public API.
//!
//! `cargo test -p runtally-store --example redb_backend` runs the kit on it. The example
//! `redb_dashboard` of `runtally-server` serves it.

use std::path::Path;
use std::sync::Arc;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use runtally_store::{
    Batch, Db, Error, ErrorKind, Key, Outcome, Page, Range, Result, Store, async_trait,
};

const ROWS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("rows");

#[derive(Debug)]
pub(crate) struct RedbStore(Arc<Database>);

impl RedbStore {
    pub(crate) async fn open(path: &Path) -> Result<Self> {
        let path = path.to_owned();
        blocking(ErrorKind::Failed, move || {
            let database = Database::create(path)?;
            let txn = database.begin_write()?;
            txn.open_table(ROWS)?;
            txn.commit()?;
            Ok(Self(Arc::new(database)))
        })
        .await
    }
}

#[async_trait]
impl Store for RedbStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let (database, ranges) = (Arc::clone(&self.0), ranges.to_vec());
        blocking(ErrorKind::Failed, move || {
            // One read transaction is the one snapshot.
            let table = database.begin_read()?.open_table(ROWS)?;
            let page = |range: &Range| {
                let rows = table.range(range.start().as_bytes()..range.end().as_bytes())?;
                range.fill(rows.map(|row| {
                    row.map(|(key, value)| (Key::from_bytes(key.value()), value.value().to_vec()))
                }))
            };
            Ok(ranges.iter().map(page).collect::<Result<_, _>>()?)
        })
        .await
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let database = Arc::clone(&self.0);
        // A write that fails may have reached the disk, and saying so is always safe.
        blocking(ErrorKind::OutcomeUnknown, move || {
            // redb has one writer at a time, which makes commits serializable.
            let txn = database.begin_write()?;
            let mut table = txn.open_table(ROWS)?;
            for (key, expected) in batch.checks() {
                if table.get(key.as_bytes())?.as_ref().map(redb::AccessGuard::value) != expected {
                    return Ok(Outcome::Conflict);
                }
            }
            for (key, value) in batch.writes() {
                match value {
                    Some(value) => table.insert(key.as_bytes(), value)?,
                    None => table.remove(key.as_bytes())?,
                };
            }
            drop(table);
            txn.commit()?;
            Ok(Outcome::Committed)
        })
        .await
    }
}

/// Runs `work` off the async runtime, and reports its failure as `kind`.
async fn blocking<T: Send + 'static>(
    kind: ErrorKind,
    work: impl FnOnce() -> Result<T, redb::Error> + Send + 'static,
) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await.map_err(|error| Error::new(kind, error))?;
    done.map_err(|error| Error::new(kind, error))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let db = Db::open(RedbStore::open(&folder.path().join("store.redb")).await?).await?;
    // From here on `db` serves any layer.
    assert_eq!(db.get_or_insert(&Key::new("answers", "default"), &42).await?, 42);
    Ok(())
}

#[cfg(test)]
mod tests {
    runtally_store::backend_tests!(async |folder| super::RedbStore::open(
        &folder.join("store.redb")
    )
    .await);
    runtally_store::durability_test!(async |folder| super::RedbStore::open(
        &folder.join("store.redb")
    )
    .await);
}
