//! Finding the logs at a path, and which files belong together.

mod described;
mod siblings;
mod twins;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::formats::{self, Detected, Likeness, mlflow, tensorboard};
use crate::log::Part;
use crate::source::{file_name, stem};
use crate::{Error, ErrorKind, Format, Log, Options, Result, naming, settings, unpack, words};

/// A file with one of these endings is meant as a log, so a fault in it is reported.
const LOG_ENDINGS: [&str; 5] = [".csv", ".tsv", ".jsonl", ".ndjson", "trainer_state.json"];

/// What is at a path.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Discovery {
    /// The logs, by path. One that cannot be read is an error of its own.
    pub logs: Vec<Result<Log>>,
    /// The other files of a folder.
    pub passed_over: Vec<PathBuf>,
}

pub(crate) fn find(path: &Path, options: &Options) -> Result<Discovery> {
    let find = || {
        let (metadata, mut search) = (path.metadata()?, Search::new(options));
        let logs = if metadata.is_dir() {
            search.folder(path)?
        } else if metadata.is_file() {
            vec![named_file(path, options)?]
        } else {
            let message = "this is not a regular file; save it as one";
            return Err(Error::new(ErrorKind::Unreadable, message));
        };
        if logs.is_empty() && search.errors.is_empty() {
            let message = if path.ends_with("mlruns") && path.with_file_name("mlflow.db").is_file()
            {
                "MLflow keeps only artifacts in this folder; import the mlflow.db beside it"
            } else {
                "no file in this folder looks like a log; name one to import it anyway"
            };
            return Err(Error::new(ErrorKind::UnknownFormat, message));
        }
        Ok(search.finish(logs))
    };
    find().map_err(|error| error.at(path.display()))
}

fn named_file(path: &Path, options: &Options) -> Result<Log> {
    let detected = || formats::detect(path, options).map(|seen| seen.format);
    let mut log = Log::of_file(path, options.format.map_or_else(detected, Ok)?);
    if let Some((run, _)) = naming::download(path).filter(|(run, _)| run != ".") {
        log.name = run;
    }
    if log.format().takes_settings() && !options.no_settings {
        log.settings = settings::in_folder(path.parent().unwrap_or(path));
        log.settings.retain(|file| file != path);
    }
    Ok(log)
}

/// The files of one folder that hold values.
#[derive(Default)]
struct Files {
    logs: Vec<(Log, Likeness)>,
    events: Vec<Part>,
    finals: Vec<Part>,
    consoles: Vec<Log>,
}

struct Search<'a> {
    options: &'a Options,
    /// The files that a tool's description has accounted for.
    claimed: HashSet<PathBuf>,
    errors: Vec<(PathBuf, Error)>,
    others: Vec<PathBuf>,
}

impl<'a> Search<'a> {
    fn new(options: &'a Options) -> Self {
        Self { options, claimed: HashSet::new(), errors: Vec::new(), others: Vec::new() }
    }

    fn finish(self, logs: Vec<Log>) -> Discovery {
        let used: HashSet<_> = logs.iter().flat_map(Log::files).collect();
        let mut passed_over = self.others;
        passed_over.retain(|file| !used.contains(file.as_path()));
        let failed = self.errors.into_iter().map(|(path, error)| {
            let error = error.at(path.display());
            (path, Err(error))
        });
        let mut all: Vec<_> =
            logs.into_iter().map(|log| (log.path().to_owned(), Ok(log))).chain(failed).collect();
        all.sort_by(|(a, _), (b, _)| a.cmp(b));
        Discovery { logs: all.into_iter().map(|(_, log)| log).collect(), passed_over }
    }

    fn wants(&self, format: Format) -> bool {
        self.options.format.is_none_or(|wanted| wanted == format)
    }

    /// The logs in and below `folder`.
    fn folder(&mut self, folder: &Path) -> Result<Vec<Log>> {
        if mlflow::is_run_folder(folder) && self.wants(Format::Mlflow) {
            return Ok(vec![Log::new(folder, Format::Mlflow, Vec::new())]);
        }
        let (paths, settings) = (entries(folder)?, settings::in_folder(folder));
        let described = described::log(folder, &paths, self.options, &mut self.claimed);
        // `own` may be the same run as each other; the logs of other folders are not.
        let (mut own, mut below, mut files) =
            (Vec::from_iter(described), Vec::new(), Files::default());
        let latest_checkpoint = paths.iter().filter_map(|path| checkpoint_number(path)).max();
        for path in paths {
            // Every checkpoint repeats the history up to itself.
            let is_superseded = checkpoint_number(&path).is_some_and(|number| {
                Some(number) < latest_checkpoint || folder.join("trainer_state.json").exists()
            });
            // A link to a folder is not followed: it may lead in a circle, or to the same logs again.
            if path.is_dir()
                && !path.is_symlink()
                && !is_superseded
                && !path.join("store.db").exists()
            {
                match self.folder(&path) {
                    Ok(logs) if is_part_of_its_parent(&path) => own.extend(logs),
                    Ok(logs) => below.extend(logs),
                    Err(error) => self.errors.push((path, error)),
                }
            } else if !self.claimed.contains(&path) {
                let may_be_a_log = path.is_file() && !settings.contains(&path);
                match may_be_a_log.then(|| judge(&path, self.options)).transpose() {
                    Ok(Some(Some(seen))) if self.wants(seen.format) => files.add(&path, &seen),
                    Ok(_) => self.others.push(path),
                    Err(error) => self.errors.push((path, error)),
                }
            }
        }

        let unused = self.gather(folder, files, &mut own, below.is_empty());
        self.others.extend(unused);
        let is_one_run = own.len() == 1 || own.iter().all(|log| is_split_folder(log.path()));
        for log in own.iter_mut().filter(|log| log.format().takes_settings()) {
            let is_here = log.path() == folder || log.path().parent() == Some(folder);
            if log.settings.is_empty() && (is_here || is_one_run) && !self.options.no_settings {
                log.settings.clone_from(&settings);
            }
        }
        own.extend(below);
        Ok(own)
    }

