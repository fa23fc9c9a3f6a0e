//! Keeps a tamper-evident log in a file, across restarts.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use std::path::Path;

use runtally_canon::Tag;
use runtally_sqlite::SqliteStore;
use runtally_store::{Db, Key, Log, LogEntry, Result};

/// Opens the file, adds a line, and reads all of them back through their hash chain.
async fn note(file: &Path, line: &str) -> Result<Vec<LogEntry<String>>> {
    let store = SqliteStore::open(file).await?;
    let db = Db::open(store.clone()).await?;
    let log = &Log::<String>::new(Tag::new("deploys_v1"), Key::new("deploys", "team"));
    db.transact(log.key(), |txn| async move { log.append(&txn, &line.into()).await }).await?;
    let entries = log.entries(&db).await;
    store.close().await;
    entries
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("store.db");
    note(&file, "deployed model 41").await?;
    let entries = note(&file, "rolled back").await?;
    assert_eq!(entries.len(), 2);
    for LogEntry { hash, item, .. } in entries {
        println!("{} {item}", hash.prefix(12));
    }
    Ok(())
}
