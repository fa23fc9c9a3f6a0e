use runtally_canon::{Chain, Digest, Tag, Value};
use runtally_store::{Db, Key, Log, MemoryStore, Txn};

const TAG: Tag = Tag::new("test_v1");

fn entry(seq: u64) -> Key {
    Key::new("notes", "acme").with(&seq)
}

async fn three_entries() -> (Db, Log<u64>) {
    let db = Db::open(MemoryStore::new()).await.unwrap();
    let log = &Log::new(TAG, Key::new("notes", "acme"));
    for item in [10, 20, 30] {
        db.transact(log.key(), |txn| async move { log.append(&txn, &item).await }).await.unwrap();
    }
    (db, log.clone())
}

async fn complaint_after(tamper: impl Fn(&Txn) -> runtally_store::Result<()>) -> String {
    let (db, log) = three_entries().await;
    db.transact(log.key(), |txn| std::future::ready(tamper(&txn))).await.unwrap();
    log.entries(&db).await.unwrap_err().to_string()
}

#[tokio::test]
async fn the_head_is_the_chain_over_the_items() {
    let (db, log) = three_entries().await;
    let mut chain = Chain::new(TAG);
    chain.extend([10, 20, 30].map(|item| Digest::of(&item).unwrap()));

    assert_eq!(log.reader(&db).await.unwrap().head().hash, chain.head());
    assert_eq!(log.entries(&db).await.unwrap().iter().map(|entry| entry.item).sum::<u64>(), 60);
}

#[tokio::test]
async fn a_changed_removed_or_added_entry_is_named() {
    let forged = |seq: u64| {
        Value::from([("seq", seq.into()), ("item", 5.into()), ("hash", Digest::ZERO.into())])
    };

    assert_eq!(
        complaint_after(|txn| txn.put(&entry(1), &forged(1))).await,
        "entry 1 of the `notes` log was changed"
    );
    assert_eq!(
        complaint_after(|txn| txn.delete(entry(1))).await,
        "entry 1 of the `notes` log is missing"
    );
    assert_eq!(
        complaint_after(|txn| txn.delete(entry(2))).await,
        "entry 2 of the `notes` log is missing"
    );
    assert!(complaint_after(|txn| txn.put(&entry(3), &forged(3))).await.contains("entry 3"));
    assert!(complaint_after(|txn| txn.delete(Key::new("notes", "acme"))).await.contains("beyond"));
}
