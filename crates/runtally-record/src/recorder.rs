//! The job's handle on its run.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use runtally_canon::{Map, Value};
use runtally_redact::Redactor;
use runtally_store::ErrorKind as StoreErrorKind;
use runtally_store::boxed;
use runtally_track::{
    Amendment, Artifact, Error, ErrorKind, HandSet, NewArtifact, Point, Result, Revisions, RunInfo,
    Seal, Series, Statistic, SummaryRules,
};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::console::Output;
use crate::pending::{POINTS_A_BATCH, Pending};
use crate::request::Request;
use crate::snapshot::{plain_file, unreadable};
use crate::writer::{SEND_EVERY, Writer, may_pass};
use crate::{Advice, Entry, Item, Outcome, Snapshot, Step, error};

/// How long `flush` and `finish` go on trying a store that fails.
const PATIENCE: Duration = Duration::from_secs(5);

/// A run that is being recorded; see [`Opening`](crate::Opening).
///
/// Only its async methods wait for the store, so the others can be called on any thread. What is
/// pending when it is dropped is lost, so [finish](Self::finish) it.
#[derive(Debug)]
pub struct Recorder {
    pub(crate) writer: Arc<Writer>,
    pub(crate) info: RunInfo,
    pub(crate) is_resumed: bool,
    pub(crate) saved: Mutex<Saved>,
    /// What makes the next attempt resume this run, until it has succeeded.
    pub(crate) resume_file: Option<PathBuf>,
    pub(crate) _tasks: JoinSet<()>,
}

#[derive(Debug)]
pub(crate) struct Saved {
    /// The size and the time that each file had when it was last saved.
    stamps: HashMap<String, (u64, Option<SystemTime>)>,
    /// The names that another file has taken since.
    replaced: HashSet<String>,
    revisions: Revisions,
}

impl Saved {
    pub(crate) fn after(artifacts: &[Artifact]) -> Self {
        Self {
            stamps: HashMap::new(),
            replaced: HashSet::new(),
            revisions: Revisions::after(artifacts),
        }
    }
}

impl Recorder {
    /// The run as it was when this was opened.
    pub fn info(&self) -> &RunInfo {
        &self.info
    }

    /// Whether the run was there before.
    pub fn is_resumed(&self) -> bool {
        self.is_resumed
    }

    /// The step that [`Step::next`] stands for.
    pub fn step(&self) -> u64 {
        self.writer.pending().steps.current
    }

    /// Takes all of `items`, or none if a name is not valid. Points are stored within a second.
    ///
    /// Text, tables and pages are stored with `***` for their secrets.
    pub fn log(&self, mut items: Vec<(String, Item)>, step: Step) -> Result<Advice> {
        for (name, item) in &mut items {
            if let Item::Media(all) = item {
                for media in all {
                    media.hide_secrets(name, self.redactor());
                }
            }
        }
        let (now, mut pending) = (self.writer.now(), self.open()?);
        let before = (pending.points.len(), pending.request_count());
        pending.log(items, step, now)?;
        pending.push_summary_changes(self.redactor());
        if (before.0..pending.points.len()).contains(&POINTS_A_BATCH) {
            self.writer.batch_is_full.notify_one();
        }
        if pending.request_count() > before.1 {
            self.writer.has_requests.notify_one();
        }
        Ok(pending.advice())
    }

    /// Makes `value` [stand for](runtally_track::SummaryRules) the metric `name` until that is logged
    /// again. It is a point at the last step, of `summary/NAME`.
    pub fn summarize(&self, name: &str, value: f64) -> Result<()> {
        let holder = SummaryRules::holder(name);
        Series::check_name(name).and(Series::check_name(&holder))?;
        self.change_summary(name, |pending| {
            let step = pending.latest.set_number(name, pending.steps.reached, value);
            pending.push_point(&holder, Point::new(step, value).at(self.writer.now()))
        })
    }

    /// Makes something other than a number stand for `name`, as a tag. `None` leaves it without a summary.
    pub fn set_summary(&self, name: &str, value: Option<Value>) -> Result<()> {
        self.change_summary(name, |pending| {
            let what = value.map_or(HandSet::Removed, HandSet::Other);
            pending.latest.set(name, pending.steps.reached, what);
            Ok(())
        })
    }

