use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use runtally_store::faults::{Fault, FaultyStore};
use runtally_track::{End, ErrorKind, Run};

use crate::{active_run, batch, pairs, tracker_on};

const UP: u8 = 0;
const LOSES_NEXT_ACKNOWLEDGEMENT: u8 = 1;
const DOWN: u8 = 2;

/// A handle on `run` through a store whose state the test sets.
async fn unreliable(store: impl runtally_store::Store, run: &Run) -> (Run, Arc<AtomicU8>) {
    let state = Arc::new(AtomicU8::new(UP));
    let seen = Arc::clone(&state);
    let store = FaultyStore::new(store, move |call| match seen.load(Ordering::SeqCst) {
        LOSES_NEXT_ACKNOWLEDGEMENT if call.is_commit => {
            seen.store(DOWN, Ordering::SeqCst);
            Some(Fault::FailAfter)
        }
        DOWN => Some(Fault::FailBefore(runtally_store::ErrorKind::Unavailable)),
        _ => None,
    });
    (tracker_on(store).await.open(run.id()).await.unwrap(), state)
}

#[tokio::test(start_paused = true)]
async fn buffered_points_are_stored_without_a_flush() {
    let (_, _, run) = active_run().await;
    run.log("loss", 0, 1.0).await.unwrap();
    assert_eq!(run.report().await.unwrap().metric_events, 0);
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(pairs(&run, "loss").await, [(0, 1.0)]);
}

#[tokio::test(start_paused = true)]
async fn a_failed_timed_flush_surfaces_and_loses_nothing() {
    let (store, _, run) = active_run().await;
    let (writer, state) = unreliable(store, &run).await;
    state.store(DOWN, Ordering::SeqCst);
    writer.log("loss", 0, 1.0).await.unwrap();
    tokio::time::sleep(Duration::from_mins(1)).await;
    assert!(writer.log("loss", 1, 2.0).await.unwrap_err().is_retryable());

    state.store(UP, Ordering::SeqCst);
    writer.log("loss", 1, 2.0).await.unwrap();
    writer.end(End::success()).await.unwrap();
    assert_eq!(pairs(&run, "loss").await, [(0, 1.0), (1, 2.0)]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_retried_after_an_unknown_outcome_keeps_its_first_place() {
    let (store, _, run) = active_run().await;
    let (writer, state) = unreliable(store, &run).await;
    let mut first = batch("loss", [(0, 1.0)]);
    state.store(LOSES_NEXT_ACKNOWLEDGEMENT, Ordering::SeqCst);
    assert_eq!(writer.log_batch(&mut first).await.unwrap_err().code(), "outcome_unknown");

    run.log_batch(&mut batch("loss", [(0, 2.0)])).await.unwrap();
    state.store(UP, Ordering::SeqCst);
    writer.log_batch(&mut first).await.unwrap();
    assert_eq!(pairs(&run, "loss").await, [(0, 1.0), (0, 2.0)]);
}

#[tokio::test(start_paused = true)]
async fn points_that_miss_the_end_are_reported() {
    let (_, tracker, run) = active_run().await;
    let late = tracker.open(run.id()).await.unwrap();
    late.log("loss", 0, 1.0).await.unwrap();
    run.end(End::success()).await.unwrap();
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(late.flush().await.unwrap_err().kind(), ErrorKind::RunNotActive);
    assert_eq!(run.log("loss", 1, 1.0).await.unwrap_err().kind(), ErrorKind::RunNotActive);
}

#[tokio::test(start_paused = true)]
async fn a_caller_cannot_get_far_ahead_of_the_store() {
    let (store, _, run) = active_run().await;
    let (writer, state) = unreliable(store, &run).await;
    state.store(DOWN, Ordering::SeqCst);
    let mut taken = 0;
    while writer.log("loss", taken, 1.0).await.is_ok() {
        taken += 1;
    }
    assert_eq!(taken, 1 << 18);
    assert!(writer.log("loss", taken, 1.0).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn points_are_stored_after_an_outage_without_another_call() {
    let (store, _, run) = active_run().await;
    let (writer, state) = unreliable(store, &run).await;
    state.store(DOWN, Ordering::SeqCst);
    writer.log("loss", 0, 1.0).await.unwrap();
    tokio::time::sleep(Duration::from_mins(5)).await;
    state.store(UP, Ordering::SeqCst);
    tokio::time::sleep(Duration::from_mins(1)).await;
    assert_eq!(pairs(&run, "loss").await, [(0, 1.0)]);
    writer.log("loss", 1, 2.0).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_point_is_refused_while_the_run_is_ending_and_taken_if_that_fails() {
    let (store, _, run) = active_run().await;
    let (writer, state) = unreliable(store, &run).await;
    state.store(DOWN, Ordering::SeqCst);
    let (ended, logged) =
        tokio::join!(biased; writer.end(End::success()), writer.log("loss", 0, 1.0));
    assert!(ended.is_err());
    assert_eq!(logged.unwrap_err().kind(), ErrorKind::RunNotActive);

    state.store(UP, Ordering::SeqCst);
    writer.log("loss", 1, 2.0).await.unwrap();
    writer.end(End::success()).await.unwrap();
    assert_eq!(pairs(&run, "loss").await, [(1, 2.0)]);
}