    /// Makes logs of a folder's `files` and adds them to `own`. Returns the files that go unused.
    fn gather(
        &self,
        folder: &Path,
        files: Files,
        own: &mut Vec<Log>,
        is_leaf: bool,
    ) -> Vec<PathBuf> {
        let Files { logs, events, finals, consoles } = files;
        own.extend(siblings::join(folder, logs, self.options));
        let has_scalars = events.iter().any(|part| tensorboard::may_have_scalars(&part.path));
        let without_scalars = if has_scalars {
            own.push(Log::new(folder, Format::TensorBoard, events));
            Vec::new()
        } else {
            events
        };
        *own = twins::join(std::mem::take(own), self.options);

        // What a script printed repeats its proper log, if it has one, with fewer digits.
        let mut unused = Vec::new();
        if own.is_empty() && is_leaf {
            own.extend(consoles);
        } else {
            unused.extend(consoles.iter().map(|log| log.path().to_owned()));
        }
        let (general, particular): (Vec<_>, Vec<_>) =
            finals.into_iter().partition(|part| siblings::own_words(&part.path).is_empty());
        if let [only] = &mut own[..]
            && only.format().takes_settings()
        {
            without_scalars.into_iter().chain(general).for_each(|part| only.supplement(part, &[]));
        } else {
            unused.extend(without_scalars.into_iter().map(|part| part.path));
            own.extend(siblings::finals(folder, general));
        }
        own.extend(particular.iter().map(|part| Log::of_file(&part.path, part.format)));
        unused
    }
}

impl Files {
    fn add(&mut self, path: &Path, seen: &Detected) {
        let part = Part::new(path, seen.format);
        match (seen.format, seen.likeness) {
            (Format::TensorBoard, _) => self.events.push(part),
            (Format::Console, _) => self.consoles.push(Log::of_file(path, seen.format)),
            (_, Likeness::FinalResults) => self.finals.push(Part { is_final: true, ..part }),
            (_, likeness) => self.logs.push((Log::of_file(path, seen.format), likeness)),
        }
    }
}

/// What is in `folder` and not hidden, by name.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths =
        folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| !file_name(path).starts_with('.'));
    paths.sort();
    Ok(paths)
}

/// What a file in a folder is, if it is a log.
fn judge(path: &Path, options: &Options) -> Result<Option<Detected>> {
    let name = file_name(path).to_lowercase();
    let name = unpack::without_ending(&name);
    let is_meant =
        LOG_ENDINGS.iter().any(|ending| name.ends_with(ending)) || name.contains("tfevents");
    match formats::detect(path, options) {
        Ok(seen) if seen.likeness == Likeness::Unclear && words::is_about_examples(name) => {
            Ok(None)
        }
        Ok(seen) => Ok((is_meant || seen.likeness != Likeness::Unclear).then_some(seen)),
        Err(error) if is_meant => Err(error),
        Err(_) => Ok(None),
    }
}

/// Whether a folder is where a run keeps some of its files, rather than a run or many.
fn is_part_of_its_parent(folder: &Path) -> bool {
    let name = file_name(folder);
    // PyTorch's `add_hparams` names its folder by the time.
    let is_time = name.parse::<f64>().is_ok_and(|it| it > 1e9 && name.contains('.'));
    is_time
        || checkpoint_number(folder).is_some()
        || words::of(&name).iter().all(|word| words::is_generic(word) || words::is_split(word))
}

fn is_split_folder(path: &Path) -> bool {
    words::is_split(&stem(path).to_lowercase())
}

fn checkpoint_number(folder: &Path) -> Option<u64> {
    let number = folder.file_name()?.to_str()?.strip_prefix("checkpoint-")?.parse().ok()?;
    folder.join("trainer_state.json").exists().then_some(number)
}
