use runtally_store::Txn;
use tokio::io::AsyncRead;

use crate::latch::{Latch, Owner, Phase};
use crate::remote::Write;
use crate::row::RunRow;
use crate::slot::Slot;
use crate::{Artifact, End, Error, ErrorKind, MetricBatch, NewArtifact, NewRun, Result, Resume};
use crate::{RunId, RunInfo, Start, Tracker};

/// A run that is filled out of sight and then appears whole, or not at all.
///
/// One that is dropped, or whose process dies, stays hidden until collection takes it.
#[derive(Debug)]
pub struct StagedRun(pub(crate) Slot);

/// What came of making a whole run appear at once.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// The run, as it is stored.
    pub run: RunInfo,
    /// False if it was there already. It is then as it was.
    pub is_new: bool,
}

impl Tracker {
    /// Begins a run that nobody sees until it is [published](StagedRun::publish).
    pub async fn stage(&self) -> Result<StagedRun> {
        if let Some(server) = self.server() {
            return Ok(StagedRun(self.slot(server.write(Write::Stage).await?)));
        }
        self.upgrade().await?;
        let (slot, owner) = (self.slot(self.db.unique_id()), Owner::StagedAt(self.db.now()));
        let latch = Latch { phase: Phase::Active, owner, is_deleted: false };
        self.db.get_or_insert(&slot.latch_key(), &latch).await?;
        Ok(StagedRun(slot))
    }
}

impl StagedRun {
    /// The same, with [`author`](Tracker::with_author) recorded for what it creates or amends.
    #[must_use]
    pub fn with_author(self, author: &str) -> Self {
        Self(Slot { tracker: self.0.tracker.with_author(author), ..self.0 })
    }
    /// Like [`Run::log_batch`](crate::Run::log_batch), but a point without a time stays so.
    pub async fn log_batch(&self, batch: &mut MetricBatch) -> Result<()> {
        batch.send(&self.0).await
    }

    /// Like [`Run::put_artifact`](crate::Run::put_artifact).
    pub async fn put_artifact(
        &self,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        self.0.put_artifact(new, content).await
    }

    /// Makes the run visible: sealed if there is an `end`, and active otherwise.
    ///
    /// If the same run was there already, this one is discarded, as it is after an error.
    pub async fn publish(self, new: NewRun, start: Start, end: Option<End>) -> Result<Published> {
        let published = async {
            let (slot, tracker) = (&self.0, &self.0.tracker);
            let start = start.without_secrets(tracker);
            if let Some(server) = tracker.server() {
                let end = end.map(|end| end.resolve(tracker));
                let publish = Write::Publish(slot.id, new.drawn(tracker), start, end);
                let (row, is_new) = server.write(publish).await?;
                return Ok(Published { run: RunInfo(row), is_new });
            }
            let mut row = new.into_row(tracker, slot.id)?;
            row.first.start = Some(start.resolve(tracker.now()));
            self.seal(&mut row, end).await?;
            let row = &row;
            let publish = |txn: Txn| async move {
                slot.require_kept(&txn).await?;
                tracker.insert_row(&txn, row).await
            };
            let existing = slot.db().transact(&slot.latch_key(), publish).await?;
            let (is_new, is_sealed) = (existing.is_none(), row.first.seal.is_some());
            tracing::info!(run = row.id().as_str(), is_new, is_sealed, "published a run");
            Ok(Published { run: RunInfo(existing.unwrap_or_else(|| row.clone()).into()), is_new })
        };
        let published = Box::pin(published).await;
        if !matches!(published, Ok(Published { is_new: true, .. })) {
            // What a failure leaves behind here is hidden, and collection will take it.
            self.discard().await.ok();
        }
        published
    }

