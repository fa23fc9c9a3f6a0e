//! Continuing the run of a log that has grown.
//!
//! The whole log is staged like any other. It is an earlier run's if it was read in the same way under
//! the same name, and still has all of that run's parameters and points. Only the rest is added.

use std::collections::HashSet;

use runtally_canon::{Map, Value, cbor};
use runtally_store::compute;
use runtally_track::{
    Artifact, ArtifactFilter, Columns, End, ErrorKind, MLFLOW_ID_TAG, Manifest, MetricBatch,
    Points, Resume, Run, RunInfo, Series, StagedRun, Start, Tracker, Visibility,
};

use crate::Result;
use crate::closing::{Attachment, Closing, MLFLOW_SOURCE};
use crate::formats::mlflow;
use crate::identity::{self, IMPORT_KEY};
use crate::sink::POINTS_A_BATCH;

/// A log that has been staged, and that no run has the id of.
pub(crate) struct Grown<'a> {
    pub(crate) tracker: &'a Tracker,
    pub(crate) staged: &'a StagedRun,
    /// What it would be published with.
    pub(crate) manifest: &'a Manifest,
    pub(crate) closing: &'a Closing,
    /// Whether its files are stored when they have grown by no point, too.
    pub(crate) is_followed: bool,
}

/// The earlier run of a log.
pub(crate) struct Continued {
    pub(crate) run: RunInfo,
    pub(crate) is_changed: bool,
}

