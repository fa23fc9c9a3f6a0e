//! Which run a job records, and what is noted about the job.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use runtally_store::boxed;
use runtally_track::{
    Amendment, Error, ErrorKind, Fork, MLFLOW_ID_TAG, Manifest, NewRun, Result, Resume,
};
use runtally_track::{Artifact, ArtifactFilter, Rank, Redoing, Run, RunId, Start, Status, Tracker};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::console::Console;
use crate::pending::Pending;
use crate::recorder::Saved;
use crate::segment::{self, OwnSegment, Role};
use crate::step::Steps;
use crate::summary::Latest;
use crate::writer::Writer;
use crate::{Recorder, auto, request};

/// `run exec` starts its run just after its program.
const HOST_STARTS_WITHIN: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(10);
const MLFLOW_ID_DIGITS: usize = 32;

/// What it means that a run with the given id exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// It is another process of this job if it is open, and a mistake if it has ended.
    Join,
    /// It goes on after its last step.
    Resume,
    /// The same, and it is a mistake if there is none.
    Require,
    /// It is a mistake.
    Refuse,
}

#[derive(Debug, Clone)]
enum Target {
    New,
    Id(RunId, Existing),
    Unfinished(PathBuf),
    Rewound(String, u64),
    Forked(String, u64, Option<RunId>),
    Guest(RunId),
}

/// How a [`Recorder`] is opened. By default it begins a new run.
#[derive(Debug, Clone)]
#[must_use]
pub struct Opening {
    manifest: Manifest,
    target: Target,
    first_step: Option<u64>,
    command: Option<Vec<OsString>>,
    member: Option<String>,
    rank: Rank,
    sampling: Option<(u32, Duration)>,
}

impl Opening {
    /// For a run with `manifest`, with `***` for its secrets. A run that exists is amended by it.
    pub fn new(manifest: Manifest) -> Self {
        let (first_step, command, member, sampling) = Default::default();
        let (target, rank) = (Target::New, Rank::from_env());
        Self { manifest, target, first_step, command, member, rank, sampling }
    }

    /// Records the run with this id. If a run of another project has it, the id is `ID@PROJECT`.
    pub fn with_id(self, id: RunId, existing: Existing) -> Self {
        Self { target: Target::Id(id, existing), ..self }
    }

    /// Resumes the last run of its project that was opened like this, unless that has succeeded. A file
    /// in `folder` names it.
    pub fn resuming_the_unfinished(self, folder: impl Into<PathBuf>) -> Self {
        Self { target: Target::Unfinished(folder.into()), ..self }
    }

    /// Goes on after `step` of the run with this id or name, and hides its later points.
    pub fn rewinding(self, run: impl Into<String>, step: u64) -> Self {
        Self { target: Target::Rewound(run.into(), step), ..self }
    }

    /// Begins a run that shows the one with this id or name up to `step`.
    pub fn forking(self, run: impl Into<String>, step: u64) -> Self {
        Self { target: Target::Forked(run.into(), step, None), ..self }
    }

    /// Like [`forking`](Self::forking), under an id that the ranks and the attempts of a job share.
    pub fn forking_as(self, id: RunId, run: impl Into<String>, step: u64) -> Self {
        Self { target: Target::Forked(run.into(), step, Some(id)), ..self }
    }

    /// Says which process of its job this is, in place of what [the environment](Rank::from_env) says.
    pub fn rank(self, rank: Rank) -> Self {
        Self { rank, ..self }
    }

    /// Writes to a run that another process ends, such as `run exec` or a parent. That keeps the name
    /// and the project that it has.
    pub fn as_a_guest(self, id: RunId) -> Self {
        Self { target: Target::Guest(id), ..self }
    }

    /// Counts steps from here, instead of from where the run has got to.
    pub fn first_step(self, step: impl Into<Option<u64>>) -> Self {
        Self { first_step: step.into(), ..self }
    }

    /// Records this command and the state of the git checkout, as `run exec` does.
    pub fn command(self, command: impl IntoIterator<Item: Into<OsString>>) -> Self {
        Self { command: Some(command.into_iter().map(Into::into).collect()), ..self }
    }

    /// Keeps this process's output and samples apart from the others', under a name such as `rank1`.
    pub fn member(self, name: impl Into<Option<String>>) -> Self {
        Self { member: name.into(), ..self }
    }

    /// Logs what `process` and the machine use, under `system/`, each time that `every` has passed.
    pub fn sampling(self, process: u32, every: Duration) -> Self {
        Self { sampling: Some((process, every)), ..self }
    }

