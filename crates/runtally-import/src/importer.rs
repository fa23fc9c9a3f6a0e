use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use runtally_store::ErrorClass;
use runtally_track::{
    End, Manifest, MetricBatch, NewArtifact, NewRun, Report, RunId, RunInfo, StagedRun, Start,
    Status, Tracker,
};
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;
use tracing::Instrument;

use crate::identity::Identity;
use crate::sink::{Attachment, Closing, Event, POINTS_A_BATCH, RunRef};
use crate::source::Counter;
use crate::{Discovery, Error, LeftOut, Log, Options, Result, Steps, discover, formats};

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
    /// Why other runs of the log could not be imported; see [`Importer::import_each`].
    pub failures: Vec<Error>,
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

    /// Imports one log. After an error no partial run is left, but its other runs may be stored.
    pub async fn import(&self, log: &Log) -> Result<Imported> {
        let imported = self.import_each(log).await?;
        imported.failures.first().cloned().map_or(Ok(imported), Err)
    }

    /// Like [`import`](Self::import), but where a log has several runs, one that is bad is among
    /// the [`failures`](Imported::failures), and the others are the result.
    pub async fn import_each(&self, log: &Log) -> Result<Imported> {
        let span = tracing::info_span!("import", path = ?log.path());
        let imported = self.read_and_store(log).instrument(span.clone()).await?;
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

    async fn read_and_store(&self, log: &Log) -> Result<Imported> {
        let (sender, events) = mpsc::channel(1);
        // Sending fails once the storing task has given up, whose own error is the one reported.
        let send = move |event| {
            sender.blocking_send(event).map_err(|_| Error::malformed("the import was stopped"))
        };
        let (source, options, progress) =
            (log.clone(), self.options.clone(), self.bytes_read.clone());
        let reader = blocking(move || {
            formats::read(&source, &options, progress, POINTS_A_BATCH, Box::new(send))
        });

        let mut pending = HashMap::new();
        let stored = self.store(events, &mut pending).await;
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
                    match self.publish(finished, *closing, &mut imported.notes).await {
                        Ok(run) => imported.runs.push(run),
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
        pending: Pending,
        closing: Closing,
        notes: &mut Vec<String>,
    ) -> Result<ImportedRun> {
        if let Fate::Staged(staged, _) = &pending.fate
            && let Err(error) = attach(staged, &closing.attachments).await
        {
            pending.discard().await;
            return Err(error);
        }
        let Closing { started_at, ended_at, outcome, params, tags, metrics, points, .. } = closing;
        let Pending { manifest, fate } = pending;
        let manifest = params.into_iter().fold(manifest, |all, (key, it)| all.with_param(key, it));
        let manifest = tags.into_iter().fold(manifest, |all, (key, it)| all.with_tag(key, it));
        let (name, params) = (manifest.name().unwrap_or_default().into(), manifest.params().len());
        let run = ImportedRun { name, metrics, params, points, report: None, is_new: true };

        let (tracker, info, is_new) = match (&self.tracker, fate) {
            (Some(tracker), Fate::Known(mut info)) => {
                let stored = tracker.run(&info);
                if let Some(end) = outcome.end().filter(|_| info.status() == Status::Active) {
                    stored.end(ended_at.into_iter().fold(end, End::at)).await?;
                    info = stored.info().await?;
                    notes.push(format!("{} has ended since it was imported", info.label()));
                }
                let counts = [
                    ("its settings", info.manifest().params().len(), params),
                    ("some metrics", stored.summaries().await?.len(), metrics),
                ];
                let lacks = counts.into_iter().filter(|(_, stored, read)| stored < read);
                notes.extend(lacks.map(|(what, ..)| stays_without(info.label(), what)));
                (tracker, info, false)
            }
            (Some(tracker), Fate::Staged(staged, id)) => {
                let started_at = started_at.unwrap_or_else(|| tracker.now());
                let end = outcome.end().map(|end| end.at(ended_at.unwrap_or(started_at)));
                let new = NewRun::new(manifest).with_id(id).at(started_at);
                let published = staged.publish(new, Start::new().at(started_at), end).await?;
                (tracker, published.run, published.is_new)
            }
            _ => return Ok(run),
        };
        let (name, params) = (info.label().into(), info.manifest().params().len());
        Ok(ImportedRun { name, params, is_new, report: Some(tracker.report(info).await?), ..run })
    }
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

async fn attach(staged: &StagedRun, attachments: &[Attachment]) -> Result<()> {
    for attachment in attachments {
        match attachment {
            Attachment::Bytes(name, bytes) => {
                staged.put_artifact(NewArtifact::named(name), &bytes[..]).await?
            }
            Attachment::File(file) => {
                let name = &file.name;
                let content = tokio::fs::File::open(&file.path).await?.take(file.len);
                let put = staged
                    .put_artifact(NewArtifact::named(name).expecting(file.digest), content)
                    .await;
                put.map_err(|error| match error.kind() {
                    runtally_track::ErrorKind::DigestMismatch => Error::malformed(format!(
                        "{name} was rewritten while it was read; try again"
                    )),
                    _ => error.into(),
                })?
            }
        };
    }
    Ok(())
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
