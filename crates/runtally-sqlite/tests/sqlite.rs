//! The backend kit, and what is particular to a file.
#![cfg(test)]

use runtally_sqlite::SqliteStore;
use runtally_store::{Db, ErrorKind};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};

runtally_store::backend_tests!(async |folder| SqliteStore::open(folder.join("store.db")).await);
runtally_store::durability_test!(async |folder| SqliteStore::open(folder.join("store.db")).await);

#[tokio::test]
async fn the_first_open_is_safe_to_race() {
    for _ in 0..10 {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a ?b#c%41.db");
        let open = async |_| Db::open(SqliteStore::open(&path).await?).await;
        futures_util::future::try_join_all((0..8).map(open)).await.unwrap();

        let mut connection = SqliteConnectOptions::new().filename(&path).connect().await.unwrap();
        let mode: String =
            sqlx::query_scalar("PRAGMA journal_mode").fetch_one(&mut connection).await.unwrap();
        assert_eq!(mode, "wal");
    }
}

#[tokio::test]
async fn opening_an_existing_store_creates_none() {
    let folder = tempfile::tempdir().unwrap();
    let error = SqliteStore::open_existing(folder.path().join("store.db")).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn other_files_are_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (foreign, junk) = (folder.path().join("foreign.db"), folder.path().join("junk.db"));
    let options = SqliteConnectOptions::new().filename(&foreign).create_if_missing(true);
    let mut connection = options.connect().await.unwrap();
    sqlx::raw_sql("CREATE TABLE theirs (x)").execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
    std::fs::write(&junk, [b'x'; 5000]).unwrap();

    for (path, kind) in [(foreign, ErrorKind::UnsupportedFormat), (junk, ErrorKind::Corrupt)] {
        let before = std::fs::read(&path).unwrap();
        assert_eq!(SqliteStore::open(&path).await.unwrap_err().kind(), kind);
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}
