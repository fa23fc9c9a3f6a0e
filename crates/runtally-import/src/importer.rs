use std::collections::HashMap;
use std::ops::ControlFlow::{Break, Continue};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use runtally_redact::Redactor;
use runtally_store::{ErrorClass, boxed};
use runtally_track::{
    ArtifactFilter, Manifest, MetricBatch, NewRun, Report, Resume, RunId, RunInfo, StagedRun,
    Start, Tracker,
};
use tokio::sync::mpsc;
use tracing::Instrument;

use crate::closing::Closing;
use crate::counter::Counter;
use crate::formats::mlflow;
use crate::growth::{Continued, Destination, Grown, end_if_over};
use crate::identity::Identity;
use crate::mirror::Stated;
use crate::reading::{self, Earlier};
use crate::sink::{Event, POINTS_A_BATCH, RunRef};
use crate::{
    Discovery, Error, LeftOut, Log, Options, Reading, Result, Stage, Steps, discover, formats,
};

/// While a log is followed, its run may get so many segments at once, and then each waits longer.
const PROMPT_SEGMENTS: usize = 16;
const WAIT_A_SEGMENT: Duration = Duration::from_secs(10);

/// Imports logs with one set of [`Options`]. Clones share their progress.
#[derive(Debug, Clone)]
pub struct Importer {
    /// `None` in a dry run.
    tracker: Option<Tracker>,
    options: Options,
    bytes_read: Counter,
    /// The runs that were found under an earlier identity, each with the name that its log has.
    recognised: Arc<Mutex<HashMap<RunId, String>>>,
}

/// What came of one log.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Imported {
    /// Its runs.
    pub runs: Vec<ImportedRun>,
    /// What was left out or assumed.
    pub notes: Vec<String>,
    /// Where the steps come from.
    pub steps: Steps,
    /// The columns, keys and files that are not in the runs; up to 50 or so for each reason.
    pub left_out: Vec<LeftOut>,
    /// Why other runs of the log could not be imported.
    pub failures: Vec<Error>,
    /// What [`Importer::import_again`] needs to know of this import.
    pub reading: Reading,
}

/// One run of a log.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ImportedRun {
    /// Its name.
    pub name: String,
    /// How many metrics have a value.
    pub metrics: usize,
    /// How many parameters it has.
    pub params: usize,
    /// How many values were read, repeats included.
    pub points: u64,
    /// The stored run; `None` in a dry run.
    pub report: Option<Report>,
    /// False if it had been imported before, so that nothing changed.
    pub is_new: bool,
    /// Whether it had been imported before, and has now been continued or amended.
    pub is_updated: bool,
}

/// A run between its `Begin` and its `Finish`.
struct Pending {
    manifest: Manifest,
    fate: Fate,
}

enum Fate {
    /// This is a dry run.
    Unstored,
    Known(RunInfo),
    Staged(Box<StagedRun>, RunId),
}

impl Importer {
    /// Imports into `tracker`.
    pub fn new(tracker: Tracker, options: Options) -> Self {
        Self { tracker: Some(tracker), ..Self::dry_run(options) }
    }

    /// Reads logs through and stores nothing.
    pub fn dry_run(options: Options) -> Self {
        Self { tracker: None, options, bytes_read: Counter::default(), recognised: Arc::default() }
    }

