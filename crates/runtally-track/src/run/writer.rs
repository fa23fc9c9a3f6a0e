//! Logging: buffered for a training loop, or a batch at a time.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use runtally_store::{Error as StoreError, ErrorKind as StoreErrorKind, boxed};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::sync::futures::Notified;

use crate::{Error, ErrorKind, MetricBatch, Operator, Point, Result, Run, Series};

const FLUSH_AFTER: Duration = Duration::from_secs(1);
/// So many points are sent at once, while as many again are logged. A caller that gets further
/// ahead of the store waits for it.
const POINTS_A_BUFFER: usize = 1 << 17;
/// A caller that never waits lets other tasks run after so many points, the flushes among them.
const POINTS_A_TURN: usize = 1 << 10;
/// A caller that cannot wait is refused this far ahead, which takes most of a gibibyte.
const MAX_QUEUED_POINTS: usize = 1 << 25;

#[derive(Debug, Default)]
pub(super) struct Buffer {
    filling: Mutex<Filling>,
    /// Holding this lock is the right to write, which keeps the writes in order. After a failure
    /// the batch has what is still owed to the store.
    sending: tokio::sync::Mutex<MetricBatch>,
    /// Told when `filling` is emptied, and when a flush is over.
    emptied: Notify,
}

#[derive(Debug, Default)]
struct Filling {
    batch: MetricBatch,
    planned: Planned,
    /// Why the last timed flush failed, until a caller has been told.
    failure: Option<Error>,
    /// The last flush failed, so the next point has to wait for one that works.
    is_behind: bool,
    /// How many calls of `end` are under way.
    endings: usize,
    is_closed: bool,
}

impl Filling {
    fn takes_points(&self) -> bool {
        !self.is_closed && self.endings == 0
    }
}

/// While this lives the buffer refuses points, so none comes between the last flush and the end.
pub(super) struct Ending<'a>(&'a Run);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.filling().endings -= 1;
    }
}

/// The flushes that tasks are waiting to make.
#[derive(Debug, Default)]
struct Planned {
    timed: bool,
    early: bool,
}

/// Why a point cannot be taken yet.
enum Wait<'a> {
    ForTheStore,
    ForRoom(Notified<'a>),
}

/// The series that a point is for.
#[derive(Clone, Copy)]
enum Target<'a> {
    Name(&'a str),
    Series(&'a Series),
}

impl<'a> Target<'a> {
    fn name(self) -> &'a str {
        match self {
            Self::Name(name) => name,
            Self::Series(series) => series.name(),
        }
    }
}

impl Run {
    /// Logs `value` at `step` of the raw series called `name`, with the current time.
    ///
    /// The point is buffered and stored within about a second; it is durable once
    /// [`flush`](Self::flush) or [`end`](Self::end) returns. If storing fails, the next call
    /// reports it and does not take its own point. Earlier points are kept for the next flush,
    /// unless the run itself refused them.
    pub async fn log(&self, name: &str, step: u64, value: f64) -> Result<()> {
        self.buffer(Target::Name(name), Point::new(step, value)).await
    }

    /// Like [`log`](Self::log), for a labelled series or a point with its own time or window.
    pub async fn log_point(&self, series: &Series, point: Point) -> Result<()> {
        self.buffer(Target::Series(series), point).await
    }

    /// Like [`log`](Self::log), but it never waits, so it can be called outside async code. The
    /// point is stored by a task on `runtime`.
    ///
    /// While the store is slow or failing, points pile up in memory and only
    /// [`flush`](Self::flush) says why. An error here means that the point was not taken: it is
    /// not valid, the run has ended, or 2^25 points are waiting already.
    pub fn queue(&self, runtime: &Handle, name: &str, point: Point) -> Result<()> {
        let point = self.admit(name, point)?;
        let mut filling = self.filling();
        filling.failure.take().filter(is_final).map_or(Ok(()), Err)?;
        if filling.batch.len() >= MAX_QUEUED_POINTS {
            let message = format!("{MAX_QUEUED_POINTS} points are waiting for the store already");
            return Err(StoreError::new(StoreErrorKind::Unavailable, message).into());
        }
        self.push(&mut filling, Target::Name(name), point)?;
        self.plan_flushes(&mut filling, || runtime.clone());
        Ok(())
    }

