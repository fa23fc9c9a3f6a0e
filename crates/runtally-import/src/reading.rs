//! Finding the run of a log whose points are no longer read as they were.
//!
//! A log that grows can come to mean something else: its last number was only half written, a column
//! turns out to count epochs, or a second file renames its metrics. Its bytes then show that it is the
//! same log, since it still begins with all that was read before.

use std::collections::HashSet;
use std::sync::Arc;

use runtally_canon::{Digest, Map};
use runtally_store::{boxed, compute};
use runtally_track::{Amendment, ArtifactFilter, End, Manifest, RunId, RunInfo, Tracker};

use crate::growth::is_last_segment_imported;
use crate::source::{SourceFile, Sources};
use crate::{ImportedRun, Result, identity};

/// What an import has read of a log, and the runs that it made of that.
#[derive(Debug, Clone, Default)]
pub struct Reading {
    files: Vec<SourceFile>,
    /// Each with the number of records that it had then.
    runs: Vec<(RunId, u64)>,
}

impl Reading {
    /// Its runs.
    pub fn runs(&self) -> impl Iterator<Item = &RunId> {
        self.runs.iter().map(|(id, _)| id)
    }

    /// Whether its files still begin with what was read.
    async fn goes_on(&self) -> Result<bool> {
        let files = self.files.clone();
        let begins_so = |it: &SourceFile| SourceFile::begins_as(&it.path, it.len, it.digest);
        let check = move || !files.is_empty() && files.iter().all(begins_so);
        Ok(compute(usize::MAX, check).await.map_err(runtally_track::Error::from)?)
    }

    /// Ends those of its runs that are still open, as failed, since their log is gone.
    #[boxed]
    pub async fn abandon(&self, tracker: &Tracker) -> Result<()> {
        for run in self.untouched(tracker).await?.iter().filter(|run| run.seal().is_none()) {
            tracker.run(run).end(failed("log_replaced")).await?;
        }
        Ok(())
    }

    /// Those of its runs that nothing else has written to since.
    async fn untouched(&self, tracker: &Tracker) -> Result<Vec<RunInfo>> {
        let mut all = Vec::new();
        for (id, events) in &self.runs {
            if let Some(run) = tracker.try_info(id).await?.filter(is_an_imports)
                && tracker.report(run.clone()).await?.metric_events == *events
            {
                all.push(run);
            }
        }
        Ok(all)
    }
}

pub(crate) fn failed(reason: &str) -> End {
    End::failed().with_metadata(Map::from([("reason".into(), reason.into())]))
}

/// What release 0.1.0 imported has no author, and stays as it is.
fn is_an_imports(run: &RunInfo) -> bool {
    !run.is_deleted() && run.author().is_some() && is_last_segment_imported(run)
}

/// The runs that a log had before this import, and which of them it has again.
pub(crate) struct Earlier<'a> {
    readings: &'a [Reading],
    taken: HashSet<RunId>,
}

impl<'a> Earlier<'a> {
    pub(crate) fn new(readings: &'a [Reading]) -> Self {
        Self { readings, taken: HashSet::new() }
    }

    pub(crate) fn is_followed(&self) -> bool {
        !self.readings.is_empty()
    }

    /// Adds the `imported` run to the log's `next` reading. One that has more than was read is that of
    /// another log which began with the same bytes, unless this log has been read further before.
    pub(crate) async fn take(
        &mut self,
        imported: &ImportedRun,
        sources: &Sources,
        next: &mut Reading,
    ) -> Result<()> {
        let Some(report) = &imported.report else { return Ok(()) };
        let run = (report.run.id().clone(), report.metric_events);
        let mut is_own = report.metric_events <= imported.points;
        for reading in self.readings.iter().filter(|it| it.runs.contains(&run)) {
            is_own = is_own || reading.goes_on().await?;
        }
        if is_own {
            next.files.clone_from(&sources.files);
            self.taken.insert(run.0.clone());
            next.runs.push(run);
        }
        Ok(())
    }

