//! Importing logs again as they grow.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use runtally_import::{Importer, Log, Options};
use runtally_store::compute;
use tokio::time::Instant;

use crate::{Remark, Result, Runtally, Status};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A log that has not grown for so long is taken to be complete.
const QUIET_FOR: Duration = Duration::from_mins(1);

/// The size and the time of change of each of some files.
type Stamps = BTreeMap<PathBuf, (u64, Option<SystemTime>)>;

/// Keeps the runs of the logs under some paths up to date.
///
/// A log is imported as it is found. If it then grows, its run goes on in one open segment, which
/// is sealed with the log's files once that has been quiet for a minute.
#[derive(Debug)]
pub struct Following {
    store: Runtally,
    paths: Vec<PathBuf>,
    options: Options,
    seen: Option<Stamps>,
    logs: HashMap<PathBuf, Followed>,
    /// Each is said once, however often it is met.
    remarks: HashSet<String>,
}

#[derive(Debug)]
struct Followed {
    log: Log,
    stamps: Stamps,
    /// `None` unless its run has been left open.
    grew_at: Option<Instant>,
}

impl Following {
    /// For the files and folders at `paths`.
    pub fn new(store: &Runtally, paths: Vec<PathBuf>, options: Options) -> Self {
        let (seen, logs, remarks) = Default::default();
        Self { store: store.clone(), paths, options, seen, logs, remarks }
    }

    /// Looks twice a second until `stop` completes, or less often if looking takes long. Then it seals
    /// the runs that it has left open. Nothing that fails stops it.
    pub async fn until(mut self, stop: impl Future<Output = ()>, mut remark: impl FnMut(Remark)) {
        let mut stop = std::pin::pin!(stop);
        loop {
            let began = Instant::now();
            self.look(&mut remark).await;
            let pause = LOOK_EVERY.max(2 * began.elapsed());
            if tokio::time::timeout(pause, &mut stop).await.is_ok() {
                return self.seal(Duration::ZERO, &mut remark).await;
            }
        }
    }

    /// Imports the logs that are new or have changed, and seals those that have gone quiet.
    pub async fn look(&mut self, remark: &mut impl FnMut(Remark)) {
        if let Err(error) = self.import_changes(remark).await {
            self.say(Remark::Failure(error), remark);
        }
        self.seal(QUIET_FOR, remark).await;
    }

    async fn import_changes(&mut self, remark: &mut impl FnMut(Remark)) -> Result<()> {
        let paths = self.paths.clone();
        let now = compute(usize::MAX, move || stamps_under(paths)).await?;
        if self.seen.replace(now.clone()).is_some_and(|before| before == now) {
            return Ok(());
        }
        let (finder, mut found) = (Importer::dry_run(self.options.clone()), Vec::new());
        for path in &self.paths {
            match finder.find(path).await {
                Ok(discovery) => found.extend(discovery.logs),
                Err(error) => found.push(Err(error)),
            }
        }
        let count = found.len() as u64;
        for (done, log) in (0..).zip(found) {
            let log = match log {
                Ok(log) => log,
                Err(error) => {
                    self.say(Remark::Failure(error.into()), remark);
                    continue;
                }
            };
            let stamp = |file: &Path| Some((file.into(), *now.get(file)?));
            let stamps: Stamps = log.files().filter_map(stamp).collect();
            let earlier = self.logs.get(log.path());
            if earlier.is_some_and(|earlier| earlier.stamps == stamps) {
                continue;
            }
            let grew_at = earlier.map(|_| Instant::now());
            self.store.progress().set(Status::new("importing").at(done, count));
            self.import(&log, grew_at.is_some(), remark).await;
            self.logs.insert(log.path().into(), Followed { log, stamps, grew_at });
        }
        Ok(())
    }

    async fn seal(&mut self, quiet_for: Duration, remark: &mut impl FnMut(Remark)) {
        let quiet = |it: &mut Followed| {
            it.grew_at.take_if(|at| at.elapsed() >= quiet_for).map(|_| it.log.clone())
        };
        for log in self.logs.values_mut().filter_map(quiet).collect::<Vec<_>>() {
            self.import(&log, false, remark).await;
        }
    }

    async fn import(&mut self, log: &Log, is_growing: bool, remark: &mut impl FnMut(Remark)) {
        let mut options = self.options.clone();
        options.is_growing = is_growing;
        let failures = match Importer::new(self.store.tracker(), options).import(log).await {
            Ok(imported) => {
                for note in imported.notes.iter().filter(|_| !is_growing) {
                    self.say(Remark::Note(format!("{}: {note}", log.path().display())), remark);
                }
                imported.failures
            }
            Err(error) => vec![error],
        };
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

fn stamps_under(mut unseen: Vec<PathBuf>) -> Stamps {
    let (mut stamps, mut folders) = (Stamps::new(), HashSet::new());
    while let Some(path) = unseen.pop() {
        let Ok(about) = path.metadata() else { continue };
        if about.is_file() {
            stamps.insert(path, (about.len(), about.modified().ok()));
        // A store changes with each import, and a link can lead in a circle.
        } else if !path.join("store.db").exists() && folders.insert(path.canonicalize().ok()) {
            unseen.extend(path.read_dir().into_iter().flatten().flatten().map(|it| it.path()));
        }
    }
    stamps
}
