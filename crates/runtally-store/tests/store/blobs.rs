use std::path::{Path, PathBuf};

use runtally_canon::Digest;
use runtally_store::{BlobSpace, Blobs, Db, ErrorKind, Key, MemoryStore, Tenant};

async fn open(folder: &Path) -> (Db, BlobSpace) {
    let db = Db::open(MemoryStore::new()).await.unwrap();
    (db.clone(), BlobSpace::new(db, Blobs::folder(folder), Tenant::default(), "test"))
}

async fn put(db: &Db, space: &BlobSpace, content: &[u8]) -> Digest {
    let upload = &space.upload(content).await.unwrap();
    db.transact(&Key::new("t", ""), |txn| async move { upload.link(&txn).await }).await.unwrap();
    upload.discard_if_unlinked().await;
    upload.digest()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    folder.join("test").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[tokio::test]
async fn content_of_any_size_is_one_plain_file() {
    for size in [0, 5, 16 << 20, (32 << 20) + 1] {
        let scratch = tempfile::tempdir().unwrap();
        let folder = scratch.path().join("50% of #1 é");
        let (db, space) = open(&folder).await;
        let content: Vec<u8> = b"0123456".repeat(size / 7 + 1)[..size].into();

        let digest = put(&db, &space, &content).await;
        assert_eq!(put(&db, &space, &content).await, Digest::of_bytes(&content));

        let mut read = Vec::new();
        assert_eq!(space.read(digest, &mut read).await.unwrap(), size as u64);
        assert!(read == content);
        let [file] = &files(&folder)[..] else { panic!("not exactly one file") };
        assert!(std::fs::read(file).unwrap() == content);
    }
}

#[tokio::test]
async fn damage_is_found_and_putting_the_content_again_mends_it() {
    let folder = tempfile::tempdir().unwrap();
    let (db, space) = open(folder.path()).await;
    let digest = put(&db, &space, b"weights").await;
    std::fs::write(&files(folder.path())[0], b"weighTs").unwrap();

    assert_eq!(space.read(digest, tokio::io::sink()).await.unwrap_err().kind(), ErrorKind::Corrupt);
    put(&db, &space, b"weights").await;
    assert_eq!(space.read(digest, tokio::io::sink()).await.unwrap(), 7);
}
