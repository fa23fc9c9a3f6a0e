use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use runtally_store::faults::{Fault, FaultyStore};
use runtally_store::{
    Batch, Db, Error, ErrorKind, Key, MemoryStore, Range, Result, Store, limits, record,
};

fn counter() -> Key {
    Key::new("counter", "acme")
}

async fn increment(db: &Db) -> Result<u64> {
    db.transact(&counter(), |txn| async move {
        let next = txn.get(&counter()).await?.unwrap_or(0) + 1;
        txn.put(&counter(), &next).map(|()| next)
    })
    .await
}

#[tokio::test(start_paused = true)]
async fn a_transaction_counts_once_whichever_call_fails() {
    for fault in [
        Fault::FailBefore(ErrorKind::Unavailable),
        Fault::FailBefore(ErrorKind::OutcomeUnknown),
        Fault::FailAfter,
        Fault::ArriveLate(Duration::ZERO),
        Fault::ArriveLate(Duration::from_secs(1)),
    ] {
        for n in 0..9 {
            let store = Arc::new(FaultyStore::nth_call(MemoryStore::new(), n, fault));
            let db = Db::open(Arc::clone(&store)).await.unwrap();
            for expected in 1..=5 {
                assert_eq!(increment(&db).await.unwrap(), expected, "{fault:?} on call {n}");
            }
            assert!(store.calls() > n, "the fault was never reached");
            tokio::time::sleep(Duration::from_secs(2)).await;
            assert_eq!(db.get(&counter()).await.unwrap(), Some(5), "{fault:?} on call {n}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_outcome_lost_in_a_long_outage_can_be_learnt_later() {
    for (first, applied) in
        [(Fault::FailAfter, true), (Fault::FailBefore(ErrorKind::OutcomeUnknown), false)]
    {
        let down = Arc::new(AtomicBool::new(false));
        let (outage, mut faults) = (Arc::clone(&down), Some(first));
        let store = FaultyStore::new(MemoryStore::new(), move |call| {
            (call.is_commit && outage.load(Ordering::SeqCst))
                .then(|| faults.take().unwrap_or(Fault::FailBefore(ErrorKind::Unavailable)))
        });
        let db = Db::open(store).await.unwrap();

        down.store(true, Ordering::SeqCst);
        let error = increment(&db).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::OutcomeUnknown);

        down.store(false, Ordering::SeqCst);
        assert_eq!(db.took_effect(&error).await.unwrap(), applied);
        assert_eq!(db.get::<u64>(&counter()).await.unwrap().is_some(), applied);
    }
}

#[tokio::test(start_paused = true)]
async fn concurrent_callers_share_commits() {
    let slow = |_| Some(Fault::Delay(Duration::from_millis(1)));
    let store = Arc::new(FaultyStore::new(MemoryStore::new(), slow));
    let db = Db::open(Arc::clone(&store)).await.unwrap();
    let before = store.calls();

    let counts = join_all((0..100).map(|_| increment(&db))).await;

    assert_eq!(
        counts.into_iter().collect::<Result<Vec<_>>>().unwrap(),
        (1..=100).collect::<Vec<_>>()
    );
    assert_eq!(store.calls() - before, 2, "one read and one commit");
}

#[tokio::test(start_paused = true)]
async fn separate_handles_retry_their_conflicts_and_leave_no_markers() {
    let slow = |_| Some(Fault::Delay(Duration::from_millis(1)));
    let store = Arc::new(FaultyStore::new(MemoryStore::new(), slow));
    join_all((0..8).map(async |_| {
        let db = Db::open(Arc::clone(&store)).await.unwrap();
        for _ in 0..10 {
            increment(&db).await.unwrap();
        }
        db.tidy().await.unwrap();
    }))
    .await;

    let db = Db::open(store).await.unwrap();
    assert_eq!(db.get(&counter()).await.unwrap(), Some(80));
    let rows = db.scan(Range::all().with_max_rows(1)).entries().await.unwrap();
    assert_eq!(
        rows.iter().map(|(key, _)| key.table()).collect::<Vec<_>>(),
        ["!format", "!identity", "counter"]
    );
}

#[tokio::test]
async fn a_member_that_fails_writes_nothing_and_spoils_nothing() {
    let db = Db::open(MemoryStore::new()).await.unwrap();
    let lane = counter();
    let refused = db.transact(&lane, |txn| async move {
        txn.put(&counter(), &1000)?;
        Err::<(), _>(Error::new(ErrorKind::InvalidInput, "no"))
    });
    let oversized = db.transact(&lane, |txn| async move {
        (0..limits::MAX_BATCH_ITEMS as u64).try_for_each(|n| txn.put(&counter().with(&n), &n))
    });

    let (first, refused, oversized, second) =
        tokio::join!(increment(&db), refused, oversized, increment(&db));

    assert_eq!(first.unwrap() + second.unwrap(), 1 + 2);
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(oversized.unwrap_err().kind(), ErrorKind::LimitExceeded);
    assert_eq!(db.scan(Range::prefix(counter())).records::<u64>().await.unwrap(), [2]);
}

#[tokio::test]
async fn a_crowd_too_large_for_one_batch_takes_several() {
    let db = Db::open(MemoryStore::new()).await.unwrap();
    let fill = async |writer: u64| {
        db.transact(&counter(), |txn| async move {
            (0..3000_u64).try_for_each(|n| txn.put(&counter().with(&writer).with(&n), &n))
        })
        .await
    };
    join_all((0..8).map(fill)).await.into_iter().collect::<Result<()>>().unwrap();
    assert_eq!(db.scan(Range::prefix(counter())).entries().await.unwrap().len(), 24_000);
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name_and_left_alone() {
    let store = MemoryStore::new();
    let key = Key::new("!format", "");
    let _ = store
        .commit(Batch::new().put(key.clone(), record::encode(&key, &7).unwrap()))
        .await
        .unwrap();
    let before = store.read(&[Range::all()]).await.unwrap();

    let error = Db::open(store.clone()).await.unwrap_err();

    assert_eq!(error.code(), "unsupported_format");
    assert!(error.to_string().contains("version 7"), "{error}");
    assert_eq!(store.read(&[Range::all()]).await.unwrap(), before);
}

#[tokio::test(start_paused = true)]
async fn a_stale_guess_is_never_returned_or_built_on() {
    let store = Arc::new(MemoryStore::new());
    let (a, b) = (Db::open(Arc::clone(&store)).await.unwrap(), Db::open(store).await.unwrap());
    for round in 0..40 {
        assert_eq!(increment(&a).await.unwrap(), 2 * round + 1);
        assert_eq!(increment(&b).await.unwrap(), 2 * round + 2);
        let seen = a.transact(&counter(), |txn| async move { txn.get(&counter()).await }).await;
        assert_eq!(seen.unwrap(), Some(2 * round + 2));
    }
}