    /// Opens the run. Its tasks run on the caller's runtime.
    #[boxed]
    pub async fn open(self, tracker: &Tracker) -> Result<Recorder> {
        let Self { manifest, target, first_step, command, member, rank, sampling } = self;
        let role = if matches!(target, Target::Guest(_)) { Role::Guest } else { Role::Member };
        let redactor = tracker.redactor().clone().knowing(std::env::vars_os());
        let redactor = redactor.knowing_arguments(command.as_deref().unwrap_or_default());
        let tracker = &tracker.clone().with_redactor(redactor);
        let manifest = match command.filter(|_| role == Role::Member) {
            Some(command) => manifest.with_provenance(command).await?,
            None => manifest,
        };
        let manifest = manifest.without_secrets(tracker.redactor());
        Amendment::all_of(&manifest).iter().try_for_each(Amendment::check)?;
        let resume_file = match &target {
            Target::Unfinished(folder) => Some(auto::file_in(folder, manifest.project())),
            _ => None,
        };
        let (run, is_resumed) = Box::pin(target.open(tracker, &manifest, rank)).await?;
        let info = run.info().await?;
        let series = tracker.summaries(&info).await?;
        let (files, shown) = match target {
            Target::New | Target::Forked(.., None) => Default::default(),
            _ => (
                run.artifacts(&ArtifactFilter::all().with_superseded()).await?,
                run.artifacts(&ArtifactFilter::all().name_prefix("media/")).await?,
            ),
        };
        let used = series.iter().map(|it| it.summary.last_step);
        let used = used.chain(shown.iter().filter_map(Artifact::step));
        let after_the_last = used.max().map(|last| last.saturating_add(1));
        let steps =
            Steps::starting_at(first_step.or(target.first_step()).or(after_the_last).unwrap_or(0));
        // Another process of the same attempt repeats steps as a matter of course.
        let is_a_fellow = member.is_some() || first_step.is_some() || target.first_step() > Some(0);
        let redoing = if is_a_fellow || series.is_empty() {
            Redoing::default()
        } else {
            run.redoing().await?
        };
        let console = Console::new(member.as_deref());
        let pending = Pending::new(steps, Latest::of(&info, &series), redoing, console);
        let writer = Arc::new(Writer::new(OwnSegment::new(run, &info, role), pending));

        let mut tasks = JoinSet::new();
        tasks.spawn(Arc::clone(&writer).keep_sending_points());
        tasks.spawn(Arc::clone(&writer).keep_running_requests());
        tasks.spawn(Arc::clone(&writer).keep_drafting_output());
        if let Some((process, every)) = sampling {
            tasks.spawn(Arc::clone(&writer).keep_sampling(process, member, every));
        }
        Ok(Recorder {
            writer,
            info,
            is_resumed,
            saved: Mutex::new(Saved::after(&files)),
            resume_file,
            _tasks: tasks,
        })
    }
}

impl Target {
    fn first_step(&self) -> Option<u64> {
        match self {
            Self::Id(_, Existing::Join) => Some(0),
            Self::Rewound(_, step) | Self::Forked(_, step, _) => Some(step.saturating_add(1)),
            Self::New | Self::Id(..) | Self::Unfinished(_) | Self::Guest(_) => None,
        }
    }

    /// The run, and whether it was there before.
    async fn open(
        &self,
        tracker: &Tracker,
        manifest: &Manifest,
        rank: Rank,
    ) -> Result<(Run, bool)> {
        let resume = Resume::new().as_rank(rank);
        match self {
            Self::New => Ok((tracker.begin(manifest.clone()).await?, false)),
            Self::Id(id, existing) => {
                let imported = imported_as(tracker, id).await;
                let id =
                    within_its_project(tracker, imported.as_ref().unwrap_or(id), manifest).await?;
                by_id(tracker, &id, *existing, resume, manifest).await
            }
            Self::Unfinished(folder) => {
                let file = auto::file_in(folder, manifest.project());
                let new = tracker.id_for(&tracker.attempt(manifest.clone()))?;
                let id =
                    runtally_store::compute(usize::MAX, move || auto::claim(&file, &new)).await??;
                by_id(tracker, &id, Existing::Resume, resume, manifest).await
            }
            Self::Rewound(run, step) => {
                let id =
                    within_its_project(tracker, &tracker.resolve(run).await?, manifest).await?;
                Ok((go_on(tracker, &id, resume.from_step(*step), manifest).await?, true))
            }
            Self::Forked(run, step, id) => {
                let parent = tracker.resolve(run).await?;
                let Some(id) = id.as_ref().filter(|id| **id != parent) else {
                    return Ok((
                        fork(tracker, &parent, Fork::at_step(*step), manifest).await?,
                        false,
                    ));
                };
                if tracker.try_info(id).await?.is_none() {
                    let new = Fork::at_step(*step).with_id(id.clone());
                    match fork(tracker, &parent, new, manifest).await {
                        Err(error) if error.kind() == ErrorKind::RunConflict => {}
                        forked => drop(forked?),
                    }
                }
                let origin = tracker.info(id).await?.origin();
                if origin.is_none_or(|it| (&it.run_id, it.step) != (&parent, *step)) {
                    return Err(exists_already(id));
                }
                Ok((go_on(tracker, id, resume.from_step(*step), manifest).await?, false))
            }
            Self::Guest(id) => {
                let is_resumed = std::env::var_os(runtally_track::RESUMED_VARIABLE).is_some();
                Ok((visit(tracker, id, manifest).await?, is_resumed))
            }
        }
    }
}

