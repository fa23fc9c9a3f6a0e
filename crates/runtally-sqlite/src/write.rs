//! A commit, as one script and so one trip to the connection's thread.

use runtally_store::{Batch, FORMAT_VERSION, Outcome};
use sqlx::error::ErrorKind;
use sqlx::{QueryBuilder, Result, Sqlite, SqliteConnection};

use crate::disk::Disk;
use crate::read::{KEYS_A_STATEMENT, push_list};

/// Each size of batch is a script of its own, and only the usual ones are worth keeping prepared.
const CACHED_ITEMS: usize = 512;

pub(crate) async fn commit(
    connection: &mut SqliteConnection,
    batch: &Batch,
    disk: Disk,
) -> Result<Outcome> {
    // Each commit sets its own level, since one that fails halfway could not put it back. A sync of
    // the write-ahead log covers every commit before it.
    let begin = match disk {
        Disk::Local if batch.defers_sync() => "PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE;",
        Disk::Local => "PRAGMA synchronous = FULL; BEGIN IMMEDIATE;",
        Disk::Network => "BEGIN IMMEDIATE;",
    };
    let (mut script, checks) = (QueryBuilder::<Sqlite>::new(begin), batch.checks());
    let is_usual = checks.len() + batch.writes().len() <= CACHED_ITEMS;
    // A check that fails inserts a null key, which the table refuses by rolling everything back.
    for checks in checks.collect::<Vec<_>>().chunks(KEYS_A_STATEMENT) {
        script.push("INSERT OR ROLLBACK INTO runtally SELECT NULL, NULL FROM (");
        script.push_values(checks, |mut row, (key, expected)| {
            row.push_bind(key.as_bytes()).push_bind(*expected);
        });
        script.push(") WHERE column2 IS NOT (SELECT CAST(value AS BLOB) FROM runtally WHERE key = column1);");
    }
    let (puts, deletes): (Vec<_>, Vec<_>) = batch.writes().partition(|(_, value)| value.is_some());
    // Deleting first lets the new rows take the freed pages.
    for deletes in deletes.chunks(KEYS_A_STATEMENT) {
        script.push("DELETE FROM runtally WHERE key IN ");
        push_list(&mut script, deletes.iter().map(|(key, _)| *key));
        script.push(";");
    }
    // With `OR ROLLBACK`, SQLite keeps no journal for undoing a single statement.
    for puts in puts.chunks(KEYS_A_STATEMENT) {
        script.push("INSERT OR ROLLBACK INTO runtally (key, value) ");
        script.push_values(puts, |mut row, (key, value)| {
            row.push_bind(key.as_bytes()).push_bind(*value);
        });
        script.push(" ON CONFLICT (key) DO UPDATE SET value = excluded.value;");
    }
    if let Some(keys) = batch.retired() {
        script.push(format_args!(
            "DROP TRIGGER IF EXISTS runtally_retired; \
             CREATE TRIGGER runtally_retired BEFORE INSERT ON runtally \
             WHEN NEW.key >= x'{:x}' AND NEW.key < x'{:x}' BEGIN SELECT RAISE(ROLLBACK, \
             'the store now has format version {FORMAT_VERSION}; upgrade Runtally'); END;",
            keys.start(),
            keys.end(),
        ));
    }
    match script.push("COMMIT").build().persistent(is_usual).execute(connection).await {
        Ok(_) => Ok(Outcome::Committed),
        Err(sqlx::Error::Database(error)) if error.kind() == ErrorKind::NotNullViolation => {
            Ok(Outcome::Conflict)
        }
        Err(error) => Err(error),
    }
}
