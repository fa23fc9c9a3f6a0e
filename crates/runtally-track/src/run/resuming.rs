//! Going on with a run.

use std::sync::atomic::Ordering;

use runtally_store::{UniqueId, boxed};
use serde::{Deserialize, Serialize};

use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::ResumeRun;
use crate::run::Attempt;
use crate::run::slot_state::Phase;
use crate::{Amendment, Change, Error, ErrorKind, Event, NewRun, Origin, Rank, Result, Run, RunId};
use crate::{Manifest, Start, Tracker};

/// How a run goes on; see [`Tracker::resume`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[must_use]
pub struct Resume {
    from_step: Option<u64>,
    start: Start,
    amendments: Vec<Amendment>,
    rank: Option<Rank>,
    #[serde(default)]
    replaces: bool,
}

impl Resume {
    /// With all the points that it has.
    pub fn new() -> Self {
        Self::default()
    }

    /// Hides the points and the media beyond `step`, which stay readable, and undoes what was done to
    /// summaries by hand there. An open segment, as a killed job leaves one, is sealed first.
    ///
    /// Without a [rank](Self::as_rank), an open segment that went back to this step is only joined.
    pub fn from_step(self, step: impl Into<Option<u64>>) -> Self {
        Self { from_step: step.into(), ..self }
    }

    /// Makes a sealed run show only what the new segment gets, as when its log is read in a new way.
    /// Its earlier seals still give what it had. `manifest` is [what it now says](crate::RunInfo::stated).
    pub fn replacing(self, manifest: &Manifest) -> Self {
        let start = self.start.with_metadata(manifest.as_map().clone());
        Self { replaces: true, from_step: Some(0), start, ..self }
    }

    /// Says which process of its job this is, so that a fellow is told from another attempt.
    pub fn as_rank(self, rank: Rank) -> Self {
        Self { rank: Some(rank), ..self }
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
    /// The step that the open segment went on from, if it went back to one.
    pub from_step: Option<u64>,
}

impl Tracker {
    /// Makes a run take writes again, and [keeps it alive](Run::keep_alive).
    ///
    /// An open run is joined. A sealed one goes on in a new segment, which names its seal. Any number
    /// of callers may do this at once, and all get the same segment.
    #[boxed]
    pub async fn resume(&self, id: &RunId, resume: Resume) -> Result<Resumed> {
        let (is_a_rank, resume) = (resume.rank.is_some(), resume.without_secrets(self));
        let (row, is_new_segment) = ResumeRun { id: id.clone(), resume }.on(self).await?;
        let run = Run::new(self, &row);
        run.0.is_a_rank.store(is_a_rank, Ordering::Relaxed);
        run.keep_alive();
        let from_step = row.later.last().and_then(crate::Segment::hides_beyond);
        Ok(Resumed { run, is_new_segment, from_step })
    }

    /// The run as it goes on, and whether that took a new segment.
    #[boxed]
    pub(crate) async fn resume_row(&self, id: &RunId, resume: &Resume) -> Result<(RunRow, bool)> {
        let mut resume = resume.clone();
        let (mut used, mut undoing) = (None, Vec::new());
        if let Some(step) = resume.from_step {
            let row = self.info(id).await?.0;
            self.seal_addendum(&row).await?;
            let slot = self.slot(row.last().slot);
            let is_used =
                slot.written_at().await?.is_some() || row.summary_rules().has_any_beyond(step);
            (used, undoing) = (is_used.then_some(slot.id), self.undoing_beyond(&row, step).await?);
        }
        loop {
            let slot = self.db.unique_id();
            let go_on = |row: &mut RunRow| match row.step_to_go_back_to(&resume, used) {
                None => self.go_on(row, &resume.clone().from_step(None), slot),
                Some(step) if row.last().phase() == Phase::Active => {
                    self.apply(&mut row.clone(), &resume.amendments)?;
                    let events = self.apply(row, &undoing)?;
                    self.close_as_superseded(row, Some(step)).map(|()| events)
                }
                Some(_) => {
                    let amendments = [&undoing[..], &resume.amendments].concat();
                    self.go_on(row, &Resume { amendments, ..resume.clone() }, slot)
                }
            };
            let row = self.change(id, go_on).await?;
            if row.last().slot == slot {
                return Ok((row, true));
            }
            // An addendum would be sealed under whoever joined it.
            if row.last().phase() == Phase::Active && !self.seal_addendum(&row).await? {
                Run::new(self, &row).beat().await?;
                return Ok((row, false));
            }
            (resume.from_step, resume.rank) = (None, None);
        }
    }

    /// The amendments that take back what was done to summaries by hand beyond `step`.
    pub(super) async fn undoing_beyond(&self, row: &RunRow, step: u64) -> Result<Vec<Amendment>> {
        let rules = row.summary_rules();
        if !rules.has_any_beyond(step) {
            return Ok(Vec::new());
        }
        Ok(rules.undoing_beyond(step, &self.history_back_to(row, step).await?))
    }

    /// The run's history, after that of each run which it was forked from beyond `step`.
    #[boxed]
    async fn history_back_to(&self, row: &RunRow, step: u64) -> Result<Vec<Event>> {
        let mut events = match Origin::of(&row.first.manifest).filter(|it| it.step > step) {
            Some(origin) => match Box::pin(self.row_at(&origin.run_id, origin.seal)).await {
                Err(error) if error.kind() == ErrorKind::RunNotFound => Vec::new(),
                parent => Box::pin(self.history_back_to(&parent?, step)).await?,
            },
            None => Vec::new(),
        };
        let own = self.history_log(row).entries(&self.db).await?.into_iter();
        let len = row.history.map_or(0, |head| head.len);
        events.extend(own.take_while(|it| it.seq < len).map(|it| it.item));
        Ok(events)
    }

    /// Fails as [`resume`](Self::resume) would now, and changes nothing.
    #[boxed]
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
        let from_step = resume.from_step.into_iter().chain(row.last().successors_step()).min();
        if let Some(manifest) = row.last().successor_manifest(from_step, resume.replaces) {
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
}

impl RunRow {
    /// Counts the caller in. The result is `None` if another has gone back for it. `used` is the
    /// slot that had something to hide just before.
    fn step_to_go_back_to(&mut self, resume: &Resume, used: Option<UniqueId>) -> Option<u64> {
        if let Some((rank, attempt)) = resume.rank.as_ref().zip(self.attempt.as_mut())
            && attempt.admits(rank, resume.from_step)
        {
            return None;
        }
        if resume.rank.is_some() || resume.from_step.is_some() {
            let ended = self.segments().filter(|segment| segment.end.is_some()).count();
            let begin = |rank| Attempt::new(rank, resume.from_step, ended).into();
            self.attempt = resume.rank.as_ref().map(begin);
        }
        let (step, last) = (resume.from_step?, self.last());
        let began_at = last.hides_beyond().or_else(|| Some(Origin::of(&last.manifest)?.step));
        let is_there = last.phase() == Phase::Active
            && began_at == Some(step)
            && (resume.rank.is_none() || used != Some(last.slot));
        (!is_there).then_some(step)
    }
}
