use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use serde::Serialize;

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a record or a folder could not be read or written.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    problems: Vec<Problem>,
}

/// The causes that callers can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A record is not valid; see [`Error::problems`].
    InvalidRecord,
    /// A path, a phase or a template list is not valid.
    InvalidInput,
    /// A folder holds no record.
    NoRecords,
    /// Another record has this run's file.
    RecordExists,
    /// A file could not be written.
    Io,
}

impl ErrorKind {
    /// The cause as a stable `snake_case` word.
    pub fn code(self) -> &'static str {
        match self {
            Self::InvalidRecord => "invalid_record",
            Self::InvalidInput => "invalid_input",
            Self::NoRecords => "no_records",
            Self::RecordExists => "record_exists",
            Self::Io => "io",
        }
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), problems: Vec::new() }
    }

    pub(crate) fn invalid(problems: Vec<Problem>) -> Self {
        let all: Vec<_> = problems.iter().map(Problem::to_string).collect();
        let message = format!("the record is not valid: {}", all.join("; "));
        Self { kind: ErrorKind::InvalidRecord, message, problems }
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.kind.code()
    }

    /// Everything that is wrong with an invalid record.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }
}

/// One thing that is wrong with a record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// Its file, if it has one.
    #[serde(serialize_with = "lossy_if_any")]
    pub file: Option<PathBuf>,
    /// The field, such as `input.media[0].type`, unless it is the file as a whole.
    pub field: Option<String>,
    /// What is wrong.
    pub message: String,
}

impl Problem {
    pub(crate) fn new(field: impl Into<String>, message: impl Display) -> Self {
        let field = Some(field.into()).filter(|field| !field.is_empty());
        Self { file: None, field, message: message.to_string() }
    }

    pub(crate) fn in_file(self, file: &Path) -> Self {
        Self { file: Some(file.into()), ..self }
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.iter().try_for_each(|file| write!(f, "{}: ", file.display()))?;
        self.field.iter().try_for_each(|field| write!(f, "{field}: "))?;
        f.write_str(&self.message)
    }
}

#[expect(clippy::ref_option, reason = "serde passes a field by reference")]
fn lossy_if_any<S: serde::Serializer>(path: &Option<PathBuf>, to: S) -> Result<S::Ok, S::Error> {
    path.as_deref().map(Path::to_string_lossy).serialize(to)
}
