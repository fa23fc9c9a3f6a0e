use runtally_store::{Range, Txn, UniqueId, boxed, record};
use tokio::io::AsyncRead;

use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::{ContinueRun, Discard, Publish, Stage};
use crate::run::slot::Slot;
use crate::run::slot_state::{Owner, Phase, SlotState};
use crate::table::Table;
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
    #[boxed]
    pub async fn stage(&self) -> Result<StagedRun> {
        Ok(StagedRun(self.slot(Stage {}.on(self).await?)))
    }

    /// The slots that belong to no run: those of imports that are under way or were abandoned.
    #[boxed]
    pub async fn staged_slots(&self) -> Result<Vec<UniqueId>> {
        let states = self.db.scan(Range::prefix(self.table(Table::SlotState))).entries().await?;
        let staged = states.iter().filter(|(key, bytes)| {
            matches!(record::decode(key, bytes), Ok(SlotState { owner: Owner::StagedAt(_), .. }))
        });
        staged.map(|(key, _)| Ok(key.parts()?.unique_id()?)).collect()
    }

    pub(crate) async fn new_staged_slot(&self) -> Result<UniqueId> {
        self.upgrade().await?;
        let (slot, owner) = (self.slot(self.db.unique_id()), Owner::StagedAt(self.db.now()));
        let slot_state = SlotState { phase: Phase::Active, owner, is_deleted: false };
        self.db.get_or_insert(&slot.state_key(), &slot_state).await?;
        Ok(slot.id)
    }
}

impl StagedRun {
    /// The same, with [`author`](Tracker::with_author) recorded for what it creates or amends.
    #[must_use]
    pub fn with_author(self, author: &str) -> Self {
        Self(Slot { tracker: self.0.tracker.with_author(author), ..self.0 })
    }
    /// Like [`Run::log_batch`](crate::Run::log_batch), but a point without a time stays so.
    #[boxed]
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
    #[boxed]
    pub async fn publish(self, new: NewRun, start: Start, end: Option<End>) -> Result<Published> {
        let tracker = &self.0.tracker;
        let (new, start) = (new.drawn(tracker), start.without_secrets(tracker));
        let published = Publish { new, start, end: end.map(|it| it.resolve(tracker)) }.on(&self.0);
        let published =
            published.await.map(|(row, is_new)| Published { run: RunInfo(row.into()), is_new });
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
    #[boxed]
    pub async fn continue_run(
        self,
        run: &RunInfo,
        resume: Resume,
        end: Option<End>,
    ) -> Result<RunInfo> {
        let (tracker, seen) = (&self.0.tracker, run.0.clone());
        let (resume, end) = (resume.without_secrets(tracker), end.map(|it| it.resolve(tracker)));
        let continued = ContinueRun { seen, resume, end }.on(&self.0).await;
        if continued.is_err() {
            self.discard().await.ok();
        }
        continued.map(|row| RunInfo(row.into()))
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
    #[boxed]
    pub async fn discard(self) -> Result<()> {
        Discard {}.on(&self.0).await
    }
}

fn has_changed(run: &RunId) -> Error {
    Error::new(ErrorKind::RunConflict, format!("run {run} has changed meanwhile; try again"))
}

impl Slot {
    /// The run that this staged slot has become, or else the equal one that was there already.
    pub(crate) async fn publish(
        &self,
        new: NewRun,
        start: Start,
        end: Option<End>,
    ) -> Result<(RunRow, bool)> {
        let tracker = &self.tracker;
        let mut row = new.drawn(tracker).into_row(tracker, self.id)?;
        if let Err(refusal) = tracker.staged(self.id).await {
            // A request that is repeated finds the slot published.
            let own = tracker.try_row(row.id()).await?.filter(|it| it.first.slot == self.id);
            return own.map(|row| (*row, true)).ok_or(refusal);
        }
        row.first.start = Some(start.without_secrets(tracker).resolve(tracker.now()));
        self.seal_staged(&mut row, end).await?;
        let new = &row;
        let publish = |txn: Txn| async move {
            self.require_kept(&txn).await?;
            tracker.insert_row(&txn, new).await
        };
        let existing = self.db().transact(&self.state_key(), publish).await?;
        let (is_new, is_sealed) = (existing.is_none(), row.first.seal.is_some());
        tracing::info!(run = row.id().as_str(), is_new, is_sealed, "published a run");
        Ok((existing.unwrap_or(row), is_new))
    }

    /// Makes this staged slot the next segment of the run whose row is still as it was `seen`.
    pub(crate) async fn continue_run(
        &self,
        seen: &RunRow,
        resume: Resume,
        end: Option<End>,
    ) -> Result<RunRow> {
        seen.require_sealed()?;
        let (tracker, id) = (&self.tracker, seen.id());
        let mut row = *tracker.info(id).await?.0;
        // A request that is repeated finds the slot published.
        if row.segments().any(|segment| segment.slot == self.id) {
            return Ok(row);
        }
        if row != *seen {
            return Err(has_changed(id));
        }
        tracker.staged(self.id).await?;
        let events = &tracker.go_on(&mut row, &resume.without_secrets(tracker), self.id)?;
        self.seal_staged(&mut row, end).await?;
        let row = &row;
        let publish = |txn: Txn| async move {
            self.require_kept(&txn).await?;
            if tracker.row(&txn, id).await? != *seen {
                return Err(has_changed(id));
            }
            let mut row = row.clone();
            tracker.record_in(&txn, &mut row, events).await?;
            tracker.save_row(&txn, Some(seen), &row).map(|()| row)
        };
        self.db().transact(&self.state_key(), publish).await
    }

    /// Seals the last segment of `row`, which is this one, if there is an `end`.
    async fn seal_staged(&self, row: &mut RunRow, end: Option<End>) -> Result<()> {
        let (tracker, Some(end)) = (&self.tracker, end) else { return Ok(()) };
        row.close(end.resolve(tracker))?;
        // A write whose future was dropped may still be on its way.
        self.move_staged(Phase::Sealing).await?;
        row.last_mut().seal = Some(tracker.compute_seal(row.last()).await?);
        row.rollup = tracker.rollup_if_intact(row).await?;
        Ok(())
    }
    /// Moves a staged slot on to `phase`. The result is false if it has been published.
    async fn move_staged(&self, phase: Phase) -> Result<bool> {
        let key = &self.state_key();
        let advance = |txn: Txn| async move {
            let slot_state = self.slot_state(&txn).await?;
            let is_staged = matches!(slot_state.owner, Owner::StagedAt(_));
            if is_staged && slot_state.phase != Phase::Discarding {
                txn.put(key, &SlotState { phase, ..slot_state })?;
            }
            Ok(is_staged)
        };
        self.db().transact(key, advance).await
    }

    /// Fails if a staged slot has been published, or collection has begun to take it.
    pub(crate) async fn require_kept(&self, txn: &Txn) -> Result<()> {
        match self.slot_state(txn).await? {
            slot_state if slot_state.phase == Phase::Discarding => slot_state.require_active(),
            SlotState { owner: Owner::Run(id), .. } => {
                let message = format!("what was staged belongs to run {id} already");
                Err(Error::new(ErrorKind::RunConflict, message))
            }
            _ => Ok(()),
        }
    }

    /// Deletes a slot, unless it has been published.
    pub(crate) async fn discard(&self) -> Result<()> {
        if self.move_staged(Phase::Discarding).await? { self.erase().await } else { Ok(()) }
    }
}
