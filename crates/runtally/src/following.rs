//! Importing logs again as they grow.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use runtally_import::{Importer, Log, Options, Reading, Stage, Writers};
use runtally_store::compute;
use tokio::time::Instant;

use crate::{Remark, Result, Runtally, Status};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A log that has not grown for so long is taken to be complete, unless a process has it open.
const QUIET_FOR: Duration = Duration::from_mins(1);

/// The size and the time of change of each of some files.
type Stamps = BTreeMap<PathBuf, (u64, Option<SystemTime>)>;

/// Keeps the runs of the logs under some paths up to date.
///
/// A log is one run from when it is found, whatever its reading comes to be. While it grows, that run
/// is open. It is sealed with the log's files once they have been quiet for a minute and no process
/// has them open.
#[derive(Debug)]
pub struct Following {
    store: Runtally,
    paths: Vec<PathBuf>,
    options: Options,
    seen: Option<Stamps>,
    logs: Vec<Followed>,
    /// Each is said once, however often it is met.
    remarks: HashSet<String>,
}

#[derive(Debug)]
struct Followed {
    log: Log,
    stamps: Stamps,
    /// Several while logs that have become one have not been read as that.
    readings: Vec<Reading>,
    /// `None` unless its run has been left open.
    alive_at: Option<Instant>,
}

impl Following {
    /// For the files and folders at `paths`.
    pub fn new(store: &Runtally, paths: Vec<PathBuf>, options: Options) -> Self {
        let (seen, logs, remarks) = Default::default();
        Self { store: store.clone(), paths, options, seen, logs, remarks }
    }

    /// Looks twice a second until `stop` completes, or less often if looking takes long, and then
    /// [leaves](Self::leave). Nothing that fails stops it.
    pub async fn until(mut self, stop: impl Future<Output = ()>, mut remark: impl FnMut(Remark)) {
        let mut stop = std::pin::pin!(stop);
        loop {
            let began = Instant::now();
            self.look(&mut remark).await;
            let pause = LOOK_EVERY.max(2 * began.elapsed());
            if tokio::time::timeout(pause, &mut stop).await.is_ok() {
                return self.leave(&mut remark).await;
            }
        }
    }

    /// Imports the logs that are new or have changed, and seals those that have gone quiet.
    pub async fn look(&mut self, remark: &mut impl FnMut(Remark)) {
        let looked = async {
            self.import_changes(remark).await?;
            self.seal_the_quiet(remark).await
        };
        if let Err(error) = looked.await {
            self.say(Remark::Failure(error), remark);
        }
    }

    /// Stores what the logs have now. Nothing says that a job has ended whose log grew within the last
    /// minute, so its run stays open until the log is imported or followed again.
    pub async fn leave(mut self, remark: &mut impl FnMut(Remark)) {
        self.look(remark).await;
        for mut followed in std::mem::take(&mut self.logs) {
            if followed.alive_at.is_some() {
                self.import(&mut followed, Stage::Unfinished, remark).await;
                let path = followed.log.path().display();
                let note =
                    format!("{path} may still grow, so its run stays open; `import` seals it");
                self.say(Remark::Note(note), remark);
            }
        }
    }

    async fn import_changes(&mut self, remark: &mut impl FnMut(Remark)) -> Result<()> {
        let paths = self.paths.clone();
        let now = compute(usize::MAX, move || stamps_under(paths)).await?;
        let before = self.seen.replace(now.clone());
        if before.as_ref() == Some(&now) {
            return Ok(());
        }
        let has_shrunk =
            |(file, (len, _)): (&PathBuf, &(u64, _))| now.get(file).is_some_and(|it| it.0 < *len);
        if before.iter().flatten().any(has_shrunk) {
            // Some writers write the whole file again, and are done by the next look.
            self.seen = Some(Stamps::new());
            return Ok(());
        }
        let logs = self.find(before.is_none(), &now, remark).await;
        let (unfinished, count) =
            (unfinished(&logs, &now, before.is_none()).await?, logs.len() as u64);
        for (done, (log, is_unfinished)) in (0..).zip(logs.into_iter().zip(unfinished)) {
            let earlier = self.logs.extract_if(.., |it| log.overlaps(&it.log));
            let readings = earlier.flat_map(|it| it.readings).collect();
            let (stamps, alive_at) = (stamps_of(&log, &now), is_unfinished.then(Instant::now));
            let mut followed = Followed { log, stamps, readings, alive_at };
            self.store.progress().set(Status::new("importing").at(done, count));
            let stage = if is_unfinished { Stage::Followed } else { Stage::Complete };
            self.import(&mut followed, stage, remark).await;
            self.logs.push(followed);
        }
        Ok(())
    }

