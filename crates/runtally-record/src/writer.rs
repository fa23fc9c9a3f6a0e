//! The tasks that store what is pending. Points have their own, so that no file holds them up.

use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use runtally_store::{ErrorClass, Timestamp, compute};
use runtally_track::{Error, ErrorKind, MetricBatch, Result, RunId, Tracker};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::pending::Pending;
use crate::request::Request;
use crate::segment::OwnSegment;
use crate::system::Sampler;

/// With the time that a commit takes, a kill then loses less than a second.
pub(crate) const SEND_EVERY: Duration = Duration::from_millis(400);
const DRAFT_EVERY: Duration = Duration::from_secs(1);
const HANGS_AFTER: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(crate) struct Writer {
    pub(crate) tracker: Tracker,
    pub(crate) id: RunId,
    pub(crate) segment: OwnSegment,
    pub(crate) batch_is_full: Notify,
    pub(crate) has_requests: Notify,
    pending: Mutex<Pending>,
    /// Holding each of these is the right to send. After a failure it has what is still owed.
    points: tokio::sync::Mutex<MetricBatch>,
    request: tokio::sync::Mutex<Option<Request>>,
}

impl Writer {
    pub(crate) fn new(segment: OwnSegment, pending: Pending) -> Self {
        let run = segment.run();
        Self {
            tracker: run.tracker().clone(),
            id: run.id().clone(),
            segment,
            batch_is_full: Notify::new(),
            has_requests: Notify::new(),
            pending: Mutex::new(pending),
            points: tokio::sync::Mutex::default(),
            request: tokio::sync::Mutex::default(),
        }
    }

    pub(crate) fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.tracker.now()
    }

    pub(crate) async fn keep_sending_points(self: Arc<Self>) {
        let mut was_spooling = false;
        loop {
            timeout(SEND_EVERY, self.batch_is_full.notified()).await.ok();
            let mut sending = pin!(self.send_points());
            let sent = if let Ok(sent) = timeout(HANGS_AFTER, &mut sending).await {
                sent
            } else {
                self.pending().tried(Some(&"the store does not answer; is its disk full?"));
                sending.await
            };
            self.pending().tried(sent.as_ref().err().map(|why| why as _));
            let delay = self.tracker.link().and_then(|link| link.delay(&self.id));
            if let Some(why) = delay.as_ref().filter(|_| !was_spooling) {
                self.pending()
                    .warn(format!("points wait on this disk, and are tried again: {why}"));
            }
            was_spooling = delay.is_some();
            if sent.is_err() {
                sleep(SEND_EVERY).await;
            }
        }
    }

    pub(crate) async fn keep_running_requests(self: Arc<Self>) {
        loop {
            self.has_requests.notified().await;
            let Err(why) = self.run_requests().await else { continue };
            self.pending().warn(format!("files and settings wait, and are tried again: {why}"));
            sleep(SEND_EVERY).await;
            while self.run_requests().await.is_err() {
                sleep(SEND_EVERY).await;
            }
        }
    }

    /// The finished file has all of it, so a failure here needs no warning.
    pub(crate) async fn keep_drafting_output(self: Arc<Self>) {
        let mut draft = None;
        loop {
            sleep(DRAFT_EVERY).await;
            self.pending().console.update(&mut draft, || self.segment.run());
            if let Some(draft) = &mut draft
                && draft.store().await.is_err()
            {
                draft.move_to(self.segment.run());
            }
        }
    }

    pub(crate) async fn keep_sampling(
        self: Arc<Self>,
        process: u32,
        member: Option<String>,
        every: Duration,
    ) {
        sleep(every).await;
        let first = compute(usize::MAX, move || Sampler::new(process, member.as_deref())).await;
        let Ok(Some(mut sampler)) = first else { return };
        while let Ok((sample, same)) =
            compute(usize::MAX, move || (sampler.sample(), sampler)).await
        {
            sampler = same;
            self.pending().log_sample(&sample, self.now());
            sleep(every).await;
        }
    }

    pub(crate) async fn send_points(&self) -> Result<()> {
        let mut batch = self.points.lock().await;
        self.send(&mut batch).await?;
        self.pending().hand_over(&mut batch);
        self.send(&mut batch).await
    }

    async fn send(&self, batch: &mut MetricBatch) -> Result<()> {
        if self.pending().redoing.take_need_of_a_segment() {
            // Without one the points are stored all the same, and only a gate is stricter.
            self.segment.run().supersede().await.ok();
        }
        while self.segment.must_repeat(self.segment.run().log_batch(batch).await).await? {}
        self.pending().points_taken = 0;
        Ok(())
    }

    pub(crate) async fn run_requests(&self) -> Result<()> {
        let mut current = self.request.lock().await;
        loop {
            *current = current.take().or_else(|| self.pending().pop_request());
            let Some(request) = &*current else { return Ok(()) };
            match self.segment.must_repeat(request.run(&self.segment.run()).await).await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) if may_pass(&error) => return Err(error),
                Err(error) => self.pending().lose(error),
            }
            *current = None;
        }
    }

    /// How many points and requests have yet to be stored.
    pub(crate) fn backlog(&self) -> (usize, usize) {
        let pending = self.pending();
        (pending.points_taken + pending.points.len(), pending.request_count())
    }
}

/// A disk can be cleared, a server can come back, and a deleted run can be restored.
pub(crate) fn may_pass(error: &Error) -> bool {
    error.class() == ErrorClass::System || error.kind() == ErrorKind::RunDeleted
}