    /// Makes `statistic` stand for a metric, or for all that start as a pattern such as `val/*` does.
    pub fn choose_summary(&self, pattern: &str, statistic: Statistic) -> Result<()> {
        self.change_summary(pattern, |pending| {
            pending.latest.amend(Amendment::ChooseSummary(pattern.into(), statistic));
            Ok(())
        })
    }

    fn change_summary(
        &self,
        name: &str,
        change: impl FnOnce(&mut Pending) -> Result<()>,
    ) -> Result<()> {
        Amendment::SetSummary(name.into(), 0, HandSet::Unset).check()?;
        let mut pending = self.open()?;
        change(&mut pending)?;
        pending.push_summary_changes(self.redactor());
        self.writer.has_requests.notify_one();
        Ok(())
    }

    /// What stands for each key. It waits for the store only where a [chosen](Self::choose_summary)
    /// statistic needs all points: a mean, a first value, or an extreme once a step has been redone.
    #[boxed]
    pub async fn summary(&self) -> Result<BTreeMap<String, Entry>> {
        let (mut entries, unknown) = self.writer.pending().latest.entries();
        if !unknown.is_empty() {
            self.flush().await?;
            for it in self.writer.segment.run().summaries().await? {
                let name = it.series.to_string();
                if let Some((statistic, value)) = unknown.get(&name).zip(it.value) {
                    entries.entry(name).or_insert(Entry::Chosen(*statistic, value, it.summary));
                }
            }
        }
        Ok(entries)
    }

    /// Amends the run, with `***` for secrets. A parameter that has another value is replaced.
    pub fn amend(&self, amendments: impl IntoIterator<Item = Amendment>) -> Result<()> {
        let amendments: Vec<_> =
            amendments.into_iter().map(|it| it.without_secrets(self.redactor())).collect();
        amendments.iter().try_for_each(Amendment::check)?;
        self.push(Request::Amend(amendments))
    }

    /// Stores `text` as the artifact `name`, with `***` for its secrets.
    pub fn put_text(&self, name: &str, mut text: String) -> Result<()> {
        self.redactor().hide_in_text(name, &mut text);
        // A file that is saved under this name later is then its next revision.
        drop(self.saved().revisions.file(name, None));
        self.push(Request::Put(NewArtifact::named(name), text.into()))
    }

    /// What hides this run's secrets, and [knows where](Redactor::take_hidden) it has.
    pub fn redactor(&self) -> &Redactor {
        self.writer.tracker.redactor()
    }

    /// Stores the file at `path`, as it is now, as the artifact `name`, unless it is as it was when
    /// last saved. It waits for a [`Snapshot`] of the file, and not for the store.
    pub fn save(&self, name: &str, path: &Path) -> Result<()> {
        {
            let mut saved = self.saved();
            if saved.replaced.remove(name) {
                saved.stamps.remove(name);
            }
        }
        self.save_if_changed(name, path, |new| Ok(Request::Save(new, Snapshot::of(path)?)))
    }

    /// Stores a file that is new or has changed since it was [saved](Self::save), without a copy. It
    /// must stay as it is until the next [`flush`](Self::flush) or [`finish`](Self::finish) has returned.
    pub fn save_in_place(&self, name: &str, path: &Path) -> Result<()> {
        let whole = std::path::absolute(path).map_err(|why| unreadable(path, &why))?;
        self.save_if_changed(name, path, |new| Ok(Request::SaveInPlace(new, whole)))
    }

    /// Stores each of `files` under its name, with `metadata`. As a `folder` they take the place of
    /// all that an earlier folder of that name had.
    pub fn save_all(
        &self,
        files: Vec<(String, Snapshot)>,
        folder: Option<&str>,
        mut metadata: Map,
    ) -> Result<()> {
        self.redactor().hide_in_map(&mut metadata);
        let metadata = Some(metadata).filter(|it| !it.is_empty());
        let mut saved = self.saved();
        let folder = folder.filter(|name| !files.is_empty() || saved.revisions.has_folder(name));
        let folder = folder.map(|name| saved.revisions.folder(name, self.writer.now()));
        if let Some(folder) = folder.as_ref().filter(|_| files.is_empty()) {
            self.push(Request::Put(folder.emptied(), Vec::new()))?;
        }
        for (name, snapshot) in files {
            if saved.stamps.contains_key(&name) {
                saved.replaced.insert(name.clone());
            }
            let new = saved.revisions.file(&name, folder.as_ref());
            let new = metadata.iter().fold(new, |new, it| new.with("metadata", it.clone()));
            self.push(Request::Save(new, snapshot))?;
        }
        Ok(())
    }

