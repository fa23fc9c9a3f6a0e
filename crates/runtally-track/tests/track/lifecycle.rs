use std::sync::Arc;

use runtally_canon::Digest;
use runtally_store::faults::{Fault, FaultyStore};
use runtally_store::{Blobs, Db, MemoryStore, Tenant};
use runtally_track::{End, ErrorKind, Manifest, NewRun, Operator, Start, Status, Tracker};

use crate::{active_run, batch, tracker_on};

/// Opening a store takes two reads, and opening a run one more.
const CALLS_TO_OPEN: u64 = 3;

#[tokio::test]
async fn a_manifest_makes_one_run_and_an_attempt_makes_another() {
    let tracker = tracker_on(MemoryStore::new()).await;
    let manifest = Manifest::named("a").with_param("lr", 0.1);
    let first = tracker.create(manifest.clone()).await.unwrap();
    assert_eq!(tracker.create(manifest.clone()).await.unwrap().id(), first.id());
    assert_ne!(tracker.begin(manifest).await.unwrap().id(), first.id());

    let other = NewRun::new(Manifest::named("b")).with_id(first.id().clone());
    assert_eq!(tracker.create(other).await.unwrap_err().kind(), ErrorKind::RunConflict);
    assert_eq!(tracker.runs().await.unwrap().runs.len(), 2);
}

#[tokio::test]
async fn a_run_is_found_by_id_then_name_then_prefix() {
    let tracker = tracker_on(MemoryStore::new()).await;
    for (id, name) in [("abc", "twin"), ("abcd", "twin"), ("x/../y", "abcd"), ("z", "ab c")] {
        let new = NewRun::new(Manifest::named(name)).with_id(id.parse().unwrap());
        tracker.create(new).await.unwrap();
    }
    for (text, id) in [("abc", "abc"), ("abcd", "abcd"), ("x/", "x/../y"), ("ab c", "z")] {
        assert_eq!(tracker.resolve(text).await.unwrap().as_str(), id);
    }
    for (text, code) in [("twin", "ambiguous"), ("ab", "ambiguous"), ("", "run_not_found")] {
        assert_eq!(tracker.resolve(text).await.unwrap_err().code(), code);
    }
}

#[tokio::test]
async fn tenants_do_not_see_each_other() {
    let db = Db::open(MemoryStore::new()).await.unwrap();
    let of = |name| Tracker::new(db.clone(), Blobs::memory(), Tenant::new(name).unwrap());
    let run = of("a").begin(Manifest::named("run")).await.unwrap();
    for other in ["ab", "a\0", "a\0\u{1}"].map(of) {
        assert!(other.runs().await.unwrap().runs.is_empty());
        assert_eq!(other.open(run.id()).await.unwrap_err().kind(), ErrorKind::RunNotFound);
    }
}

#[tokio::test]
async fn a_failure_has_the_contracts_record() {
    let tracker = tracker_on(MemoryStore::new()).await;
    let run = tracker.create(Manifest::named("a")).await.unwrap();
    let error = run.log_batch(&mut batch("loss", [(0, 1.0)])).await.unwrap_err();
    let record = error.record().unwrap();
    assert_eq!((record.t, record.failure_code), (2, "run_not_active"));
    assert_eq!(record.failure_operator, Operator::MetricLog);
    assert_eq!(record.replay_token, run.info().await.unwrap().replay_token());
}

#[tokio::test]
async fn a_repeated_end_cannot_add_a_checkpoint() {
    let (_, _, run) = active_run().await;
    run.end(End::success()).await.unwrap();
    let error = run.end(End::success().with_checkpoint(Digest::of_bytes(b"x"))).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidTransition);
}

#[tokio::test]
async fn an_end_cut_short_at_any_call_completes_when_repeated() {
    let at = "2026-03-01".parse().unwrap();
    let mut seals = Vec::new();
    for crash_at in 0.. {
        let store = Arc::new(MemoryStore::new());
        let tracker = tracker_on(Arc::clone(&store)).await;
        let run = tracker.create(NewRun::new(Manifest::named("a")).at(at)).await.unwrap();
        run.start(Start::new()).await.unwrap();
        run.log_batch(&mut batch("loss", (0..100).map(|step| (step, 0.5)))).await.unwrap();

        let dead = Fault::FailBefore(runtally_store::ErrorKind::Failed);
        let dying = FaultyStore::new(store, move |call| {
            (call.number >= crash_at + CALLS_TO_OPEN).then_some(dead)
        });
        let ended =
            tracker_on(dying).await.open(run.id()).await.unwrap().end(End::failed().at(at)).await;

        seals.push(run.end(End::failed().at(at)).await.unwrap());
        assert_eq!(run.info().await.unwrap().status(), Status::Failed);
        assert!(tracker.verify(run.id()).await.unwrap().is_intact());
        if ended.is_ok() {
            break;
        }
    }
    assert!(seals.len() > 5 && seals.iter().all(|seal| *seal == seals[0]));
}

#[tokio::test]
async fn a_write_that_races_with_the_end_is_sealed_or_refused() {
    for head_start in 0..20 {
        let (store, tracker, run) = active_run().await;
        let other = tracker_on(store).await.open(run.id()).await.unwrap();
        let write = async {
            let mut acknowledged = 0;
            while other.log_batch(&mut batch("loss", [(acknowledged, 1.0)])).await.is_ok() {
                acknowledged += 1;
            }
            acknowledged
        };
        let end = async {
            for _ in 0..head_start {
                tokio::task::yield_now().await;
            }
            run.end(End::success()).await.unwrap()
        };
        let (acknowledged, seal) = tokio::join!(write, end);
        assert_eq!(seal.metric_events, acknowledged);
        assert!(tracker.verify(run.id()).await.unwrap().is_intact());
    }
}