    /// The logs that are new or have changed. A file that has only just been begun is no failure.
    async fn find(
        &mut self,
        is_first: bool,
        now: &Stamps,
        remark: &mut impl FnMut(Remark),
    ) -> Vec<Log> {
        let (finder, mut found) = (Importer::dry_run(self.options.clone()), Vec::new());
        for path in &self.paths {
            match finder.find(path).await {
                Ok(discovery) => found.extend(discovery.logs),
                Err(error) => found.push(Err(error)),
            }
        }
        let known: BTreeMap<_, _> =
            self.logs.iter().map(|it| (it.log.path(), &it.stamps)).collect();
        found.retain(|log| {
            log.as_ref()
                .map_or(is_first, |log| known.get(log.path()) != Some(&&stamps_of(log, now)))
        });
        let failed =
            |error: runtally_import::Error| self.say(Remark::Failure(error.into()), remark);
        let (logs, errors): (Vec<_>, Vec<_>) = found.into_iter().partition(Result::is_ok);
        errors.into_iter().filter_map(Result::err).for_each(failed);
        logs.into_iter().flatten().collect()
    }

    async fn seal_the_quiet(&mut self, remark: &mut impl FnMut(Remark)) -> Result<()> {
        let is_quiet = |it: &mut Followed| it.alive_at.is_some_and(|at| at.elapsed() >= QUIET_FOR);
        let quiet: Vec<_> = self.logs.extract_if(.., is_quiet).collect();
        if quiet.is_empty() {
            return Ok(());
        }
        let look = move || (Writers::of(quiet.iter().map(|it| &it.log)), quiet);
        let (writers, quiet) = compute(usize::MAX, look).await?;
        for mut followed in quiet {
            followed.alive_at = writers.hold(&followed.log).then(Instant::now);
            if followed.alive_at.is_some() {
                self.beat(&followed).await;
            } else {
                self.import(&mut followed, Stage::Complete, remark).await;
            }
            self.logs.push(followed);
        }
        Ok(())
    }

    /// A beat that is missed only makes the run look lost.
    async fn beat(&self, followed: &Followed) {
        for id in followed.readings.iter().flat_map(Reading::runs) {
            if let Ok(run) = self.store.tracker().open(id).await {
                run.beat().await.ok();
            }
        }
    }

    /// What is wrong with a log that is still being written may be gone with its next bytes.
    async fn import(&mut self, it: &mut Followed, stage: Stage, remark: &mut impl FnMut(Remark)) {
        let (tracker, path) = (self.store.tracker(), it.log.path());
        let importer = Importer::new(tracker.clone(), self.options.clone());
        let (notes, mut failures) = match importer.import_again(&it.log, stage, &it.readings).await
        {
            Ok(imported) => {
                it.readings = vec![imported.reading];
                (imported.notes, imported.failures)
            }
            Err(error) => (Vec::new(), vec![error]),
        };
        #[cfg(feature = "mlflow")]
        if it.log.format() == runtally_import::Format::MlflowDb
            && let Err(error) = Box::pin(self.store.mlflow().import_database(path)).await
        {
            self.say(Remark::Failure(error.into()), remark);
        }
        if stage == Stage::Followed {
            failures.retain(|error| error.store_error().is_some());
        } else {
            for note in notes {
                self.say(Remark::Note(format!("{}: {note}", path.display())), remark);
            }
        }
        if stage == Stage::Complete && failures.iter().any(|it| it.store_error().is_none()) {
            for reading in &it.readings {
                failures.extend(reading.abandon(&tracker).await.err());
            }
        }
        for failure in failures {
            self.say(Remark::Failure(failure.into()), remark);
        }
    }

    fn say(&mut self, what: Remark, remark: &mut impl FnMut(Remark)) {
        let text = match &what {
            Remark::Note(note) => note.clone(),
            Remark::Failure(error) => error.to_string(),
        };
        if self.remarks.insert(text) {
            remark(what);
        }
    }
}

fn stamps_of(log: &Log, all: &Stamps) -> Stamps {
    log.files().filter_map(|file: &Path| Some((file.into(), *all.get(file)?))).collect()
}

/// For each of `logs`, whether it is being written. One that changes while it is followed is.
async fn unfinished(logs: &[Log], now: &Stamps, is_first: bool) -> Result<Vec<bool>> {
    if !is_first {
        return Ok(vec![true; logs.len()]);
    }
    let is_recent = |(_, changed): &(u64, Option<SystemTime>)| {
        changed.is_some_and(|at| at.elapsed().map_or(true, |age| age < QUIET_FOR))
    };
    let recent: Vec<_> =
        logs.iter().map(|log| stamps_of(log, now).values().any(is_recent)).collect();
    let logs = logs.to_vec();
    let look = move || {
        let writers = Writers::of(&logs);
        let is_written = |(log, is_recent): (&Log, bool)| {
            writers.hold(log) || (is_recent && log.ends_within_a_line())
        };
        logs.iter().zip(recent).map(is_written).collect()
    };
    Ok(compute(usize::MAX, look).await?)
}

fn stamps_under(roots: Vec<PathBuf>) -> Stamps {
    let stamp = |(_, path): (_, PathBuf)| {
        let about = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
        Some((path, (about.len(), about.modified().ok())))
    };
    roots
        .into_iter()
        .flat_map(|root| runtally_track::files_under(&root))
        .filter_map(stamp)
        .collect()
}
