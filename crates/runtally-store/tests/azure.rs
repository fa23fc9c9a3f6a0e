//! Blobs on Azurite, which `cargo xtask ci azure` starts.
#![cfg(test)]

use runtally_store::{BlobSpace, Blobs, Db, ErrorKind, Key, MemoryStore, Tenant};

async fn space(url: &str) -> (Db, BlobSpace) {
    // Without the emulator, the client would look for real credentials.
    assert_eq!(std::env::var("AZURE_STORAGE_USE_EMULATOR").unwrap(), "true");
    let db = Db::open(MemoryStore::new()).await.unwrap();
    (db.clone(), BlobSpace::new(db, Blobs::url(url).unwrap(), Tenant::default(), "test"))
}

#[tokio::test]
#[ignore = "needs Azurite"]
async fn empty_small_and_many_part_blobs_come_back_and_go() {
    let (db, space) = space("az://runtally/a/folder").await;
    for size in [0, 5, 17 << 20] {
        let content: Vec<u8> = (0..=250).cycle().take(size).collect();
        let (upload, lane) = (&space.upload(&content[..]).await.unwrap(), &Key::new("t", "t"));
        db.transact(lane, |txn| async move { upload.link(&txn).await }).await.unwrap();
        let (digest, mut whole, mut part) = (upload.digest(), Vec::new(), Vec::new());
        space.read(digest, &mut whole).await.unwrap();
        space.read_part(digest, size as u64 / 2..size as u64, &mut part).await.unwrap();
        assert!(whole == content && part == content[size / 2..], "{size}");

        let (space, seen) = (&space, &space.info(digest).await.unwrap().unwrap());
        db.transact(lane, |txn| async move { space.release(&txn, digest, seen).await })
            .await
            .unwrap();
        space.sweep().await.unwrap();
        assert_eq!(space.stored().await.unwrap(), []);
    }
}

#[tokio::test]
#[ignore = "needs Azurite"]
async fn a_missing_container_is_named_and_is_no_damage() {
    let error = space("az://missing").await.1.upload(&b"x"[..]).await.unwrap_err();
    assert!(
        error.kind() == ErrorKind::Failed && error.to_string().contains("ContainerNotFound"),
        "{error}"
    );
}
