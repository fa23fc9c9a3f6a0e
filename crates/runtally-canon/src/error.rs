use std::fmt::Display;

use crate::MAX_DEPTH;

/// The result of an encoding or decoding.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a value could not be encoded or decoded.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The causes that callers can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The encoding has no form for the value, such as a map key that is not text.
    Unencodable,
    /// The bytes are not canonical CBOR.
    NotCanonical,
    /// The value is not of the requested type.
    WrongShape,
    /// Arrays and maps nest deeper than [`MAX_DEPTH`].
    TooDeep,
    /// The text is not 64 hexadecimal digits.
    InvalidDigest,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn unencodable(message: impl Display) -> Self {
        Self::new(ErrorKind::Unencodable, message)
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.kind.code()
    }
}

impl ErrorKind {
    /// The cause as a stable `snake_case` word.
    pub fn code(self) -> &'static str {
        match self {
            Self::Unencodable => "unencodable",
            Self::NotCanonical => "not_canonical",
            Self::WrongShape => "wrong_shape",
            Self::TooDeep => "too_deep",
            Self::InvalidDigest => "invalid_digest",
        }
    }
}

impl serde::ser::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self::unencodable(message)
    }
}

/// The depth inside one more array or map, if that is allowed.
pub(crate) fn deeper(depth: usize) -> Result<usize> {
    if depth < MAX_DEPTH {
        Ok(depth + 1)
    } else {
        Err(Error::new(ErrorKind::TooDeep, format!("values nest deeper than {MAX_DEPTH} levels")))
    }
}
