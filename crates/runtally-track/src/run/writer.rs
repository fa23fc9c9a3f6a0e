//! Logging: buffered for a training loop, or a batch at a time.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::{Error, ErrorKind, MetricBatch, Operator, Point, Result, Run, Series};

const FLUSH_AFTER: Duration = Duration::from_secs(1);
/// A caller that gets this far ahead of the store waits for it.
const MAX_BUFFERED_POINTS: usize = 1 << 18;

#[derive(Debug, Default)]
pub(super) struct Buffer {
    filling: Mutex<Filling>,
    /// Holding this lock is the right to write, which keeps the writes in order. After a failure
    /// the batch has what is still owed to the store.
    sending: tokio::sync::Mutex<MetricBatch>,
}

#[derive(Debug, Default)]
struct Filling {
    batch: MetricBatch,
    timer_is_set: bool,
    /// Why the last timed flush failed, until a caller has been told.
    failure: Option<Error>,
    /// The last flush failed, so the next point has to wait for one that works.
    is_behind: bool,
    is_closed: bool,
}

impl Run {
    /// Logs `value` at `step` of the raw series called `name`, with the current time.
    ///
    /// The point is buffered and stored within about a second; it is durable once
    /// [`flush`](Self::flush) or [`end`](Self::end) returns. If storing fails, the next call
    /// reports it and does not take its own point. Earlier points are kept for the next flush,
    /// unless the run itself refused them.
    pub async fn log(&self, name: &str, step: u64, value: f64) -> Result<()> {
        self.buffer(name, Point::new(step, value), |batch, point| batch.push(name, point)).await
    }

    /// Like [`log`](Self::log), for a labelled series or a point with its own time or window.
    pub async fn log_point(&self, series: &Series, point: Point) -> Result<()> {
        let push = |batch: &mut MetricBatch, point| {
            batch.push_to(series, point);
            Ok(())
        };
        self.buffer(series.name(), point, push).await
    }

    /// Fails as a write would if the run is not active, for a caller that wants to know early.
    pub async fn require_active(&self) -> Result<()> {
        self.info().await?.0.latch().require_active().map_err(self.failed(Operator::MetricLog))
    }

    /// Stores the buffered points, durably.
    pub async fn flush(&self) -> Result<()> {
        self.filling().failure.take().filter(is_final).map_or(Ok(()), Err)?;
        self.send_buffered(&mut *self.0.buffer.sending.lock().await).await
    }

    /// Stores `batch` durably, after any buffered points, and empties it. Points without a time get
    /// the current one.
    ///
    /// Up to 1,024 series and about 400,000 points are one commit. After an error `batch` holds
    /// what may not have been stored; pass it again and nothing is lost, repeated or moved.
    pub async fn log_batch(&self, batch: &mut MetricBatch) -> Result<()> {
        if self.0.finite_only {
            batch.require_finite().map_err(self.failed(Operator::MetricLog))?;
        }
        batch.stamp(self.slot().db().now());
        self.flush().await?;
        batch.send(self.slot()).await.map_err(self.failed(Operator::MetricLog))
    }

    async fn buffer(
        &self,
        name: &str,
        point: Point,
        push: impl FnOnce(&mut MetricBatch, Point) -> Result<()>,
    ) -> Result<()> {
        let failed = self.failed(Operator::MetricLog);
        if self.0.finite_only && !point.value.is_finite() {
            return Err(failed(Error::non_finite(name, &point)));
        }
        let time = point.time.unwrap_or_else(|| self.slot().db().now());
        loop {
            {
                let mut filling = self.filling();
                filling.failure.take().map_or(Ok(()), Err)?;
                if filling.is_closed {
                    let message = format!("run {} has ended and takes nothing more", self.id());
                    return Err(failed(Error::new(ErrorKind::RunNotActive, message)));
                }
                if !filling.is_behind && filling.batch.len() < MAX_BUFFERED_POINTS {
                    push(&mut filling.batch, point.at(time)).map_err(failed)?;
                    if !std::mem::replace(&mut filling.timer_is_set, true) {
                        tokio::spawn(self.clone().flush_later());
                    }
                    return Ok(());
                }
            }
            self.flush().await?;
        }
    }

    async fn flush_later(self) {
        tokio::time::sleep(FLUSH_AFTER).await;
        let mut sending = self.0.buffer.sending.lock().await;
        self.filling().timer_is_set = false;
        if let Err(error) = self.send_buffered(&mut sending).await {
            self.filling().failure = Some(error);
        }
    }

    async fn send_buffered(&self, sending: &mut MetricBatch) -> Result<()> {
        let sent = async {
            sending.send(self.slot()).await?;
            *sending = std::mem::take(&mut self.filling().batch);
            sending.send(self.slot()).await
        };
        let sent = sent.await.map_err(self.failed(Operator::MetricLog));
        if sent.as_ref().is_err_and(is_final) {
            *sending = MetricBatch::new();
        }
        self.filling().is_behind = !sending.is_empty();
        sent
    }

    pub(super) fn close_buffer(&self) {
        self.filling().is_closed = true;
    }

    fn filling(&self) -> MutexGuard<'_, Filling> {
        self.0.buffer.filling.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the run refused the points, so that sending them again is pointless.
fn is_final(error: &Error) -> bool {
    error.store_error().is_none()
}
