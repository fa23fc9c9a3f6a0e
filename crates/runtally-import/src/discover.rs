//! Finding the logs at a path.

use std::path::{Path, PathBuf};

use crate::formats::{self, mlflow, tensorboard};
use crate::{Error, ErrorKind, Format, Options, Result};

/// A file with one of these endings is meant as a log, so a fault in it is reported.
const LOG_ENDINGS: [&str; 5] = [".csv", ".tsv", ".jsonl", ".ndjson", "trainer_state.json"];

/// A log that [`Importer::find`](crate::Importer::find) found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Log {
    path: PathBuf,
    format: Format,
    /// Several for a folder of event files.
    pub(crate) files: Vec<PathBuf>,
    size: u64,
}

/// What is at a path.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Discovery {
    /// The logs, by path. One that cannot be read is an error of its own.
    pub logs: Vec<Result<Log>>,
    /// The other files of a folder.
    pub passed_over: Vec<PathBuf>,
}

impl Log {
    fn new(path: &Path, format: Format, files: Vec<PathBuf>) -> Self {
        let size =
            files.iter().filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum();
        Self { path: path.into(), format, files, size }
    }

    /// Its file or folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// About how many bytes importing it will read.
    pub fn size(&self) -> u64 {
        self.size
    }
}

pub(crate) fn find(path: &Path, options: &Options) -> Result<Discovery> {
    let find = || {
        let (metadata, mut found) = (path.metadata()?, Discovery::default());
        if metadata.is_dir() {
            search(path, options, &mut found)?;
        } else if metadata.is_file() {
            let format = options
                .format
                .map_or_else(|| formats::detect(path, options).map(|seen| seen.format), Ok)?;
            found.logs.push(Ok(Log::new(path, format, vec![path.into()])));
        } else {
            return Err(Error::new(
                ErrorKind::Unreadable,
                "this is not a regular file; save it as one",
            ));
        }
        if found.logs.is_empty() {
            let message = "no file in this folder looks like a log; name one to import it anyway";
            return Err(Error::new(ErrorKind::UnknownFormat, message));
        }
        Ok(found)
    };
    find().map_err(|error| error.at(path.display()))
}

fn search(folder: &Path, options: &Options, found: &mut Discovery) -> Result<()> {
    let is_wanted = |format| options.format.is_none_or(|wanted| wanted == format);
    if mlflow::is_run_folder(folder) && is_wanted(Format::Mlflow) {
        found.logs.push(Ok(Log::new(folder, Format::Mlflow, Vec::new())));
        return Ok(());
    }
    let mut entries = folder.read_dir()?.collect::<Result<Vec<_>, _>>()?;
    entries.retain(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let latest_checkpoint =
        entries.iter().filter_map(|entry| checkpoint_number(&entry.path())).max();

    let mut event_files = Vec::new();
    for entry in entries {
        let path = entry.path();
        // Every checkpoint repeats the history up to itself.
        let is_superseded = checkpoint_number(&path).is_some_and(|number| {
            Some(number) < latest_checkpoint || folder.join("trainer_state.json").exists()
        });
        // A link to a folder is not followed: it may lead in a circle, or to the same logs again.
        if entry.file_type()?.is_dir() && !is_superseded && !path.join("store.db").exists() {
            let searched = search(&path, options, found);
            found.logs.extend(searched.err().map(|error| Err(error.at(path.display()))));
            continue;
        }
        match if path.is_file() { judge(&path, options) } else { Ok(None) } {
            Ok(Some(Format::TensorBoard)) if is_wanted(Format::TensorBoard) => {
                event_files.push(path);
            }
            Ok(Some(format)) if is_wanted(format) => {
                found.logs.push(Ok(Log::new(&path, format, vec![path.clone()])));
            }
            Ok(_) => found.passed_over.push(path),
            Err(error) => found.logs.push(Err(error.at(path.display()))),
        }
    }
    if event_files.iter().any(|file| tensorboard::may_have_scalars(file)) {
        found.logs.push(Ok(Log::new(folder, Format::TensorBoard, event_files)));
    } else {
        found.passed_over.extend(event_files);
    }
    Ok(())
}

/// The format of a file in a folder, if it is a log.
fn judge(path: &Path, options: &Options) -> Result<Option<Format>> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_meant =
        LOG_ENDINGS.iter().any(|ending| name.ends_with(ending)) || name.contains("tfevents");
    match formats::detect(path, options) {
        Ok(seen) => Ok((seen.is_surely_a_log || is_meant).then_some(seen.format)),
        Err(error) if is_meant => Err(error),
        Err(_) => Ok(None),
    }
}

fn checkpoint_number(folder: &Path) -> Option<u64> {
    let number = folder.file_name()?.to_str()?.strip_prefix("checkpoint-")?.parse().ok()?;
    folder.join("trainer_state.json").exists().then_some(number)
}
