//! Going on with a run, and branching off one.

use runtally_store::{Txn, UniqueId};
use serde::{Deserialize, Serialize};

use crate::latch::Phase;
use crate::remote::Write;
use crate::row::{Layer, RunRow};
use crate::{Amendment, Change, Error, ErrorKind, Event, NewRun, Origin, Result, Run, RunId};
use crate::{Sight, Start, Tracker};

/// How a run goes on; see [`Tracker::resume`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[must_use]
pub struct Resume {
    from_step: Option<u64>,
    start: Start,
    amendments: Vec<Amendment>,
}

impl Resume {
    /// With all the points that it has.
    pub fn new() -> Self {
        Self::default()
    }

    /// Hides the points beyond `step` that its sealed segments have. They stay readable.
    pub fn from_step(self, step: impl Into<Option<u64>>) -> Self {
        Self { from_step: step.into(), ..self }
    }

    /// Sets the new segment's time and metadata.
    pub fn starting(self, start: Start) -> Self {
        Self { start, ..self }
    }

    /// Makes these amendments too. If one is refused, the run is not resumed.
    pub fn amending(mut self, amendments: impl IntoIterator<Item = Amendment>) -> Self {
        self.amendments.extend(amendments);
        self
    }

    pub(crate) fn without_secrets(self, tracker: &Tracker) -> Self {
        let amendments = tracker.without_secrets(self.amendments);
        Self { start: self.start.without_secrets(tracker), amendments, ..self }
    }
}

/// A run that goes on.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Resumed {
    /// A handle on its open segment.
    pub run: Run,
    /// False if it was open already, and has only been joined.
    pub is_new_segment: bool,
    /// The step that the open segment went on from. It is the one that was asked for, unless that
    /// segment has only been joined.
    pub from_step: Option<u64>,
}

/// Where a new run branches off another; see [`Tracker::fork`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct Fork {
    step: u64,
    attempt: Option<String>,
    amendments: Vec<Amendment>,
}

impl Fork {
    /// With the points up to and including `step`. It has the other run's project, parameters and
    /// tags, and that run's name followed by `@` and the step.
    pub fn at_step(step: u64) -> Self {
        Self { step, attempt: None, amendments: Vec::new() }
    }

    /// Gives it this name instead.
    pub fn named(self, name: impl Into<String>) -> Self {
        self.with(Amendment::Name(name.into()))
    }

    /// Uses this `attempt` instead of a unique one, so that forking again gives the same run.
    pub fn attempt(self, attempt: impl Into<String>) -> Self {
        Self { attempt: Some(attempt.into()), ..self }
    }

    /// Makes its manifest differ from the other run in this way.
    pub fn with(mut self, amendment: Amendment) -> Self {
        self.amendments.push(amendment);
        self
    }
}

impl Tracker {
    /// Makes a run take writes again, and [keeps it alive](Run::keep_alive).
    ///
    /// An open run is joined. A sealed one goes on in a new segment, which names its seal. Any number
    /// of callers may do this at once, and all get the same segment.
    pub async fn resume(&self, id: &RunId, resume: Resume) -> Result<Resumed> {
        let resume = resume.without_secrets(self);
        let (row, is_new_segment) = match self.server() {
            Some(server) => server.write(Write::Resume(id.clone(), resume)).await?,
            None => self.resume_row(id, &resume).await?,
        };
        let run = Run::new(self, &row);
        run.keep_alive();
        let from_step = row.later.last().and_then(crate::Segment::hides_beyond);
        Ok(Resumed { run, is_new_segment, from_step })
    }

    /// The run as it goes on, and whether that took a new segment.
    pub(crate) async fn resume_row(&self, id: &RunId, resume: &Resume) -> Result<(RunRow, bool)> {
        loop {
            let slot = self.db.unique_id();
            let row = self.change(id, |row| self.go_on(row, resume, slot)).await?;
            if row.last().slot == slot {
                return Ok((row, true));
            }
            // An addendum would be sealed under whoever joined it.
            if !self.seal_addendum(&row).await? {
                Run::new(self, &row).beat().await?;
                return Ok((row, false));
            }
        }
    }

