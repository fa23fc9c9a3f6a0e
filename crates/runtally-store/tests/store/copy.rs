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
    source_in(MemoryStore::new()).await
}

async fn source_in(store: impl Store) -> (Db, Blobs) {
    let (db, blobs) = (Db::open(store).await.unwrap(), Blobs::memory());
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
        if let Ok(early) = Db::open(Arc::clone(&store)).await
            && !early.tenants().await.unwrap().is_empty()
        {
            let (found, whole) = (
                state(&early, Blobs::in_database(early.clone())).await,
                state(&from.0, from.1.clone()).await,
            );
            assert_eq!(found, whole, "half a copy must not open");
        }
        let copied = Copier::new(from.clone(), destination(Arc::clone(&store)).await.unwrap())
            .run()
            .await
            .unwrap();
        assert_eq!(
            (copied.rows, copied.blobs),
            (12, 1),
            "ten accounts, the blob and its checksums"
        );
        assert_eq!(Db::open(store).await.unwrap().tenants().await.unwrap().len(), 2);
    }
}

#[tokio::test]
async fn beside_a_writer_a_copy_is_consistent_or_says_that_it_is_not() {
    // A wrapper that injects faults has no snapshots.
    let plain = || FaultyStore::new(MemoryStore::new(), |_| None);
    for (from, page_rows, expected) in [
        (source().await, 4, Ok(100)),
        (source_in(plain()).await, 100, Ok(100)),
        (source_in(plain()).await, 4, Err(ErrorKind::Inconsistent)),
    ] {
        let to = destination(MemoryStore::new()).await.unwrap();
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

/// What a store holds: its accounts, its notes, and the sizes of its blobs as they read back.
async fn state(db: &Db, blobs: Blobs) -> (Vec<i64>, usize, Vec<u64>) {
    let table = |name| db.scan(runtally_store::Range::prefix(Key::from_bytes([]).with(name)));
    let (space, mut sizes) =
        (BlobSpace::new(db.clone(), blobs, Tenant::new("a").unwrap(), "test"), Vec::new());
    for (digest, _) in space.stored().await.unwrap() {
        sizes.push(space.read(digest, tokio::io::sink()).await.unwrap());
    }
    (table("account").records().await.unwrap(), table("note").entries().await.unwrap().len(), sizes)
}

#[tokio::test]
async fn a_refresh_that_fails_at_any_call_leaves_the_old_copy_or_the_new() {
    let (from, copied) = (source().await, MemoryStore::new());
    Copier::new(from.clone(), destination(copied.clone()).await.unwrap()).run().await.unwrap();
    let old = state(&from.0, from.1.clone()).await;

    let space = &BlobSpace::new(from.0.clone(), from.1.clone(), Tenant::new("a").unwrap(), "test");
    let ((digest, info), upload) =
        (&space.stored().await.unwrap().remove(0), &space.upload(&b"new"[..]).await.unwrap());
    let change = |txn| async move {
        space.release(&txn, *digest, info).await?;
        upload.link(&txn).await?;
        txn.delete(account(5))?;
        // More than one commit makes, with a key and its value on two pages.
        (0..1100_u64).try_for_each(|number| txn.put(&Key::new("note", "a").with(&number), &1))
    };
    from.0.transact(&account(0), change).await.unwrap();
    let (new, mut seen) = (state(&from.0, from.1.clone()).await, Vec::new());

    for fail_at in 0.. {
        let store = Arc::new(MemoryStore::new());
        let rows =
            copied.read(&[runtally_store::Range::all()]).await.unwrap().remove(0).into_entries();
        let batch = rows
            .into_iter()
            .fold(runtally_store::Batch::new(), |all, (key, value)| all.put(key, value));
        assert_eq!(store.commit(batch).await.unwrap(), runtally_store::Outcome::Committed);
        let dying = FaultyStore::new(Arc::clone(&store), move |call| {
            (call.number >= fail_at).then_some(Fault::FailBefore(ErrorKind::Failed))
        });
        let refresh = async { Copier::new(from.clone(), destination(dying).await?).run().await };
        let is_done = refresh.await.is_ok();
        let db = Db::open(Arc::clone(&store)).await.unwrap();
        seen.push(state(&db, Blobs::in_database(db.clone())).await);

        Copier::new(from.clone(), destination(store).await.unwrap()).run().await.unwrap();
        let count = async |table| {
            db.scan(runtally_store::Range::prefix(Key::new(table, "")))
                .entries()
                .await
                .unwrap()
                .len()
        };
        assert_eq!(
            [count("!piece").await, count("!staged").await],
            [1, 0],
            "after a failure at {fail_at}"
        );
        if is_done {
            break;
        }
    }
    seen.dedup();
    assert_eq!(seen, [old, new]);
}
