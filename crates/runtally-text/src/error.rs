use std::fmt::Display;
use std::io;

/// The result of reading text.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a file could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct Error {
    kind: ErrorKind,
    line: Option<u64>,
    message: String,
}

/// The causes that callers can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The file could not be read.
    Io,
    /// The file is not text.
    NotText,
    /// The bytes are not valid in the file's encoding.
    InvalidEncoding,
    /// The file holds nothing.
    Empty,
    /// The file, a line or a nesting is beyond its limit.
    LimitExceeded,
    /// A line or a value is not what the format allows. Reading can go on after it.
    Malformed,
    /// The file ends in the middle of its last line. All before it was read.
    CutShort,
    /// A number can be read in two ways.
    AmbiguousNumber,
}

impl ErrorKind {
    /// The cause as a stable `snake_case` word.
    pub fn code(self) -> &'static str {
        match self {
            Self::Io => "unreadable_file",
            Self::NotText => "not_text",
            Self::InvalidEncoding => "invalid_encoding",
            Self::Empty => "empty_file",
            Self::LimitExceeded => "limit_exceeded",
            Self::Malformed => "malformed",
            Self::CutShort => "cut_short",
            Self::AmbiguousNumber => "ambiguous_number",
        }
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, line: None, message: message.to_string() }
    }

    pub(crate) fn on_line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.kind.code()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

/// Unwraps the errors that a [`Decoder`](crate::Decoder) passes through [`io::Read`].
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::new(ErrorKind::Io, error))
    }
}

/// The start of `text`, quoted for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
