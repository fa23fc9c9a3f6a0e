use std::io::{self, Read, Write};
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use runtally_track::{
    Amendment, Artifact, End, MetricBatch, NewArtifact, Point, Points, RunId, RunInfo, Seal,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Runtally;
use crate::Result;
use crate::views::HistoryView;

/// A run in a store. Threads can share it by reference or in an `Arc`.
///
/// Dropping it stores the points that were logged. If this handle began the run and has not ended
/// it, the run then ends as failed. Neither happens if the process exits or aborts without
/// unwinding, which loses about the last second of points.
#[derive(Debug)]
pub struct Run {
    store: Runtally,
    run: runtally_track::Run,
    duty: Mutex<Duty>,
}

/// What is still to be done when a handle is dropped.
#[derive(Debug)]
pub(super) enum Duty {
    Nothing,
    Flush,
    /// End the run as failed.
    End,
    /// Try once more the end that was asked for, rather than call a success a failure.
    Repeat(Box<End>),
}

impl Run {
    pub(super) fn new(store: Runtally, run: runtally_track::Run, duty: Duty) -> Self {
        Self { store, run, duty: Mutex::new(duty) }
    }

    /// The run's id.
    pub fn id(&self) -> &RunId {
        self.run.id()
    }

    /// Logs `value` at `step` of the metric `name`, with the current time. It never waits.
    ///
    /// The point is stored within about a second. While the store fails, points stay in memory and
    /// [`flush`](Self::flush) says why; see [`queue`](runtally_track::Run::queue) for the errors.
    pub fn log(&self, name: &str, step: u64, value: impl Into<f64>) -> Result<()> {
        self.log_point(name, Point::new(step, value.into()))
    }

    /// Like [`log`](Self::log), for a point with its own time or window.
    pub fn log_point(&self, name: &str, point: Point) -> Result<()> {
        Ok(self.run.queue(self.store.0.driver.runtime(), name, point)?)
    }

    /// Stores `batch` durably; see [`runtally_track::Run::log_batch`].
    pub fn log_batch(&self, batch: &mut MetricBatch) -> Result<()> {
        Ok(self.store.block_on(self.run.log_batch(batch))?)
    }

    /// Waits until every point that was logged is durable.
    pub fn flush(&self) -> Result<()> {
        Ok(self.store.block_on(self.run.flush())?)
    }

    /// Stores `content` as an artifact.
    pub fn put_artifact(&self, new: NewArtifact, content: impl Read + Unpin) -> Result<Artifact> {
        Ok(self.store.block_on(self.run.put_artifact(new, Waiting(content)))?)
    }

    /// Writes the artifact that has `text` as its id or its name to `out`, and checks its digest.
    pub fn get_artifact(&self, text: &str, out: impl Write + Unpin) -> Result<Artifact> {
        let id = self.store.block_on(self.run.find_artifact(text))?.id;
        Ok(self.store.block_on(self.run.get_artifact(id, Waiting(out)))?)
    }

    /// The run as it is now.
    pub fn info(&self) -> Result<RunInfo> {
        Ok(self.store.block_on(self.run.info())?)
    }

    /// Makes all of `amendments` or none; see [`runtally_track::Run::amend`].
    pub fn amend(&self, amendments: impl IntoIterator<Item = Amendment>) -> Result<RunInfo> {
        Ok(self.store.block_on(self.run.amend(amendments))?)
    }

    /// Its segments and amendments, in order.
    pub fn history(&self) -> Result<Vec<HistoryView>> {
        self.store.block_on(HistoryView::all(self.run.tracker(), &self.info()?))
    }

    /// The points of a metric, with all that this handle has logged.
    pub fn points(&self, metric: &str) -> Result<Points> {
        self.flush()?;
        Ok(self.store.block_on(self.run.points(metric))?)
    }

    /// Stores the points, closes the run to all writers, and seals it. After an error it can be
    /// called again.
    pub fn end(&self, end: End) -> Result<Seal> {
        *self.duty() = Duty::Repeat(end.clone().into());
        let seal = self.store.block_on(self.run.end(end))?;
        *self.duty() = Duty::Nothing;
        Ok(seal)
    }

    /// Stores the points and leaves the run active, for another process to go on with.
    pub fn detach(self) -> Result<()> {
        *self.duty() = Duty::Flush;
        self.flush()
    }

    /// The same run for async calls, which [`Runtally::block_on`] can wait for.
    pub fn as_async(&self) -> &runtally_track::Run {
        &self.run
    }

    fn duty(&self) -> MutexGuard<'_, Duty> {
        self.duty.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let duty = std::mem::replace(&mut *self.duty(), Duty::Nothing);
        let done = match duty {
            Duty::Nothing => Ok(()),
            Duty::Flush => self.flush(),
            Duty::End => self.end(End::failed()).map(drop),
            Duty::Repeat(end) => self.end(*end).map(drop),
        };
        if let Err(error) = done {
            tracing::warn!(run = %self.id(), code = error.code(), "a dropped run was left unfinished");
        }
    }
}

/// A reader or a writer that simply waits, which is sound because only its owner's thread polls it.
struct Waiting<T>(T);

impl<R: Read + Unpin> AsyncRead for Waiting<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            match self.0.read(out.initialize_unfilled()) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => return Poll::Ready(read.map(|read| out.advance(read))),
            }
        }
    }
}

impl<W: Write + Unpin> AsyncWrite for Waiting<W> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.write_all(bytes).map(|()| bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.flush())
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}