    /// The run whose place the one with `manifest` takes, which no run has the points of.
    pub(crate) async fn misread(
        &self,
        tracker: &Tracker,
        manifest: &Manifest,
        sources: &Arc<Sources>,
    ) -> Result<Option<RunInfo>> {
        let mut runs = Vec::new();
        for reading in self.readings {
            if self.rest_of(reading).runs.is_empty() || !reading.goes_on().await? {
                continue;
            }
            runs.extend(self.rest_of(reading).untouched(tracker).await?);
        }
        let namesake = runs.iter().position(|run| run.stated().name() == manifest.name());
        match runs.into_iter().nth(namesake.unwrap_or(0)) {
            None if self.readings.is_empty() => self.by_its_files(tracker, manifest, sources).await,
            found => Ok(found),
        }
    }

    /// The only run of a fitting name that keeps the beginning of these files.
    async fn by_its_files(
        &self,
        tracker: &Tracker,
        manifest: &Manifest,
        sources: &Arc<Sources>,
    ) -> Result<Option<RunInfo>> {
        let names = manifest.name().into_iter().chain(sources.names.iter().map(String::as_str));
        let mut found = Vec::<RunInfo>::new();
        for name in names.collect::<HashSet<_>>().into_iter().filter(|_| !sources.files.is_empty())
        {
            for run in tracker.named(name).await? {
                if is_an_imports(&run)
                    && !self.taken.contains(run.id())
                    && identity::has_the_same_flags(&run.stated(), manifest)
                    && has_grown_to(tracker, &run, sources).await?
                {
                    found.push(run);
                }
            }
        }
        Ok(found.pop().filter(|_| found.is_empty()))
    }

    /// Sees to the runs that the log has no longer: those of a replaced log are ended, and those that
    /// were only a misreading are deleted.
    pub(crate) async fn close_the_rest(&self, tracker: &Tracker) -> Result<()> {
        for rest in self.readings.iter().map(|it| self.rest_of(it)).filter(|it| !it.runs.is_empty())
        {
            let misread =
                if rest.goes_on().await? { rest.untouched(tracker).await? } else { Vec::new() };
            rest.abandon(tracker).await?;
            for run in misread {
                tracker.run(&run).amend([Amendment::Delete]).await?;
            }
        }
        Ok(())
    }

    fn rest_of(&self, reading: &Reading) -> Reading {
        let runs = reading.runs.iter().filter(|(id, _)| !self.taken.contains(id));
        Reading { files: reading.files.clone(), runs: runs.cloned().collect() }
    }
}

/// Whether `sources` begin with the files that `run` keeps of them, and have more.
async fn has_grown_to(tracker: &Tracker, run: &RunInfo, sources: &Arc<Sources>) -> Result<bool> {
    let mut stored = tracker.run(run).artifacts(&ArtifactFilter::all()).await?;
    stored.sort_by_key(|it| std::cmp::Reverse(it.size));
    let kept = |file: &SourceFile| -> Option<(u64, Digest)> {
        let own_name = crate::source::file_name(&file.path);
        let named =
            stored.iter().find(|it| it.name().is_some_and(|it| it == file.name || it == own_name));
        named.map(|it| (it.size, it.digest))
    };
    let (kept, sources): (Vec<_>, _) =
        (sources.files.iter().map(kept).collect(), Arc::clone(sources));
    let check = move || {
        let pairs = || sources.files.iter().zip(&kept);
        kept.iter().any(Option::is_some)
            && pairs().any(|(file, kept)| kept.is_none_or(|(len, _)| len < file.len))
            && pairs().all(|(file, kept)| {
                kept.is_none_or(|(len, digest)| SourceFile::begins_as(&file.path, len, digest))
            })
    };
    Ok(compute(usize::MAX, check).await.map_err(runtally_track::Error::from)?)
}