    /// How many bytes of logs have been read so far, to be set against their [`Log::size`].
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.get()
    }

    /// The log at `path`, or all the logs in the folder `path`.
    pub async fn find(&self, path: impl AsRef<Path>) -> Result<Discovery> {
        let (path, options) = (path.as_ref().to_owned(), self.options.clone());
        blocking(move || discover::find(&path, &options)).await
    }

    /// Imports one log. No partial run is ever left. Where a log has several runs, one that is bad is
    /// among the [`failures`](Imported::failures), and the others are the result.
    #[boxed]
    pub async fn import(&self, log: &Log) -> Result<Imported> {
        self.import_again(log, Stage::Complete, &[]).await
    }

    /// Like [`import`](Self::import), for a log that is at `stage`, and whose files had those `earlier`
    /// readings. Its runs stay the same runs, whatever its reading has come to be.
    #[boxed]
    pub async fn import_again(
        &self,
        log: &Log,
        stage: Stage,
        earlier: &[Reading],
    ) -> Result<Imported> {
        let (span, mut earlier) =
            (tracing::info_span!("import", path = ?log.path()), Earlier::new(earlier));
        let imported =
            self.read_and_store(log, stage, &mut earlier).instrument(span.clone()).await?;
        if let Some(tracker) = self.tracker.as_ref().filter(|_| imported.failures.is_empty()) {
            earlier.close_the_rest(tracker).await?;
        }
        tracing::info!(
            parent: &span,
            format = ?log.format(),
            runs = imported.runs.len(),
            points = imported.runs.iter().map(|run| run.points).sum::<u64>(),
            is_dry_run = self.tracker.is_none(),
            "imported a log"
        );
        Ok(imported)
    }

    async fn read_and_store(
        &self,
        log: &Log,
        stage: Stage,
        earlier: &mut Earlier<'_>,
    ) -> Result<Imported> {
        let (sender, events) = mpsc::channel(1);
        // Sending fails once the storing task has given up, whose own error is the one reported.
        let send = move |event| {
            sender.blocking_send(event).map_err(|_| Error::malformed("the import was stopped"))
        };
        let (source, options, progress) =
            (log.clone(), self.options.clone(), self.bytes_read.clone());
        let redactor =
            self.tracker.as_ref().map_or_else(Redactor::from_env, |it| it.redactor().clone());
        let reader = blocking(move || {
            formats::read(
                &source,
                (&options, stage),
                &redactor,
                progress,
                POINTS_A_BATCH,
                Box::new(send),
            )
        });

        let mut pending = HashMap::new();
        let stored = self.store(events, &mut pending, stage, earlier).await;
        for unfinished in pending.into_values() {
            unfinished.discard().await;
        }
        let (read, in_log) = (reader.await, |error: Error| error.at(log.path().display()));
        let mut imported = stored.map_err(in_log)?;
        match read {
            Ok(notes) => {
                (imported.steps, imported.left_out) = (notes.steps().clone(), notes.left_out());
                imported.notes.extend(notes.finish());
            }
            Err(error) => imported.failures.push(error),
        }
        imported.failures = imported.failures.into_iter().map(in_log).collect();
        match &imported.failures[..] {
            [only] if imported.runs.is_empty() => Err(only.clone()),
            _ => Ok(imported),
        }
    }

    async fn store(
        &self,
        mut events: mpsc::Receiver<Event>,
        pending: &mut HashMap<RunRef, Pending>,
        stage: Stage,
        earlier: &mut Earlier<'_>,
    ) -> Result<Imported> {
        let mut imported = Imported::default();
        while let Some(event) = events.recv().await {
            match event {
                Event::Begin(run, identity) => {
                    pending.insert(run, self.begin(*identity).await?);
                }
                Event::Points(run, columns) => {
                    if let Some(Pending { fate: Fate::Staged(staged, _), .. }) = pending.get(&run) {
                        let mut batch = MetricBatch::new();
                        for (series, points) in columns {
                            batch.extend(&series, points);
                        }
                        staged.log_batch(&mut batch).await?;
                    }
                }
                Event::Finish(run, closing) => {
                    let Some(finished) = pending.remove(&run) else { continue };
                    let name = finished.manifest.name().unwrap_or_default().to_owned();
                    let closing = closing.at(stage);
                    match self.publish(finished, &closing, earlier, &mut imported.notes).await {
                        Ok(run) => {
                            earlier.take(&run, &closing.sources, &mut imported.reading).await?;
                            imported.runs.push(run);
                        }
                        Err(error) if error.class() == ErrorClass::System => return Err(error),
                        Err(error) => imported.failures.push(error.at(format!("run {name}"))),
                    }
                }
                Event::Failure(error) => imported.failures.push(error),
            }
        }
        Ok(imported)
    }

    async fn begin(&self, identity: Identity) -> Result<Pending> {
        let manifest = identity.with_settings(&identity.manifest);
        let Some(tracker) = &self.tracker else {
            return Ok(Pending { manifest, fate: Fate::Unstored });
        };
        let mut free = None;
        for named in [&identity.manifest].into_iter().chain(&identity.alias) {
            let mut id = tracker.id_for(named)?;
            let mut stored = tracker.try_info(&id).await?;
            if stored.as_ref().is_some_and(|run| !identity.agrees_with(run.manifest())) {
                id = tracker.id_for(&identity.with_settings(named))?;
                stored = tracker.try_info(&id).await?;
            }
            let is_own = free.is_none();
            if let Some(known) =
                stored.filter(|_| self.recognise(&id, &identity.own_name) || is_own)
            {
                return Ok(Pending { manifest, fate: Fate::Known(known) });
            }
            free.get_or_insert(id);
        }
        let id = free.map_or_else(|| tracker.id_for(&manifest), Ok)?;
        Ok(Pending { manifest, fate: Fate::Staged(tracker.stage().await?.into(), id) })
    }

    /// Whether the run `id` can be the one that its log calls `own_name`. Two logs with the same
    /// bytes both fit a run that was stored under `--name` alone, but only one can be it.
    fn recognise(&self, id: &RunId, own_name: &str) -> bool {
        let mut recognised = self.recognised.lock().unwrap_or_else(PoisonError::into_inner);
        recognised.entry(id.clone()).or_insert_with(|| own_name.into()) == own_name
    }

    async fn publish(
        &self,
        Pending { manifest, fate }: Pending,
        closing: &Closing,
        earlier: &Earlier<'_>,
        notes: &mut Vec<String>,
    ) -> Result<ImportedRun> {
        let manifest =
            closing.params.iter().fold(manifest, |all, (key, it)| all.with_param(key, it.clone()));
        let manifest =
            closing.tags.iter().fold(manifest, |all, (key, it)| all.with_tag(key, it.clone()));
        let (name, params) = (manifest.name().unwrap_or_default().into(), manifest.params().len());
        let Closing { metrics, points, .. } = *closing;
        let read = ImportedRun {
            name,
            metrics,
            params,
            points,
            report: None,
            is_new: true,
            is_updated: false,
        };

        let is_mlflows = mlflow::run_id(&manifest).is_some();
        let stated = Stated::new(&manifest, closing.is_deleted);
        let (tracker, (mut run, mut effect)) = match (&self.tracker, fate) {
            (Some(tracker), Fate::Known(run)) => {
                (tracker, revisit(tracker, run, (&read, closing), notes).await?)
            }
            (Some(tracker), Fate::Staged(staged, id)) => (
                tracker,
                Box::pin(store(tracker, *staged, (id, manifest), closing, earlier)).await?,
            ),
            _ => return Ok(read),
        };
        if (is_mlflows || effect == Effect::Continued)
            && let Some(amended) = stated.carry_over(tracker, &run).await?
        {
            (run, effect) = (amended, effect.max(Effect::Amended));
        }
        if run.is_deleted() {
            notes.push(format!("{} is deleted; `run list --deleted` shows it", run.label()));
        }
        Ok(ImportedRun {
            name: run.label().into(),
            params: run.params().len(),
            is_new: effect >= Effect::Amended,
            is_updated: matches!(effect, Effect::Amended | Effect::Continued),
            report: Some(tracker.report(run).await?),
            ..read
        })
    }
}

