use std::sync::Arc;

use runtally_store::faults::{Fault, FaultyStore};
use runtally_store::{
    BlobSpace, Blobs, Copier, Db, Error, ErrorKind, Key, MemoryStore, Store, Tenant,
};

fn account(number: u64) -> Key {
    Key::new("account", ["a", "b"][usize::from(number > 4)]).with(&number)
}

/// Ten accounts that sum to 100, and a blob.
async fn source() -> (Db, Blobs) {
    let (db, blobs) = (Db::open(MemoryStore::new()).await.unwrap(), Blobs::memory());
    let space = BlobSpace::new(db.clone(), blobs.clone(), Tenant::new("a").unwrap(), "test");
    let upload = &space.upload(&vec![7; 5 << 20][..]).await.unwrap();
    let fill = |txn| async move {
        upload.link(&txn).await?;
        (0..10).try_for_each(|number| txn.put(&account(number), &10))
    };
    db.transact(&account(0), fill).await.unwrap();
    (db, blobs)
}

async fn destination(store: impl Store) -> Result<(Db, Blobs), Error> {
    let db = Db::builder().unfinished_copy(true).open(store).await?;
    Ok((db.clone(), Blobs::in_database(db)))
}

async fn transfer(db: &Db) {
    let transfer = |txn: runtally_store::Txn| async move {
        for (key, change) in [(account(0), -1), (account(9), 1)] {
            txn.put(&key, &(txn.get::<i64>(&key).await?.unwrap() + change))?;
        }
        Ok::<_, Error>(())
    };
    db.transact(&account(0), transfer).await.unwrap();
}

#[tokio::test]
async fn a_copy_that_fails_at_any_call_resumes() {
    let from = source().await;
    for fail_at in 0.. {
        let store = Arc::new(MemoryStore::new());
        let dying = FaultyStore::new(Arc::clone(&store), move |call| {
            (call.number >= fail_at).then_some(Fault::FailBefore(ErrorKind::Failed))
        });
        let attempt = async {
            Copier::new(from.clone(), destination(dying).await?).with_page_rows(4).run().await
        };
        if attempt.await.is_ok() {
            assert!(fail_at > 10);
            break;
        }
        if let Ok(early) = Db::open(Arc::clone(&store)).await {
            assert!(early.tenants().await.unwrap().is_empty(), "half a copy must not open");
        }
        let copied = Copier::new(from.clone(), destination(Arc::clone(&store)).await.unwrap())
            .run()
            .await
            .unwrap();
        assert_eq!((copied.rows, copied.blobs), (11, 1));
        assert_eq!(Db::open(store).await.unwrap().tenants().await.unwrap().len(), 2);
    }
}

#[tokio::test]
async fn beside_a_writer_a_copy_is_consistent_or_says_that_it_is_not() {
    for (page_rows, expected) in [(100, Ok(100)), (4, Err(ErrorKind::Inconsistent))] {
        let (from, to) = (source().await, destination(MemoryStore::new()).await.unwrap());
        let copier = Copier::new(from.clone(), to.clone()).with_page_rows(page_rows);
        let copied = tokio::select! {
            copied = copier.run() => copied,
            () = async { loop { transfer(&from.0).await; } } => unreachable!(),
        };
        let accounts =
            to.0.scan(runtally_store::Range::prefix(Key::from_bytes([]).with("account")));
        let sum: i64 = accounts.records::<i64>().await.unwrap().iter().sum();
        assert_eq!(copied.map(|_| sum).map_err(|error| error.kind()), expected);
    }
}

#[tokio::test]
async fn a_copy_never_overwrites_other_data() {
    let (from, to) = (source().await, destination(MemoryStore::new()).await.unwrap());
    let copy = async |to: &(Db, Blobs)| Copier::new(from.clone(), to.clone()).run().await;
    copy(&to).await.unwrap();
    transfer(&from.0).await;
    assert_eq!(copy(&to).await.unwrap().changes, 2);

    transfer(&to.0).await;
    for taken in [to, source().await, from.clone()] {
        assert_eq!(copy(&taken).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}