/// A fork names a seal, and a job that was killed has left none.
async fn fork(tracker: &Tracker, parent: &RunId, fork: Fork, manifest: &Manifest) -> Result<Run> {
    let info = tracker.info(parent).await?;
    tracker.close_addendum(&info).await?;
    let is_open =
        info.standing().status() == Status::Active && tracker.end_if_lost(&info).await?.is_none();
    let seal = if is_open { Some(tracker.run(&info).supersede().await?) } else { None };
    let replacing = Amendment::all_of(manifest).into_iter().map(request::replacing);
    tracker.fork(parent, replacing.fold(fork.at_seal(seal), Fork::with)).await
}

fn exists_already(id: &RunId) -> Error {
    let message = format!("run {id} exists already; resume it, or choose another id");
    Error::reported(ErrorKind::RunConflict.code(), message)
}

/// The run that had `id` in MLflow, which a new run with that id would hide. A store that fails here
/// gets to say so when the run is opened.
async fn imported_as(tracker: &Tracker, id: &RunId) -> Option<RunId> {
    let id = id.as_str();
    if id.len() != MLFLOW_ID_DIGITS || !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return None;
    }
    let run = tracker.info(&tracker.resolve(id).await.ok()?).await.ok()?;
    (run.tag(MLFLOW_ID_TAG)?.as_str() == Some(id)).then(|| run.id().clone())
}

/// An id that is given with a project never takes over a run of another.
async fn within_its_project(tracker: &Tracker, id: &RunId, manifest: &Manifest) -> Result<RunId> {
    let Some(project) = manifest.project() else { return Ok(id.clone()) };
    let qualified = format!("{id}@{project}").parse::<RunId>();
    if let Ok(qualified) = &qualified
        && tracker.try_info(qualified).await?.is_some()
    {
        return Ok(qualified.clone());
    }
    let is_anothers = tracker.try_info(id).await?.is_some_and(|run| {
        let own = [run.project(), run.manifest().project()];
        own[0].is_some() && !own.contains(&Some(project))
    });
    if is_anothers { qualified } else { Ok(id.clone()) }
}

async fn by_id(
    tracker: &Tracker,
    id: &RunId,
    existing: Existing,
    resume: Resume,
    manifest: &Manifest,
) -> Result<(Run, bool)> {
    if existing != Existing::Require {
        let new = NewRun::attempt(manifest.clone()).with_id(id.clone());
        match tracker.create_started(new, Start::new()).await {
            Err(error) if error.kind() == ErrorKind::RunConflict => {}
            Err(error) => return Err(error),
            // Joining it records this rank, so that the later ones know it for their own job.
            Ok(_) => return Ok((segment::resume(tracker, id, resume).await?.0.run, false)),
        }
    }
    let has_ended = tracker.info(id).await?.ended_at().is_some();
    if existing == Existing::Refuse || (existing == Existing::Join && has_ended) {
        return Err(exists_already(id));
    }
    Ok((go_on(tracker, id, resume, manifest).await?, existing != Existing::Join))
}

async fn go_on(tracker: &Tracker, id: &RunId, resume: Resume, now: &Manifest) -> Result<Run> {
    let mut about_the_job = now.as_map().clone();
    about_the_job.retain(|key, _| !["name", "project", "params", "tags"].contains(&key.as_str()));
    let resume = resume.starting(Start::new().with_metadata(about_the_job));
    let run = segment::resume(tracker, id, resume).await?.0.run;
    request::amend(&run, &Amendment::all_of(now)).await?;
    Ok(run)
}

async fn visit(tracker: &Tracker, id: &RunId, manifest: &Manifest) -> Result<Run> {
    let deadline = Instant::now() + HOST_STARTS_WITHIN;
    let info = loop {
        match tracker.info(id).await {
            Ok(info) if info.started_at().is_some() => break info,
            Err(error) if error.kind() != ErrorKind::RunNotFound => return Err(error),
            late if Instant::now() >= deadline => break late?,
            _ => sleep(LOOK_EVERY).await,
        }
    };
    let mut amendments = Amendment::all_of(manifest);
    amendments.retain(|amendment| match amendment {
        Amendment::Name(_) => info.name().is_none(),
        Amendment::Project(_) => info.project().is_none(),
        _ => true,
    });
    let run = tracker.run(&info);
    if !amendments.is_empty() {
        request::amend(&run, &amendments).await?;
    }
    Ok(run)
}