/// What an import has done to a run, the least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Effect {
    Nothing,
    Amended,
    Continued,
    Created,
}

/// Looks again at a run that was made of the very same bytes.
async fn revisit(
    tracker: &Tracker,
    mut run: RunInfo,
    (read, closing): (&ImportedRun, &Closing),
    notes: &mut Vec<String>,
) -> Result<(RunInfo, Effect)> {
    if end_if_over(&tracker.run(&run), &run, closing).await? {
        run = tracker.info(run.id()).await?;
        notes.push(format!("{} has ended since it was imported", run.label()));
    }
    let counts = [
        ("its settings", run.params().len(), read.params),
        ("some metrics", tracker.summaries(&run).await?.len(), read.metrics),
    ];
    let lacks = counts.into_iter().filter(|(_, stored, read)| stored < read);
    notes.extend(lacks.map(|(what, ..)| stays_without(run.label(), what)));
    if !closing.withheld.is_empty() {
        let stored = tracker.run(&run).artifacts(&ArtifactFilter::all()).await?;
        let kept =
            closing.withheld.iter().filter(|name| stored.iter().any(|it| it.name() == Some(name)));
        notes.extend(kept.map(|name| {
            format!(
                "{} has {name} from an earlier import, secret and all; `run purge` removes the run",
                run.label()
            )
        }));
    }
    Ok((run, Effect::Nothing))
}

