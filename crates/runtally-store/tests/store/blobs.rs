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

#[tokio::test]
async fn a_part_is_checked_by_the_blocks_that_it_touches() {
    const MIB: u64 = 1 << 20;
    let folder = tempfile::tempdir().unwrap();
    let (db, space) = open(folder.path()).await;
    let content = b"0123456".repeat(900_000);
    let (digest, size) = (put(&db, &space, &content).await, content.len() as u64);
    let file = &files(folder.path())[0];
    let is_read = async |part: std::ops::Range<u64>| {
        let mut read = Vec::new();
        let outcome = space.read_part(digest, part.clone(), &mut read).await;
        let [start, end] = [part.start, part.end].map(|it| usize::try_from(it.min(size)).unwrap());
        assert!(content[start..end].starts_with(&read), "{part:?}");
        assert_eq!(outcome.is_ok(), read.len() == end - start, "{part:?}");
        outcome.inspect_err(|error| assert!(error.is_corrupt(), "{error}")).is_ok()
    };
    let damage = || {
        let mut bytes = content.clone();
        bytes[2 << 20] ^= 1;
        std::fs::write(file, &bytes[..5 << 20]).unwrap();
    };
    let parts = [
        0..2 * MIB,
        7..9,
        3 * MIB..4 * MIB + 1,
        size..size,
        0..u64::MAX,
        3 * MIB - 1..3 * MIB,
        size - 1..size,
    ];
    let outcomes = async || {
        let mut all = Vec::new();
        for part in parts.clone() {
            all.push(is_read(part).await);
        }
        all
    };
    let when_damaged = [true, true, true, true, false, false, false];
    assert_eq!(outcomes().await, [true; 7]);
    damage();
    assert_eq!(outcomes().await, when_damaged);

    // Content that was stored without checksums is first checked whole.
    let rows = db.scan(runtally_store::Range::prefix(Key::new("blob_checksums", "default")));
    let [(key, _)] = &rows.entries().await.unwrap()[..] else { panic!("not exactly one row") };
    db.transact(key, |txn| async move { txn.delete(key.clone()) }).await.unwrap();
    assert!(!is_read(7..9).await);
    std::fs::write(file, &content).unwrap();
    assert_eq!(outcomes().await, [true; 7]);
    damage();
    assert_eq!(outcomes().await, when_damaged);
}
