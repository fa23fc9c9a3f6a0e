//! Telling a run that is quiet from one whose process is gone.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use runtally_canon::Map;
use runtally_store::{Timestamp, Txn, boxed};

use crate::remote::Operation;
use crate::remote::operations::{Beat, IsLost};
use crate::run::slot::Slot;
use crate::{End, Error, ErrorKind, Result, Run, RunInfo, Segment, Status, Tracker};

const BEAT_EVERY: Duration = Duration::from_secs(30);
const LOST_AFTER: Duration = Duration::from_mins(5);

/// The metadata that a lost run is ended with.
pub(crate) fn lost() -> Map {
    Map::from([("reason".into(), "lost".into())])
}

impl Run {
    /// Says that the run is alive. No seal covers this.
    #[boxed]
    pub async fn beat(&self) -> Result<()> {
        Beat {}.on(self).await
    }

    pub(crate) async fn store_beat(&self) -> Result<()> {
        self.tracker().upgrade().await?;
        match self.beat_in(self.slot()).await {
            Err(refusal) if refusal.kind() == ErrorKind::RunNotActive => {
                let row = self.info().await?.0;
                if !self.segment_in(&row)?.is_superseded() {
                    return Err(refusal);
                }
                // The next segment may be about to open.
                match self.beat_in(&self.tracker().slot(row.last().slot)).await {
                    Err(_) if row.last().is_superseded() => Ok(()),
                    beaten => beaten,
                }
            }
            beaten => beaten,
        }
    }

    async fn beat_in(&self, slot: &Slot) -> Result<()> {
        let beat = |txn: Txn| async move {
            slot.slot_state(&txn).await?.require_active()?;
            Ok::<_, Error>(txn.put(&slot.beat_key(), &slot.db().now())?)
        };
        slot.db().transact(&slot.state_key(), beat).await
    }

    /// [Beats](Self::beat) every 30 seconds, until the run ends or the last clone of this handle is
    /// dropped. A handle that began, started, resumed, forked or restored its run does so already.
    ///
    /// # Panics
    ///
    /// Outside a Tokio runtime.
    pub fn keep_alive(&self) {
        if self.0.is_kept_alive.swap(true, Ordering::Relaxed) {
            return;
        }
        let handle = Arc::downgrade(&self.0);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(BEAT_EVERY).await;
                let Some(run) = handle.upgrade().map(Self).filter(|run| !run.is_closed()) else {
                    return;
                };
                // An outage passes, and a deleted run can be restored.
                match run.beat().await.map_err(|error| error.kind()) {
                    Err(ErrorKind::RunNotActive | ErrorKind::RunNotFound) => return,
                    Err(kind) => {
                        tracing::debug!(run = %run.id(), code = kind.code(), "a beat was missed");
                    }
                    Ok(()) => {}
                }
            }
        });
    }
}

impl Tracker {
    /// Whether `run` is active, but has had no beat and no write for five minutes.
    #[boxed]
    pub async fn is_lost(&self, run: &RunInfo) -> Result<bool> {
        match self.server() {
            _ if run.status() != Status::Active => Ok(false),
            Some(_) => IsLost { id: run.id().clone() }.on(self).await,
            None => self.is_quiet(run.0.last(), LOST_AFTER).await,
        }
    }

    /// Whether `segment` has started, and has had no beat and no write for so long.
    pub(crate) async fn is_quiet(&self, segment: &Segment, time: Duration) -> Result<bool> {
        let (Some(start), now) = (&segment.start, self.now()) else { return Ok(false) };
        let (slot, is_old) = (self.slot(segment.slot), |at: Timestamp| now.since(at) >= time);
        let beat = self.db.get(&slot.beat_key()).await?;
        Ok(is_old(beat.unwrap_or(start.at)) && slot.written_at().await?.is_none_or(is_old))
    }

    /// Ends every run that [is lost](Self::is_lost) as failed, with what it logged, and returns them.
    /// One whose own end was cut short gets that end.
    #[boxed]
    pub async fn end_lost(&self) -> Result<Vec<RunInfo>> {
        let mut ended = Vec::new();
        for info in self.runs().await?.runs {
            ended.extend(self.end_if_lost(&info).await?);
        }
        Ok(ended)
    }

    /// Like [`end_lost`](Self::end_lost), for one run.
    #[boxed]
    pub async fn end_if_lost(&self, info: &RunInfo) -> Result<Option<RunInfo>> {
        if !self.is_lost(info).await? {
            return Ok(None);
        }
        let (run, reason) = (self.run(info), lost());
        let sealed = match info.pending_status() {
            Some(_) => run.seal().await,
            None => {
                run.end(info.0.end_of_addendum().unwrap_or(End::failed().with_metadata(reason)))
                    .await
            }
        };
        match sealed {
            // It was not lost after all, or someone else has seen to it.
            Err(error)
                if matches!(error.kind(), ErrorKind::InvalidTransition | ErrorKind::RunDeleted) =>
            {
                Ok(None)
            }
            Err(error) => Err(error.at(format!("run {}", info.id()))),
            Ok(_) => run.info().await.map(Some),
        }
    }
}