    /// Fails as [`resume`](Self::resume) would now, and changes nothing.
    pub async fn check_resume(&self, id: &RunId, resume: &Resume) -> Result<()> {
        let resume = resume.clone().without_secrets(self);
        self.go_on(&mut self.info(id).await?.0, &resume, self.db.unique_id()).map(drop)
    }

    /// Leaves `row` active, in `slot` if that takes a new segment.
    pub(crate) fn go_on(
        &self,
        row: &mut RunRow,
        resume: &Resume,
        slot: UniqueId,
    ) -> Result<Vec<Event>> {
        row.require_undeleted().and(row.require_native())?;
        let (start, mut events) = (resume.start.clone().resolve(self.now()), Vec::new());
        if let Some(manifest) = row.last().successor_manifest(resume.from_step) {
            if row.later.len() + 1 >= RunRow::MAX_SEGMENTS {
                let message = format!(
                    "run {} has {} segments, which is the limit; fork it",
                    row.id(),
                    RunRow::MAX_SEGMENTS
                );
                return Err(Error::new(ErrorKind::InvalidTransition, message));
            }
            let mut segment = NewRun::new(manifest).at(start.at).into_row(self, slot)?.first;
            segment.start = Some(start);
            events.push(self.event(row, Change::resuming_in(&segment)));
            row.later.push(segment);
        } else if row.last().phase() == Phase::Created {
            row.last_mut().start = Some(start);
        }
        events.extend(self.apply(row, &resume.amendments)?);
        Ok(events)
    }

    /// Begins a new run that shows the sealed run `parent` up to a step, without copying it, and
    /// [keeps it alive](Run::keep_alive). Its manifest names the parent's seal.
    pub async fn fork(&self, parent: &RunId, fork: Fork) -> Result<Run> {
        let attempt = fork.attempt.clone().unwrap_or_else(|| self.db.unique_id().to_string());
        let fork =
            Fork { amendments: self.without_secrets(fork.amendments), ..fork }.attempt(attempt);
        let row = match self.server() {
            Some(server) => server.write(Write::Fork(parent.clone(), fork)).await?,
            None => self.fork_row(parent, &fork).await?,
        };
        let run = Run::new(self, &row);
        run.keep_alive();
        Ok(run)
    }

    pub(crate) async fn fork_row(&self, parent: &RunId, fork: &Fork) -> Result<RunRow> {
        self.upgrade().await?;
        let slot = self.db.unique_id();
        let insert = |txn: Txn| async move {
            let parent = self.row(&txn, parent).await?;
            parent.require_undeleted().and(parent.require_native())?;
            let seal = parent.require_sealed()?.tracking_store_hash;
            let origin = Origin { run_id: parent.id().clone(), seal, step: fork.step };
            let mut labels = parent.labels();
            labels.name =
                Some(format!("{}@{}", parent.name().unwrap_or(parent.id().as_str()), fork.step));
            for amendment in &fork.amendments {
                labels.apply(parent.id(), amendment)?;
            }
            let mut manifest = origin.record_in(labels.into_manifest())?;
            if let Some(name) = parent.first.manifest.step_name() {
                manifest = manifest.with("step_name", name);
            }
            let mut row =
                NewRun::new(manifest.with("attempt", fork.attempt.clone())).into_row(self, slot)?;
            row.first.start = Some(Start::new().resolve(row.first.created_at));
            (row.finite_only, row.inherited) = (parent.finite_only, inheritance(&parent, &origin)?);
            self.insert_row(&txn, &row).await.map(|existing| existing.unwrap_or(row))
        };
        self.db.transact(&self.run_key(parent), insert).await
    }
}

/// What a fork at `origin` shows of its `parent`.
pub(crate) fn inheritance(parent: &RunRow, origin: &Origin) -> Result<Vec<Layer>> {
    let then = parent.up_to(origin.seal).ok_or_else(|| {
        Error::corrupt(format!("run {}, which it is a fork of, never had its seal", origin.run_id))
    })?;
    let up_to_the_step = |layer: Layer| Layer { limit: layer.limit.min(origin.step), ..layer };
    Ok(then.layers(Sight::Shown).into_iter().map(up_to_the_step).collect())
}