    #[inline]
    fn plan_flushes(&self, filling: &mut Filling, runtime: impl Fn() -> Handle) {
        if !std::mem::replace(&mut filling.planned.timed, true) {
            runtime().spawn(self.clone().flush_later());
        }
        let is_due = filling.batch.len() >= POINTS_A_BUFFER && !filling.is_behind;
        if is_due && !std::mem::replace(&mut filling.planned.early, true) {
            runtime().spawn(self.clone().flush_early());
        }
    }

    /// Fails as a write would if the run is not active, for a caller that wants to know early.
    #[boxed]
    pub async fn require_active(&self) -> Result<()> {
        let row = self.info().await?.0;
        let segment = self.segment_in(&row)?;
        let slot_state = row.slot_state(if segment.is_superseded() { row.last() } else { segment });
        slot_state.require_active().map_err(self.failed(Operator::MetricLog))
    }

    /// Stores the buffered points, durably.
    #[boxed]
    pub async fn flush(&self) -> Result<()> {
        self.filling().failure.take().filter(is_final).map_or(Ok(()), Err)?;
        self.send_buffered(&mut *self.0.buffer.sending.lock().await).await
    }

    /// Stores `batch` durably, after any buffered points, and empties it. Points without a time get
    /// the current one.
    ///
    /// Up to 32,768 series and about 400,000 points are one commit. After an error `batch` holds
    /// what may not have been stored; pass it again and nothing is lost, repeated or moved.
    #[boxed]
    pub async fn log_batch(&self, batch: &mut MetricBatch) -> Result<()> {
        batch.stamp(self.slot().db().now());
        self.log_batch_as_it_is(batch).await
    }

    /// Like [`log_batch`](Self::log_batch), but a point without a time stays so, as in an import.
    #[boxed]
    pub async fn log_batch_as_it_is(&self, batch: &mut MetricBatch) -> Result<()> {
        if self.0.finite_only {
            batch.require_finite().map_err(self.failed(Operator::MetricLog))?;
        }
        self.flush().await?;
        self.send(batch).await.map_err(self.failed(Operator::MetricLog))
    }

    async fn send(&self, batch: &mut MetricBatch) -> Result<()> {
        loop {
            let run = self.current();
            match batch.send(run.slot()).await {
                Err(refusal) => self.follow(&run, refusal).await?,
                sent => return sent,
            }
        }
    }

    /// Gives the points their times, unless this run refuses one of their values.
    pub(crate) fn admit_batch(&self, batch: &mut MetricBatch) -> Result<()> {
        if self.0.finite_only {
            batch.require_finite().map_err(self.failed(Operator::MetricLog))?;
        }
        batch.stamp(self.slot().db().now());
        Ok(())
    }

    async fn buffer(&self, target: Target<'_>, point: Point) -> Result<()> {
        let point = self.admit(target.name(), point)?;
        loop {
            let wait = {
                let mut filling = self.filling();
                filling.failure.take().map_or(Ok(()), Err)?;
                if filling.is_behind && filling.takes_points() {
                    Wait::ForTheStore
                } else if filling.batch.len() >= POINTS_A_BUFFER && filling.takes_points() {
                    self.plan_flushes(&mut filling, Handle::current);
                    Wait::ForRoom(self.0.buffer.emptied.notified())
                } else {
                    self.push(&mut filling, target, point)?;
                    self.plan_flushes(&mut filling, Handle::current);
                    if filling.batch.len().is_multiple_of(POINTS_A_TURN) {
                        break;
                    }
                    return Ok(());
                }
            };
            match wait {
                Wait::ForTheStore => Box::pin(self.flush()).await?,
                Wait::ForRoom(emptied) => emptied.await,
            }
        }
        tokio::task::yield_now().await;
        Ok(())
    }