    /// Makes what was staged the next segment of the sealed `run`, as [`Tracker::resume`] and then
    /// `end` would, but at once.
    ///
    /// If the run is no longer as it was read, the error is [`RunConflict`](ErrorKind::RunConflict).
    /// After any error this one is discarded.
    pub async fn continue_run(
        self,
        run: &RunInfo,
        resume: Resume,
        end: Option<End>,
    ) -> Result<RunInfo> {
        let continued = async {
            let (slot, tracker, mut row) = (&self.0, &self.0.tracker, (*run.0).clone());
            row.require_sealed()?;
            let resume = resume.without_secrets(tracker);
            if let Some(server) = tracker.server() {
                let (seen, end) = (Box::new(row), end.map(|end| end.resolve(tracker)));
                return server
                    .write(Write::Continue(slot.id, seen, resume, end))
                    .await
                    .map(RunInfo);
            }
            let events = &tracker.go_on(&mut row, &resume, slot.id)?;
            self.seal(&mut row, end).await?;
            let row = &row;
            let publish = |txn: Txn| async move {
                slot.require_kept(&txn).await?;
                if tracker.row(&txn, run.id()).await? != *run.0 {
                    return Err(has_changed(run.id()));
                }
                let mut row = row.clone();
                tracker.record_in(&txn, &mut row, events).await?;
                tracker.save_row(&txn, Some(&run.0), &row).map(|()| RunInfo(row.into()))
            };
            slot.db().transact(&slot.latch_key(), publish).await
        };
        let continued = Box::pin(continued).await;
        if continued.is_err() {
            self.discard().await.ok();
        }
        continued
    }

    /// Seals the last segment of `row`, which is the staged one, if there is an `end`.
    async fn seal(&self, row: &mut RunRow, end: Option<End>) -> Result<()> {
        let (tracker, Some(end)) = (&self.0.tracker, end) else { return Ok(()) };
        row.close(end.resolve(tracker))?;
        // A write whose future was dropped may still be on its way.
        self.0.move_staged(Phase::Sealing).await?;
        row.last_mut().seal = Some(tracker.compute_seal(row.last()).await?);
        row.tally = tracker.tally_if_intact(row).await?;
        Ok(())
    }

    /// What has been staged, in a form that can be read but is no run.
    pub fn preview(&self) -> Result<RunInfo> {
        let row = NewRun::new(crate::Manifest::default()).into_row(&self.0.tracker, self.0.id)?;
        Ok(RunInfo(row.into()))
    }

    #[cfg(feature = "bundle")]
    pub(crate) fn into_slot(self) -> Slot {
        self.0
    }

    /// Removes what was staged. Blobs stay until they are collected.
    pub async fn discard(self) -> Result<()> {
        self.0.discard().await
    }
}

pub(crate) fn has_changed(run: &RunId) -> Error {
    Error::new(ErrorKind::RunConflict, format!("run {run} has changed meanwhile; try again"))
}

impl Slot {
    /// Moves a staged slot on to `phase`. The result is false if it has been published.
    async fn move_staged(&self, phase: Phase) -> Result<bool> {
        let key = &self.latch_key();
        let advance = |txn: Txn| async move {
            let latch = self.latch(&txn).await?;
            let is_staged = matches!(latch.owner, Owner::StagedAt(_));
            if is_staged && latch.phase != Phase::Discarding {
                txn.put(key, &Latch { phase, ..latch })?;
            }
            Ok(is_staged)
        };
        self.db().transact(key, advance).await
    }

    /// Fails if a staged slot has been published, or collection has begun to take it.
    pub(crate) async fn require_kept(&self, txn: &Txn) -> Result<()> {
        match self.latch(txn).await? {
            latch if latch.phase == Phase::Discarding => latch.require_active(),
            Latch { owner: Owner::Run(id), .. } => {
                let message = format!("what was staged belongs to run {id} already");
                Err(Error::new(ErrorKind::RunConflict, message))
            }
            _ => Ok(()),
        }
    }

    /// Deletes a slot, unless it has been published.
    pub(crate) async fn discard(&self) -> Result<()> {
        if let Some(server) = self.tracker.server() {
            return server.write(Write::Discard(self.id)).await;
        }
        if self.move_staged(Phase::Discarding).await? { self.erase().await } else { Ok(()) }
    }
}
