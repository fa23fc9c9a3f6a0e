use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally_track::{Manifest, NewArtifact, NewRun, Report, StagedRun, Start, Tracker};
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;
use tracing::Instrument;

use crate::sink::{Attachment, Closing, Event, RunRef, Sink};
use crate::{Discovery, Error, Log, Options, Result, discover, formats};

/// Imports logs with one set of [`Options`]. Clones share their progress.
#[derive(Debug, Clone)]
pub struct Importer {
    /// `None` in a dry run.
    tracker: Option<Tracker>,
    options: Options,
    bytes_read: Arc<AtomicU64>,
}

/// What came of one log.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Imported {
    /// Its runs.
    pub runs: Vec<ImportedRun>,
    /// What was left out or assumed.
    pub notes: Vec<String>,
}

/// One run of a log.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ImportedRun {
    /// Its name.
    pub name: String,
    /// How many metrics have a value.
    pub metrics: usize,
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
    /// `None` if it is not to be stored.
    staged: Option<StagedRun>,
}

impl Importer {
    /// Imports into `tracker`.
    pub fn new(tracker: Tracker, options: Options) -> Self {
        Self { tracker: Some(tracker), ..Self::dry_run(options) }
    }

    /// Reads logs through and stores nothing.
    pub fn dry_run(options: Options) -> Self {
        Self { tracker: None, options, bytes_read: Arc::default() }
    }

    /// How many bytes of logs have been read so far, to be set against their [`Log::size`].
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// The log at `path`, or all the logs in the folder `path`.
    pub async fn find(&self, path: impl AsRef<Path>) -> Result<Discovery> {
        let (path, options) = (path.as_ref().to_owned(), self.options.clone());
        blocking(move || discover::find(&path, &options)).await
    }

    /// Imports one log. After an error no partial run is left.
    pub async fn import(&self, log: &Log) -> Result<Imported> {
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
        let mut sink =
            Sink::new(self.options.clone(), log.format(), Arc::clone(&self.bytes_read), sender);
        let source = log.clone();
        let reader =
            blocking(move || formats::read(&source, &mut sink).map(|()| sink.notes.finish()));

        let mut pending = HashMap::new();
        let stored = self.store(events, &mut pending).await;
        for staged in pending.into_values().filter_map(|unfinished| unfinished.staged) {
            // What cannot be removed stays hidden until collection takes it.
            staged.discard().await.ok();
        }
        let read = reader.await;
        let imported = stored.and_then(|runs| Ok(Imported { runs, notes: read? }));
        imported.map_err(|error| error.at(log.path().display()))
    }

    async fn store(
        &self,
        mut events: mpsc::Receiver<Event>,
        pending: &mut HashMap<RunRef, Pending>,
    ) -> Result<Vec<ImportedRun>> {
        let mut runs = Vec::new();
        while let Some(event) = events.recv().await {
            match event {
                Event::Begin(run, manifest) => {
                    let staged = self.stage(&manifest).await?;
                    pending.insert(run, Pending { manifest, staged });
                }
                Event::Points(run, mut batch) => {
                    if let Some(Pending { staged: Some(staged), .. }) = pending.get(&run) {
                        staged.log_batch(&mut batch).await?;
                    }
                }
                Event::Finish(run, closing) => {
                    if let Some(Pending { staged: Some(staged), .. }) = pending.get(&run) {
                        attach(staged, &closing.attachments).await?;
                    }
                    if let Some(finished) = pending.remove(&run) {
                        runs.push(self.publish(finished, *closing).await?);
                    }
                }
            }
        }
        Ok(runs)
    }

    async fn stage(&self, manifest: &Manifest) -> Result<Option<StagedRun>> {
        let Some(tracker) = &self.tracker else { return Ok(None) };
        Ok(match tracker.try_info(&tracker.id_for(manifest)?).await? {
            Some(_) => None,
            None => Some(tracker.stage().await?),
        })
    }

    async fn publish(
        &self,
        Pending { manifest, staged }: Pending,
        closing: Closing,
    ) -> Result<ImportedRun> {
        let Closing { started_at, ended_at, end, metrics, points, .. } = closing;
        let name = manifest.name().unwrap_or_default().into();
        let Some(tracker) = &self.tracker else {
            return Ok(ImportedRun { name, metrics, points, report: None, is_new: true });
        };
        let (info, is_new) = if let Some(staged) = staged {
            let started_at = started_at.unwrap_or_else(|| tracker.now());
            let end = end.map(|end| end.at(ended_at.unwrap_or(started_at)));
            let (new, start) = (NewRun::new(manifest).at(started_at), Start::new().at(started_at));
            let published = staged.publish(new, start, end).await?;
            (published.run, published.is_new)
        } else {
            (tracker.info(&tracker.id_for(&manifest)?).await?, false)
        };
        Ok(ImportedRun { name, metrics, points, report: Some(tracker.report(info).await?), is_new })
    }
}

async fn attach(staged: &StagedRun, attachments: &[Attachment]) -> Result<()> {
    for attachment in attachments {
        match attachment {
            Attachment::Bytes(name, bytes) => {
                staged.put_artifact(NewArtifact::named(name), &bytes[..]).await?
            }
            Attachment::File(name, file) => {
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