    /// Adds to the artifact `output.log`, with `***` for its secrets. Whole lines are stored within
    /// about a second, and another file is begun after 8 MiB.
    pub fn print(&self, text: &str) {
        let full = self.open().ok().and_then(|mut pending| pending.console.push(text));
        self.store_output(full);
    }

    /// How many points, and how many files and amendments, have yet to be stored.
    pub fn backlog(&self) -> (usize, usize) {
        self.writer.backlog()
    }

    /// Waits until all that has been taken is in the store. It gives a failing store five seconds.
    #[boxed]
    pub async fn flush(&self) -> Result<()> {
        let (writer, deadline) = (&self.writer, Instant::now() + PATIENCE);
        while let Err(why) = writer.send_points().await.and(writer.run_requests().await) {
            if !may_pass(&why) || Instant::now() >= deadline {
                let (points, requests) = writer.backlog();
                let unsaved = format!("{points} points and {requests} files or changes");
                return Err(why.at(format!("run {} has not saved {unsaved}", writer.id)));
            }
            sleep(SEND_EVERY).await;
        }
        match writer.tracker.link() {
            Some(link) => link.settle(&writer.id).await,
            None => Ok(()),
        }
    }

    /// Stores the rest and ends the run. There is no seal if that is left to another process.
    ///
    /// It fails if anything is not saved. It takes nothing more then, but can be called again.
    #[boxed]
    pub async fn finish(&self, outcome: Outcome) -> Result<Option<Seal>> {
        let rest = {
            let mut pending = self.writer.pending();
            pending.is_closed = true;
            pending.console.take()
        };
        self.store_output(rest);
        let flushed = self.flush().await;
        // What is spooled will arrive without this process, and so can the end behind it.
        if self.backlog() != (0, 0) {
            flushed.clone()?;
        }
        let seal = self.writer.segment.end(&outcome).await?;
        if seal.is_none() {
            flushed?;
        }
        if let Some(why) = self.writer.pending().first_loss.take() {
            return Err(error(StoreErrorKind::Io, format!("not all was saved: {why}")));
        }
        if let Some(file) = self.resume_file.as_ref().filter(|_| outcome == Outcome::Success) {
            tokio::fs::remove_file(file).await.ok();
        }
        Ok(seal)
    }

    fn save_if_changed(
        &self,
        name: &str,
        path: &Path,
        request: impl FnOnce(NewArtifact) -> Result<Request>,
    ) -> Result<()> {
        let (about, mut saved) = (plain_file(path)?, self.saved());
        let stamp = (about.len(), about.modified().ok());
        if saved.stamps.get(name) != Some(&stamp) {
            self.push(request(saved.revisions.file(name, None))?)?;
            saved.stamps.insert(name.into(), stamp);
        }
        Ok(())
    }

    fn saved(&self) -> MutexGuard<'_, Saved> {
        self.saved.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn store_output(&self, file: Option<Output>) {
        let Some((name, new, mut text)) = file else { return };
        self.redactor().hide_in_text(&name, &mut text);
        self.writer.pending().push_request(Request::Put(new, text.into()));
        self.writer.has_requests.notify_one();
    }

    fn push(&self, request: Request) -> Result<()> {
        self.open()?.push_request(request);
        self.writer.has_requests.notify_one();
        Ok(())
    }

    fn open(&self) -> Result<MutexGuard<'_, Pending>> {
        Some(self.writer.pending()).filter(|pending| !pending.is_closed).ok_or_else(|| {
            let message = format!("run {} is finished, and takes nothing more", self.writer.id);
            Error::reported(ErrorKind::RunNotActive.code(), message)
        })
    }
}
