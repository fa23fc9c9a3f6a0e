//! A log, and the files that it is made of.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use crate::{Format, columns, naming, words};

/// A log that [`Importer::find`](crate::Importer::find) found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Log {
    path: PathBuf,
    format: Format,
    /// The name of its run, unless its content gives one.
    pub(crate) name: String,
    /// The files with its points, the supplements last.
    pub(crate) parts: Vec<Part>,
    /// The files with its settings, the one that counts most last.
    pub(crate) settings: Vec<PathBuf>,
    /// The JSON file that says how it ended.
    pub(crate) status: Option<PathBuf>,
    /// The files that only say the same again.
    pub(crate) repeats: Vec<PathBuf>,
    size: u64,
}

/// One file of a [`Log`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Part {
    pub(crate) path: PathBuf,
    pub(crate) format: Format,
    pub(crate) naming: Naming,
    /// Set for a supplement, which gives only the metrics that the run lacks and that are not these.
    pub(crate) repeats: Option<Vec<String>>,
    /// Whether it holds results from the end of the run.
    pub(crate) is_final: bool,
}

/// What a file's metrics are called in their run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Naming {
    AsIs,
    Under(String),
    /// The file has one metric.
    Called(String),
}

impl Naming {
    pub(crate) fn apply<'a>(&self, name: &'a str) -> Cow<'a, str> {
        let says =
            |prefix: &str| name != prefix && words::of(name).first().is_some_and(|it| it == prefix);
        match self {
            Self::Under(prefix) if !says(prefix) && name != columns::EPOCH => {
                format!("{prefix}/{name}").into()
            }
            Self::Called(called) if name != columns::EPOCH => called.clone().into(),
            _ => name.into(),
        }
    }
}

impl Part {
    pub(crate) fn new(path: &Path, format: Format) -> Self {
        Self { path: path.into(), format, naming: Naming::AsIs, repeats: None, is_final: false }
    }

    pub(crate) fn has_lines(&self) -> bool {
        let name = crate::source::file_name(&self.path);
        matches!(self.format, Format::Csv | Format::JsonLines | Format::Console)
            && crate::unpack::without_ending(&name) == name
    }

    fn size(&self) -> u64 {
        self.path.metadata().map_or(0, |file| file.len())
    }
}

impl Log {
    pub(crate) fn new(path: &Path, format: Format, parts: Vec<Part>) -> Self {
        let (name, size) = (naming::by_path(path), parts.iter().map(Part::size).sum());
        let (settings, repeats) = Default::default();
        Self { path: path.into(), format, name, parts, settings, status: None, repeats, size }
    }

    pub(crate) fn of_file(path: &Path, format: Format) -> Self {
        Self::new(path, format, vec![Part::new(path, format)])
    }

    /// Adds the metrics of `part` that this log lacks, except those called as in `repeats`.
    pub(crate) fn supplement(&mut self, part: Part, repeats: &[String]) {
        self.size += part.size();
        self.parts.push(Part { repeats: Some(repeats.to_vec()), ..part });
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

    /// The files that it is read from, those of settings included.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let parts = self.parts.iter().map(|part| &part.path);
        let own = self.parts.is_empty().then_some(&self.path);
        parts.chain(own).chain(&self.settings).chain(&self.status).map(PathBuf::as_path)
    }

    /// Whether `other` has one of its files, as this log had before it gained or lost some.
    pub fn overlaps(&self, other: &Self) -> bool {
        let has = |log: &Self, file: &PathBuf| {
            log.parts.iter().any(|part| part.path == *file) || log.repeats.contains(file)
        };
        self.path == other.path || self.parts.iter().any(|part| has(other, &part.path))
    }

    /// Whether the last line of one of its files has no end.
    pub fn ends_within_a_line(&self) -> bool {
        self.lines().any(crate::source::ends_within_a_line)
    }

    /// Its files that are written a line at a time.
    pub(crate) fn lines(&self) -> impl Iterator<Item = &Path> {
        self.parts.iter().filter(|part| part.has_lines()).map(|part| part.path.as_path())
    }

    /// What `file` is called within the log: its path from the log's folder, or else its name.
    pub(crate) fn name_of(&self, file: &Path) -> String {
        let folder = if self.path.is_dir() { Some(&*self.path) } else { self.path.parent() };
        match folder.and_then(|folder| file.strip_prefix(folder).ok()) {
            Some(inside) => {
                inside.iter().map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/")
            }
            None => crate::source::file_name(file),
        }
    }
}