/// Makes what was staged a new run, unless it continues one.
async fn store(
    tracker: &Tracker,
    staged: StagedRun,
    (id, manifest): (RunId, Manifest),
    closing: &Closing,
    earlier: &Earlier<'_>,
) -> Result<(RunInfo, Effect)> {
    let fate = async {
        let is_followed = earlier.is_followed();
        let grown = Grown { tracker, staged: &staged, manifest: &manifest, closing, is_followed };
        if let Some(Continued { run, is_changed }) = grown.continue_its_run().await? {
            return Ok(Break((run, if is_changed { Effect::Continued } else { Effect::Nothing })));
        }
        match earlier.misread(tracker, &manifest, &closing.sources).await? {
            Some(run) if closing.attachments.is_empty() && has_to_wait(&run, tracker) => {
                Ok(Break((run, Effect::Nothing)))
            }
            misread => {
                Destination::Staged(&staged).attach(&closing.attachments).await?;
                Ok(Continue(misread))
            }
        }
    };
    match fate.await {
        Ok(Continue(None)) => {}
        Ok(Continue(Some(run))) => {
            return Ok((
                replace(tracker, staged, run, &manifest, closing).await?,
                Effect::Continued,
            ));
        }
        Ok(Break(done)) => {
            staged.discard().await.ok();
            return Ok(done);
        }
        Err(error) => {
            staged.discard().await.ok();
            return Err(error);
        }
    }
    let started_at = closing.started_at.unwrap_or_else(|| tracker.now());
    let end = closing.outcome.end().map(|end| end.at(closing.ended_at.unwrap_or(started_at)));
    let new = NewRun::new(manifest).with_id(id).at(started_at);
    let published = staged.publish(new, Start::new().at(started_at), end).await?;
    Ok((published.run, if published.is_new { Effect::Created } else { Effect::Nothing }))
}

/// A log whose reading changes with every line must not use up its run's segments.
fn has_to_wait(run: &RunInfo, tracker: &Tracker) -> bool {
    let late = u32::try_from(run.segments().count().saturating_sub(PROMPT_SEGMENTS));
    let began = run.segments().last().map_or(run.created_at(), runtally_track::Segment::created_at);
    run.seal().is_none() && tracker.now().since(began) < WAIT_A_SEGMENT * late.unwrap_or(u32::MAX)
}

/// Makes `run` show what was staged, in place of all that it had.
async fn replace(
    tracker: &Tracker,
    staged: StagedRun,
    mut run: RunInfo,
    manifest: &Manifest,
    closing: &Closing,
) -> Result<RunInfo> {
    if run.seal().is_none() {
        tracker.run(&run).end(reading::failed("read_anew")).await?;
        run = tracker.info(run.id()).await?;
    }
    let amendments = Stated::new(manifest, false).anew(tracker, &run).await?;
    let (start, end) = closing.segment_after(&run, tracker);
    let resume = Resume::new().starting(start).replacing(manifest).amending(amendments);
    Ok(staged.with_author(crate::mirror::AUTHOR).continue_run(&run, resume, end).await?)
}

impl Pending {
    async fn discard(self) {
        if let Fate::Staged(staged, _) = self.fate {
            // What cannot be removed stays hidden until collection takes it.
            staged.discard().await.ok();
        }
    }
}

fn stays_without(run: &str, what: &str) -> String {
    format!("{run} was imported before, and stays without {what}; another --name imports it anew")
}

/// Starts `work` on a thread that may block.
fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let task = tokio::task::spawn_blocking(work);
    async {
        task.await
            .unwrap_or_else(|error| Err(Error::malformed(format!("reading stopped: {error}"))))
    }
}