impl Grown<'_> {
    /// Adds what is new to the log's earlier run, if it has one.
    pub(crate) async fn continue_its_run(&self) -> Result<Option<Continued>> {
        for candidate in self.candidates().await? {
            let mut run = candidate;
            loop {
                match self.continue_run(&run).await {
                    Ok(None) => break,
                    Err(error) if is_overtaken(&error) => run = self.tracker.info(run.id()).await?,
                    continued => return continued,
                }
            }
        }
        Ok(None)
    }

    /// The newest first.
    async fn candidates(&self) -> Result<Vec<RunInfo>> {
        let name = self.manifest.name().unwrap_or_default();
        let mut runs = self.tracker.created_as(name).await?;
        // One whose log was read anew may have got its name only then.
        let renamed = self.tracker.named(name).await?.into_iter();
        runs.extend(renamed.filter(|run| run.manifest().name() != Some(name)));
        runs.retain(|run| run.stated().name() == Some(name));
        if let Some(id) = mlflow::run_id(self.manifest) {
            runs.retain(|run| mlflow::run_id(run.manifest()) == Some(id));
            runs.extend(self.renamed_in_mlflow(id).await?);
        } else {
            let has = |(key, stored): (&String, &Value)| {
                let now = self.manifest.params().get(key);
                now.is_some_and(|now| self.tracker.redactor().stands_for(key, stored, now))
            };
            runs.retain(|run| run.stated().params().iter().all(has));
        }
        runs.retain(|run| identity::is_read_alike(&run.stated(), self.manifest));
        runs.sort_by_key(|run| std::cmp::Reverse(run.ended_at().unwrap_or(self.tracker.now())));
        Ok(runs)
    }

    async fn renamed_in_mlflow(&self, id: &Value) -> Result<Vec<RunInfo>> {
        if !mlflow::has_its_own_name(self.manifest) {
            return Ok(Vec::new());
        }
        let mut runs = self.tracker.tagged(MLFLOW_ID_TAG, id).await?;
        runs.retain(|run| {
            let stored = run.manifest();
            mlflow::run_id(stored) == Some(id)
                && mlflow::has_its_own_name(stored)
                && stored.name() != self.manifest.name()
        });
        Ok(runs)
    }

    async fn continue_run(&self, run: &RunInfo) -> Result<Option<Continued>> {
        let Some(new_points) = self.count_new_points(run).await? else { return Ok(None) };
        let stored = self.tracker.run(run).artifacts(&ArtifactFilter::all()).await?;
        let files = self.closing.lacking_in(&stored);
        let is_longer = |file: &Attachment| {
            stored.iter().any(|it| it.name() == Some(file.identity().0) && it.size < file.len())
        };

        let is_mlflows = mlflow::run_id(self.manifest).is_some();
        let has_other_outcome = !self.closing.is_growing
            && !self.closing.outcome.is(run.status())
            && is_last_segment_imported(run);
        let has_news = new_points > 0
            || has_other_outcome
            || (self.is_followed && files.iter().any(is_longer))
            || (self.closing.is_growing && run.seal().is_none() && !files.is_empty())
            || (is_mlflows && files.iter().any(|file| file.identity().0 != MLFLOW_SOURCE));
        if !has_news || run.is_deleted() {
            // The same points in other bytes are another log, unless that is this one after it grew.
            let is_its_run =
                has_news || is_mlflows || files.is_empty() || files.iter().any(is_longer);
            return Ok(is_its_run.then(|| Continued { run: run.clone(), is_changed: false }));
        }
        let run = match run.seal() {
            Some(_) => self.add_segment(run, &files).await?,
            None => self.add_to_open(run, &files).await?,
        };
        Ok(Some(Continued { run, is_changed: true }))
    }

    /// The result is `None` if `run` has a point that the log lacks.
    async fn count_new_points(&self, run: &RunInfo) -> Result<Option<usize>> {
        let (logged, mut count) = (self.series_of(&self.staged.preview()?).await?, 0);
        if !self.series_of(run).await?.iter().all(|series| logged.binary_search(series).is_ok()) {
            return Ok(None);
        }
        for series in &logged {
            let Some(new) = self.new_points(run, series).await? else { return Ok(None) };
            count += new.len();
        }
        Ok(Some(count))
    }

    async fn add_segment(&self, run: &RunInfo, files: &[Attachment]) -> Result<RunInfo> {
        let rest = self.tracker.stage().await?;
        if let Err(error) = self.fill(Destination::Staged(&rest), run, files).await {
            rest.discard().await.ok();
            return Err(error);
        }
        let import = self.manifest.as_map().get(IMPORT_KEY).cloned().unwrap_or_default();
        let (start, end) = self.closing.segment_after(run, self.tracker);
        let start = start.with_metadata(Map::from([(IMPORT_KEY.into(), import)]));
        Ok(rest.continue_run(run, Resume::new().starting(start), end).await?)
    }

    /// This takes several commits. If it is cut short, the next import adds what is still missing.
    async fn add_to_open(&self, info: &RunInfo, files: &[Attachment]) -> Result<RunInfo> {
        let run = self.tracker.run(info);
        self.fill(Destination::Open(&run), info, files).await?;
        end_if_over(&run, info, self.closing).await?;
        Ok(run.info().await?)
    }

    async fn fill(
        &self,
        destination: Destination<'_>,
        run: &RunInfo,
        files: &[Attachment],
    ) -> Result<()> {
        let mut batch = MetricBatch::new();
        for series in self.series_of(&self.staged.preview()?).await? {
            batch.extend(&series, self.new_points(run, &series).await?.unwrap_or_default());
            if batch.len() >= POINTS_A_BATCH {
                destination.log(&mut batch).await?;
            }
        }
        destination.log(&mut batch).await?;
        destination.attach(files).await
    }

    async fn series_of(&self, run: &RunInfo) -> Result<Vec<Series>> {
        Ok(self.tracker.summaries(run).await?.into_iter().map(|it| it.series).collect())
    }

    async fn new_points(&self, run: &RunInfo, series: &Series) -> Result<Option<Points>> {
        let (preview, name) = (self.staged.preview()?, series.name());
        let logged = self.tracker.packed(&preview, name, 0..=u64::MAX, Visibility::Hidden).await?;
        let stored = match self.tracker.packed(run, name, 0..=u64::MAX, Visibility::Hidden).await {
            Err(error) if error.kind() == ErrorKind::MetricNotFound => None,
            stored => Some(stored?),
        };
        let size = logged.len();
        let compare = move || -> Result<_> {
            let stored = stored.map(|it| it.unpack(Columns::Values)).transpose()?;
            Ok(beyond(&logged.unpack(Columns::All)?, &stored.unwrap_or_default()))
        };
        compute(size, compare).await.map_err(runtally_track::Error::from)?
    }
}

