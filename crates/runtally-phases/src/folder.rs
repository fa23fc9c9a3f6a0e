//! The results folder: `phase-A/<date>/<test_id>/<condition_id>_<run_id>.json`.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use runtally_canon::Value;

use crate::seen::{Seen, identity};
use crate::{Error, ErrorKind, Phase, Problem, Record, Result, RunId, read};

const MAX_NAME_BYTES: usize = 255;
/// The largest file that [`is_results`] opens to see whether it is a record.
const MAX_SNIFFED_BYTES: u64 = 8 << 20;

/// What a file in a results folder turned out to be.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Found {
    /// A valid record, in a place that agrees with it.
    Record(PathBuf, Box<Record>),
    /// A faulty or misplaced record, or JSON that cannot be read.
    Invalid(Vec<Problem>),
    /// Something that is not meant as a record.
    Other(PathBuf),
}

impl Record {
    /// Its place below a results folder. An id's unsafe characters are percent-encoded.
    pub fn path(&self) -> Result<PathBuf> {
        let place = self.place();
        if place.iter().any(|name| name.len() > MAX_NAME_BYTES) {
            let message = format!("the ids make a file name of over {MAX_NAME_BYTES} bytes");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(place)
    }

    fn place(&self) -> PathBuf {
        let parts = [format!("phase-{}", self.phase), self.date(), escaped(&self.test_id)];
        parts.iter().collect::<PathBuf>().join(self.file_name(&escaped(&self.condition_id)))
    }

    /// Writes its file below `results`, durably and whole or not at all, and returns the path.
    ///
    /// A file is never replaced. Writing the same record again changes nothing.
    pub fn write_into(&self, results: impl AsRef<Path>) -> Result<PathBuf> {
        let (json, path) = (self.to_json()?, results.as_ref().join(self.path()?));
        // Its fields are public, so it may have been changed since it was checked.
        Self::read(json.as_bytes())?;
        match create(&path, json.as_bytes()) {
            Ok(()) => Ok(path),
            Err(_) if fs::read(&path).is_ok_and(|existing| existing == json.as_bytes()) => Ok(path),
            Err(_) if path.exists() => {
                let message = format!("{} exists, and a record is never replaced", path.display());
                Err(Error::new(ErrorKind::RecordExists, message))
            }
            Err(error) => Err(Error::new(
                ErrorKind::Io,
                format!("cannot write {}: {}", path.display(), error.kind()),
            )),
        }
    }

    fn date(&self) -> String {
        self.timestamp_utc.strftime("%Y-%m-%d").to_string()
    }

    fn file_name(&self, condition: &str) -> String {
        format!("{condition}_{}.json", self.run_id)
    }

    /// How `path` disagrees with this record, as far as it follows the layout.
    fn misplacements(&self, path: &Path) -> Vec<Problem> {
        let Some((phase, names)) = layout(path) else { return Vec::new() };
        let mut agreements = vec![("phase", phase == self.phase)];
        if let Some([file, test, date]) = names {
            let is_id = |name: &str, id: &str| name == id || name == escaped(id);
            let stem = file.rsplit_once('.').map_or(&*file, |(stem, _)| stem);
            let condition =
                stem.strip_suffix(self.run_id.as_str()).and_then(|it| it.strip_suffix('_'));
            agreements.extend([
                ("timestamp_utc", date == self.run_id.date() || date == self.date()),
                ("test_id", is_id(&test, &self.test_id)),
                ("run_id", condition.is_some()),
                ("condition_id", condition.is_none_or(|name| is_id(name, &self.condition_id))),
            ]);
        }
        let message = || {
            format!("it disagrees with the file's place; it belongs at {}", self.place().display())
        };
        agreements
            .iter()
            .filter(|(_, agrees)| !agrees)
            .map(|(field, _)| Problem::new(*field, message()))
            .collect()
    }
}

/// The phase of the folder that `path` lies in. If it lies as deep as the layout has it, also the
/// names of its file, its test and its date.
fn layout(path: &Path) -> Option<(Phase, Option<[Cow<'_, str>; 3]>)> {
    let mut upward = path.iter().rev().map(OsStr::to_string_lossy);
    let [file, test, date, top] = std::array::from_fn(|_| upward.next().unwrap_or_default());
    match Phase::of_folder(&top) {
        Some(phase) => Some((phase, Some([file, test, date]))),
        None => Some((Phase::of_folder(&date).or_else(|| Phase::of_folder(&test))?, None)),
    }
}

fn escaped(id: &str) -> String {
    let is_unsafe = |at: usize, c: char| {
        let is_edge = at == 0 || at + c.len_utf8() == id.len();
        c.is_control() || "/\\:*?\"<>|%".contains(c) || is_edge && ". ".contains(c)
    };
    let spell = |(at, c): (usize, char)| match c.to_string() {
        plain if !is_unsafe(at, c) => vec![plain],
        other => other.bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    id.char_indices().flat_map(spell).collect()
}

fn create(path: &Path, content: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    let new_folders = folder.ancestors().take_while(|it| !it.exists()).count();
    fs::create_dir_all(folder)?;
    let mut draft = tempfile::Builder::new().make_in(folder, |draft| File::create_new(draft))?;
    draft.write_all(content)?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(path)?;
    if cfg!(unix) {
        for changed in folder.ancestors().take(new_folders + 1) {
            File::open(Path::new(".").join(changed))?.sync_all()?;
        }
    }
    Ok(())
}

/// Whether `path` is a record's file, or a folder in the layout of results.
pub fn is_results(path: impl AsRef<Path>) -> bool {
    let path = path.as_ref();
    let is_phase = |name: &OsStr| Phase::of_folder(&name.to_string_lossy()).is_some();
    let may_hold_records = match path.read_dir() {
        Ok(entries) => {
            entries.flatten().any(|entry| is_phase(&entry.file_name()))
                || path.iter().rev().take(3).any(is_phase)
        }
        Err(_) => is_json(path),
    };
    let is_record = |(file, _): (PathBuf, _)| {
        let is_small =
            file.metadata().is_ok_and(|it| it.is_file() && it.len() <= MAX_SNIFFED_BYTES);
        let fields = || read::parse(File::open(&file).ok()?).ok();
        is_small && is_json(&file) && fields().is_some_and(|it| read::resembles_a_record(&it))
    };
    may_hold_records && Walk::from(path, path.is_dir()).flatten().any(is_record)
}

fn is_json(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"))
}

/// Reads the file at `path`, or every file below it in the order of their paths. Hidden files that
/// are not JSON are passed over. Links to folders, and hidden folders outside the layout, are only named.
pub fn scan(path: impl AsRef<Path>) -> Result<impl Iterator<Item = Found>> {
    let (root, mut seen) = (Root::at(path.as_ref())?, Seen::default());
    Ok(root.files().map(move |file| match root.read(file) {
        Found::Record(file, record) => match seen.add(identity(&record), &file) {
            Ok(()) => Found::Record(file, record),
            Err(problem) => Found::Invalid(vec![problem]),
        },
        other => other,
    }))
}

/// The file or folder that is scanned.
pub(crate) struct Root {
    path: PathBuf,
    /// What `path` is relative to. The folders above it may belong to the layout.
    base: PathBuf,
    is_folder: bool,
}

impl Root {
    pub(crate) fn at(path: &Path) -> Result<Self> {
        let unreadable = |error| {
            Error::new(ErrorKind::InvalidInput, format!("cannot read {}: {error}", path.display()))
        };
        let is_folder = path.metadata().map_err(unreadable)?.is_dir();
        let base = if path.is_absolute() { Ok(PathBuf::new()) } else { std::env::current_dir() };
        Ok(Self { path: path.into(), base: base.map_err(unreadable)?, is_folder })
    }

    pub(crate) fn files(&self) -> Walk {
        Walk::from(&self.path, self.is_folder)
    }

    pub(crate) fn read(&self, listed: Result<(PathBuf, Listed), Problem>) -> Found {
        match listed {
            Ok((file, Listed::File)) if is_json(&file) => self.record(file),
            // Following it could lead in a circle, and passing over it could hide a whole phase.
            Ok((link, _)) if link.is_symlink() && link.is_dir() && is_results(&link) => {
                let why = "this is a link to a folder of records; copy that folder here instead";
                Found::Invalid(vec![Problem::new("", why).in_file(&link)])
            }
            Ok((file, _)) if self.is_folder && !(is_json(&file) && file.is_file()) => {
                Found::Other(file)
            }
            Ok((file, _)) => self.record(file),
            Err(problem) => Found::Invalid(vec![problem]),
        }
    }

    pub(crate) fn record(&self, file: PathBuf) -> Found {
        let place = self.base.join(&file);
        match load(&file, &place, !self.is_folder) {
            Ok(Some(record)) => Found::Record(file, record.into()),
            Ok(None) => Found::Other(file),
            Err(all) => Found::Invalid(all.into_iter().map(|it| it.in_file(&file)).collect()),
        }
    }
}

/// The result is `None` for JSON that neither looks like a record nor is named as one.
fn load(file: &Path, place: &Path, is_meant: bool) -> Result<Option<Record>, Vec<Problem>> {
    let opened = File::open(file).map_err(|error| Problem::new("", error));
    let has_run_id = || {
        let stem = place.file_stem().unwrap_or_default().to_string_lossy();
        stem.match_indices('_').any(|(at, _)| stem[at + 1..].parse::<RunId>().is_ok())
    };
    let fields = match opened.and_then(read::parse_any).map_err(|problem| vec![problem])? {
        Value::Map(fields) if read::resembles_a_record(&fields) || is_meant || has_run_id() => {
            fields
        }
        _ if is_meant || has_run_id() => return Err(vec![read::not_an_object()]),
        _ => return Ok(None),
    };
    let record = read::record(fields)?;
    let problems = record.misplacements(place);
    if problems.is_empty() { Ok(Some(record)) } else { Err(problems) }
}

/// What a folder's listing says of an entry, which spares asking about each file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Listed {
    Folder,
    File,
    Else,
}

/// The paths still to be visited, the next one last.
pub(crate) struct Walk(Vec<(PathBuf, Listed)>);

impl Walk {
    fn from(path: &Path, is_folder: bool) -> Self {
        Self(vec![(path.into(), if is_folder { Listed::Folder } else { Listed::Else })])
    }
}

impl Iterator for Walk {
    type Item = Result<(PathBuf, Listed), Problem>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let (path, listed) = self.0.pop()?;
            if listed != Listed::Folder {
                return Some(Ok((path, listed)));
            }
            match children(&path) {
                Ok(children) => self.0.extend(children),
                Err(error) => return Some(Err(Problem::new("", error).in_file(&path))),
            }
        }
    }
}

fn children(folder: &Path) -> io::Result<Vec<(PathBuf, Listed)>> {
    let mut children = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        let (path, name, kind) = (entry.path(), entry.file_name(), entry.file_type()?);
        match name.as_encoded_bytes() {
            [b'.', b'_', ..] => {}
            [b'.', ..] if kind.is_dir() && layout(&path).is_none() => {
                children.push((path, Listed::Else));
            }
            [b'.', ..] if !kind.is_dir() && !is_json(&path) => {}
            _ if kind.is_dir() => children.push((path, Listed::Folder)),
            _ => children.push((path, if kind.is_file() { Listed::File } else { Listed::Else })),
        }
    }
    children.sort_unstable_by(|(a, _), (b, _)| b.as_os_str().cmp(a.as_os_str()));
    Ok(children)
}