    /// The point with its time, unless this run refuses its value.
    #[inline]
    fn admit(&self, name: &str, point: Point) -> Result<Point> {
        if self.0.finite_only && !point.value.is_finite() {
            return Err(self.failed(Operator::MetricLog)(Error::non_finite(name, &point)));
        }
        let time = point.time.unwrap_or_else(|| self.slot().db().now());
        Ok(point.at(time))
    }

    #[inline]
    fn push(&self, filling: &mut Filling, target: Target<'_>, point: Point) -> Result<()> {
        let pushed = match target {
            _ if !filling.takes_points() => {
                let message = format!("run {} has ended and takes nothing more", self.id());
                Err(Error::new(ErrorKind::RunNotActive, message))
            }
            Target::Name(name) => filling.batch.push(name, point),
            Target::Series(series) => {
                filling.batch.push_to(series, point);
                Ok(())
            }
        };
        pushed.map_err(|error| self.failed(Operator::MetricLog)(error))
    }

    async fn flush_later(self) {
        loop {
            tokio::time::sleep(FLUSH_AFTER).await;
            self.flush_unasked(|filling| std::mem::take(&mut filling.planned.timed)).await;
            // The next point, which would plan a flush, may be a long evaluation away.
            let mut filling = self.filling();
            let is_owed = filling.failure.as_ref().is_some_and(may_pass);
            if !is_owed || std::mem::replace(&mut filling.planned.timed, true) {
                return;
            }
        }
    }

    async fn flush_early(self) {
        let is_due = |filling: &mut Filling| {
            filling.planned.early = false;
            filling.batch.len() >= POINTS_A_BUFFER && !filling.is_behind
        };
        self.flush_unasked(is_due).await;
    }

    /// Flushes with nobody waiting, so a failure is kept for the next caller. `on_start` says
    /// whether there is still a reason to.
    async fn flush_unasked(&self, on_start: fn(&mut Filling) -> bool) {
        let mut sending = self.0.buffer.sending.lock().await;
        if !on_start(&mut self.filling()) {
            return;
        }
        match self.send_buffered(&mut sending).await {
            Ok(()) => drop(self.filling().failure.take_if(|error| !is_final(error))),
            Err(error) => {
                tracing::warn!(run = %self.id(), code = error.code(), "points could not be stored");
                self.filling().failure = Some(error);
            }
        }
    }

    async fn send_buffered(&self, sending: &mut MetricBatch) -> Result<()> {
        let sent = async {
            self.send(sending).await?;
            std::mem::swap(sending, &mut self.filling().batch);
            self.0.buffer.emptied.notify_waiters();
            self.send(sending).await
        };
        let sent = sent.await.map_err(self.failed(Operator::MetricLog));
        if sent.as_ref().is_err_and(is_final) {
            *sending = MetricBatch::new();
        }
        self.filling().is_behind = !sending.is_empty();
        self.0.buffer.emptied.notify_waiters();
        sent
    }

    pub(super) fn begin_ending(&self) -> Ending<'_> {
        self.filling().endings += 1;
        Ending(self)
    }

    pub(crate) fn close_buffer(&self) {
        self.filling().is_closed = true;
    }

    pub(super) fn is_closed(&self) -> bool {
        self.filling().is_closed
    }

    fn filling(&self) -> MutexGuard<'_, Filling> {
        self.0.buffer.filling.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the run refused the points, so that sending them again is pointless.
fn is_final(error: &Error) -> bool {
    error.store_error().is_none()
}

/// Whether the store may take the points later.
fn may_pass(error: &Error) -> bool {
    let kind = error.store_error().map(StoreError::kind);
    error.is_retryable() || kind == Some(StoreErrorKind::OutcomeUnknown)
}
