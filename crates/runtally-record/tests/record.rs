//! A recorder under a store that fails, and beside other processes.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use runtally_canon::Map;
use runtally_record::{Existing, Histogram, Item, Media, Opening, Outcome, Recorder, Step};
use runtally_store::faults::{Fault, FaultyStore};
use runtally_store::{Blobs, Db, ErrorKind, MemoryStore, Store, Tenant};
use runtally_track::{Manifest, Status, Tracker};

async fn tracker(store: impl Store) -> Tracker {
    Tracker::new(Db::open(store).await.unwrap(), Blobs::memory(), Tenant::default())
}

fn opening() -> Opening {
    Opening::new(Manifest::default()).with_id("job".parse().unwrap(), Existing::Join)
}

fn log(recorder: &Recorder, step: u32) -> Vec<String> {
    let items = vec![("x".into(), f64::from(step).into())];
    recorder.log(items, Step::at(step.into())).unwrap().warnings
}

/// The steps of `x` as they were written, and how the run stands.
async fn stored(tracker: &Tracker) -> (Vec<u64>, Status) {
    let run = tracker.find("job").await.unwrap();
    assert!(tracker.verify(run.id()).await.unwrap().is_intact());
    (run.points("x").await.unwrap().steps().to_vec(), run.info().await.unwrap().status())
}

#[tokio::test(start_paused = true)]
async fn an_outage_warns_once_and_loses_nothing() {
    let is_down = Arc::new(AtomicBool::new(false));
    let switch = Arc::clone(&is_down);
    let plan = move |_| switch.load(Ordering::Relaxed).then_some(Fault::FailBefore(ErrorKind::Io));
    let tracker = tracker(FaultyStore::new(MemoryStore::new(), plan)).await;
    let recorder = opening().open(&tracker).await.unwrap();

    is_down.store(true, Ordering::Relaxed);
    let mut warnings = Vec::new();
    for step in 0..5 {
        warnings.extend(log(&recorder, step));
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    recorder.log(vec![("say".into(), Item::Media(vec![Media::text("hi")]))], Step::next()).unwrap();
    let unsaved = recorder.finish(Outcome::Success).await.unwrap_err().to_string();
    assert!(unsaved.contains("5 points and 1 files"), "{unsaved}");

    is_down.store(false, Ordering::Relaxed);
    assert_eq!(recorder.finish(Outcome::Success).await.unwrap().unwrap().artifact_count, 1);
    assert_eq!(stored(&tracker).await, (vec![0, 1, 2, 3, 4], Status::Success));
}

#[tokio::test(start_paused = true)]
async fn a_point_is_stored_within_half_a_second_unasked() {
    let tracker = tracker(MemoryStore::new()).await;
    let recorder = opening().open(&tracker).await.unwrap();
    log(&recorder, 7);
    tokio::time::sleep(Duration::from_millis(500)).await;
    assert_eq!(stored(&tracker).await, (vec![7], Status::Active));
}

#[tokio::test]
async fn members_end_in_any_order_and_a_failure_stands() {
    let outcomes = [Outcome::Success, Outcome::Failed(Map::new())];
    for (first, second, has_late_points) in (0..8).map(|it| (it & 1, it >> 1 & 1, it >= 4)) {
        let tracker = tracker(MemoryStore::new()).await;
        let a = opening().open(&tracker).await.unwrap();
        let b = opening().open(&tracker).await.unwrap();
        log(&a, 0);
        a.finish(outcomes[first].clone()).await.unwrap();
        let steps = if has_late_points { vec![0, 1] } else { vec![0] };
        if has_late_points {
            log(&b, 1);
        }
        assert!(b.finish(outcomes[second].clone()).await.unwrap().is_some());
        let status = if first + second == 0 { Status::Success } else { Status::Failed };
        assert_eq!(stored(&tracker).await, (steps, status), "{first} {second}");
    }
}

#[tokio::test]
async fn a_guest_ends_nothing_but_puts_back_an_end_that_it_undid() {
    let tracker = tracker(MemoryStore::new()).await;
    let host = opening().open(&tracker).await.unwrap();
    let visit = async |step| {
        let guest = Opening::new(Manifest::default()).as_a_guest(host.info().id().clone());
        let guest = guest.open(&tracker).await.unwrap();
        log(&guest, step);
        guest.finish(Outcome::Failed(Map::new())).await.unwrap();
        stored(&tracker).await
    };
    assert_eq!(visit(0).await, (vec![0], Status::Active));
    host.finish(Outcome::Success).await.unwrap();
    assert_eq!(visit(1).await, (vec![0, 1], Status::Success));
}

#[test]
fn a_histogram_counts_every_finite_value() {
    let cases: [(&[f64], [u64; 2]); 4] = [
        (&[0.0, 1.0, 2.0, f64::NAN], [1, 2]),
        (&[3.0, 3.0], [0, 2]),
        (&[f64::MIN, f64::MAX], [1, 1]),
        (&[], [0, 0]),
    ];
    for (values, counts) in cases {
        let histogram = Histogram::of(values, 2).unwrap();
        assert_eq!(histogram.counts, counts);
        assert!(histogram.edges.iter().all(|edge| edge.is_finite()));
    }
    assert!(Histogram::of(&[1.0], 0).is_err());
}

#[tokio::test]
async fn a_failure_stands_whichever_member_has_resumed_the_run() {
    let tracker = tracker(MemoryStore::new()).await;
    let open = async || opening().open(&tracker).await.unwrap();
    let (failing, resuming, joining) = (open().await, open().await, open().await);
    failing.finish(Outcome::Failed(Map::new())).await.unwrap();
    log(&resuming, 0);
    resuming.flush().await.unwrap();
    for (step, member) in [(1, joining), (2, resuming)] {
        log(&member, step);
        member.finish(Outcome::Success).await.unwrap();
        assert_eq!(stored(&tracker).await, ((0..=step.into()).collect(), Status::Failed));
    }

    let retry = opening().with_id("job".parse().unwrap(), Existing::Require);
    retry.open(&tracker).await.unwrap().finish(Outcome::Success).await.unwrap();
    assert_eq!(stored(&tracker).await.1, Status::Success);
}

#[tokio::test]
async fn an_end_does_not_depend_on_looking_for_other_failures() {
    let fails_once = Arc::new(AtomicBool::new(false));
    let switch = Arc::clone(&fails_once);
    let fault = Fault::FailBefore(ErrorKind::Io);
    let plan = move |_| switch.swap(false, Ordering::Relaxed).then_some(fault);
    let tracker = tracker(FaultyStore::new(MemoryStore::new(), plan)).await;
    let recorder = opening().open(&tracker).await.unwrap();
    log(&recorder, 0);
    recorder.flush().await.unwrap();

    fails_once.store(true, Ordering::Relaxed);
    recorder.finish(Outcome::Success).await.unwrap();
    assert_eq!(stored(&tracker).await, (vec![0], Status::Success));
}