/// Where a log's points and files go.
#[derive(Clone, Copy)]
pub(crate) enum Destination<'a> {
    Staged(&'a StagedRun),
    Open(&'a Run),
}

impl Destination<'_> {
    async fn log(self, batch: &mut MetricBatch) -> Result<()> {
        Ok(match self {
            Self::Staged(staged) => staged.log_batch(batch).await,
            Self::Open(run) => run.log_batch_as_it_is(batch).await,
        }?)
    }

    /// An open run may have a file as it was earlier, of which this is then the next revision.
    pub(crate) async fn attach(self, attachments: &[Attachment]) -> Result<()> {
        let stored = match self {
            Self::Open(run) if !attachments.is_empty() => {
                run.artifacts(&ArtifactFilter::all()).await?
            }
            _ => Vec::new(),
        };
        for attachment in attachments {
            let earlier = stored.iter().filter(|it| it.name() == Some(attachment.identity().0));
            self.put(attachment, earlier.map(|it| it.revision() + 1).max().unwrap_or(0)).await?;
        }
        Ok(())
    }

    async fn put(self, attachment: &Attachment, revision: u64) -> Result<()> {
        let (new, content) = attachment.open(revision).await?;
        let put = match self {
            Self::Staged(staged) => staged.put_artifact(new, content).await,
            Self::Open(run) => run.put_artifact(new, content).await,
        };
        put.map(drop).map_err(|error| match error.kind() {
            ErrorKind::DigestMismatch => {
                let name = attachment.identity().0;
                crate::Error::malformed(format!(
                    "{name} was rewritten while it was read; try again"
                ))
            }
            _ => error.into(),
        })
    }
}

impl Closing {
    fn lacking_in(&self, stored: &[Artifact]) -> Vec<Attachment> {
        let is_stored = |file: &&Attachment| {
            stored.iter().any(|it| (it.name().unwrap_or_default(), it.digest) == file.identity())
        };
        self.attachments.iter().filter(|file| !is_stored(file)).cloned().collect()
    }

    /// The start and the end of the segment that the log adds to `run`.
    pub(crate) fn segment_after(&self, run: &RunInfo, tracker: &Tracker) -> (Start, Option<End>) {
        let ended_at = self.ended_at.unwrap_or_else(|| tracker.now());
        let start = Start::new().at(run.ended_at().unwrap_or(ended_at).min(ended_at));
        (start, self.outcome.end().map(|end| end.at(ended_at)))
    }
}

/// Gives its files to a run that an import left open, and ends it if its log now says that it is over.
pub(crate) async fn end_if_over(run: &Run, info: &RunInfo, closing: &Closing) -> Result<bool> {
    if info.seal().is_some() || info.is_deleted() || !is_last_segment_imported(info) {
        return Ok(false);
    }
    let stored = run.artifacts(&ArtifactFilter::all()).await?;
    Destination::Open(run).attach(&closing.lacking_in(&stored)).await?;
    let Some(end) = closing.outcome.end() else { return Ok(false) };
    run.end(closing.ended_at.into_iter().fold(end, End::at)).await?;
    Ok(true)
}

/// False if someone has resumed the run, whose end is then theirs.
pub(crate) fn is_last_segment_imported(run: &RunInfo) -> bool {
    let later = run.segments().skip(1).last();
    later.is_none_or(|it| it.start_metadata().is_some_and(|start| start.contains_key(IMPORT_KEY)))
}

/// Whether another writer has sealed or continued the run meanwhile.
fn is_overtaken(error: &crate::Error) -> bool {
    error.kind() == crate::ErrorKind::Track(ErrorKind::RunConflict)
}

/// The points of `logged` that are not `stored`, if all of those are among them.
fn beyond(logged: &Points, stored: &Points) -> Option<Points> {
    let record = |of: &Points, at: usize| (of.steps()[at], cbor::float_bits(of.values()[at]));
    let shared = (0..stored.len().min(logged.len()))
        .take_while(|&at| record(logged, at) == record(stored, at))
        .count();
    if shared == stored.len() {
        return Some(logged.select(shared..logged.len()));
    }
    let [in_log, in_run] =
        [logged, stored].map(|of| (0..of.len()).map(|at| record(of, at)).collect::<HashSet<_>>());
    let new = (shared..logged.len()).filter(|&at| !in_run.contains(&record(logged, at)));
    in_run.is_subset(&in_log).then(|| logged.select(new))
}
