//! The segment that a recorder writes to, which another process may end at any time.

use std::sync::{Mutex, MutexGuard, PoisonError};

use runtally_canon::Map;
use runtally_track::{End, ErrorKind, Result, Resume, Resumed, Run, RunId, RunInfo};
use runtally_track::{Seal, Status, Tracker};

/// How a job has ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Well.
    Success,
    /// Badly, with this as the end's metadata.
    Failed(Map),
}

impl Outcome {
    fn of(run: &RunInfo) -> Option<Self> {
        match run.pending_status().unwrap_or(run.status()) {
            Status::Success => Some(Self::Success),
            Status::Failed => Some(Self::Failed(run.end_metadata().cloned().unwrap_or_default())),
            _ => None,
        }
    }

    fn is_a_known_failure(&self) -> bool {
        matches!(self, Self::Failed(why) if !End::is_presumed(why))
    }

    fn end(self) -> End {
        match self {
            Self::Success => End::success(),
            Self::Failed(metadata) => End::failed().with_metadata(metadata),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Its outcome is the run's.
    Member,
    /// It only writes to another's run.
    Guest,
}

#[derive(Debug)]
pub(crate) struct OwnSegment {
    role: Role,
    /// How many segments lay behind the run when this recorder came. Their ends are an earlier job's,
    /// unless this is a rank that has started late.
    past_segments: usize,
    state: Mutex<State>,
}

#[derive(Debug, Clone)]
struct State {
    run: Run,
    /// How the run had ended when this recorder last had to resume it.
    earlier: Option<Outcome>,
}

impl OwnSegment {
    pub(crate) fn new(run: Run, info: &RunInfo, role: Role) -> Self {
        let past_segments = info.segments().count().saturating_sub(1);
        Self { role, past_segments, state: Mutex::new(State { run, earlier: None }) }
    }

    pub(crate) fn run(&self) -> Run {
        self.state().run.clone()
    }

    /// Whether the write that gave `result` is to be made again, since the run had ended and has
    /// now been resumed.
    pub(crate) async fn must_repeat(&self, result: Result<()>) -> Result<bool> {
        match result {
            Err(error) if error.kind() == ErrorKind::RunNotActive => {
                self.reopen().await.map(|()| true)
            }
            other => other.map(|()| false),
        }
    }

    /// Ends the run as failed if any of its members has failed. A guest only puts back an end that
    /// it has undone, and otherwise gives `None`.
    pub(crate) async fn end(&self, own: &Outcome) -> Result<Option<Seal>> {
        loop {
            let State { run, earlier } = self.state().clone();
            let outcome = match (self.role, earlier) {
                (Role::Guest, None) => return Ok(None),
                (Role::Guest, Some(earlier)) => earlier,
                (Role::Member, earlier) if *own == Outcome::Success => {
                    let failure = match run.info().await {
                        Ok(info) => self.others_failure(&info),
                        // A server that cannot be read can still get the end from the spool.
                        Err(_) => earlier.filter(Outcome::is_a_known_failure),
                    };
                    failure.unwrap_or(Outcome::Success)
                }
                (Role::Member, _) => own.clone(),
            };
            match run.end(outcome.clone().end()).await {
                Err(error) if error.kind() == ErrorKind::InvalidTransition => {}
                ended => return ended.map(Some),
            }
            let stands = match Outcome::of(&run.info().await?) {
                _ if self.role == Role::Guest => true,
                Some(failure @ Outcome::Failed(_)) => failure.is_a_known_failure(),
                _ => outcome == Outcome::Success,
            };
            if stands {
                return self.seal_of(&run).await;
            }
            self.reopen().await?;
        }
    }

    /// Any member may have resumed the run after it, so this one need not have met that end.
    fn others_failure(&self, run: &RunInfo) -> Option<Outcome> {
        let past = run.segments_of_earlier_attempts().unwrap_or(usize::MAX).min(self.past_segments);
        let failed = run.segments().skip(past).filter(|it| it.status() == Status::Failed);
        let outcomes = failed.filter_map(|it| it.end_metadata().cloned()).map(Outcome::Failed);
        outcomes.filter(Outcome::is_a_known_failure).last()
    }

    /// `None` if another process has gone on with the run, and will seal it.
    async fn seal_of(&self, run: &Run) -> Result<Option<Seal>> {
        let info = run.info().await?;
        if Outcome::of(&info).is_none() {
            return Ok(None);
        }
        run.tracker().run(&info).seal().await.map(Some)
    }

    async fn reopen(&self) -> Result<()> {
        let old = self.run();
        let (resumed, earlier) = resume(old.tracker(), old.id(), Resume::new()).await?;
        let mut state = self.state();
        state.run = resumed.run;
        state.earlier = earlier.or(state.earlier.take());
        Ok(())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Resumes a run that may be in the middle of its end, and says how it had ended.
pub(crate) async fn resume(
    tracker: &Tracker,
    id: &RunId,
    resume: Resume,
) -> Result<(Resumed, Option<Outcome>)> {
    loop {
        let info = tracker.info(id).await?;
        if info.pending_status().is_some() {
            tracker.run(&info).seal().await?;
        }
        match tracker.resume(id, resume.clone()).await {
            Err(error) if error.kind() == ErrorKind::RunNotActive => {}
            Ok(resumed) if resumed.is_new_segment && Outcome::of(&info).is_none() => {
                // It ended between the two calls.
                let segments = resumed.run.info().await?;
                let before = segments.segments().nth_back(1);
                let failed = before.filter(|it| it.status() == Status::Failed);
                let failed = failed.and_then(|it| it.end_metadata().cloned()).map(Outcome::Failed);
                return Ok((resumed, Some(failed.unwrap_or(Outcome::Success))));
            }
            resumed => return Ok((resumed?, Outcome::of(&info))),
        }
    }
}
