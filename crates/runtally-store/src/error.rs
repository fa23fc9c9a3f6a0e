use std::fmt::Display;
use std::sync::Arc;

use crate::Key;

/// The result of a storage operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a storage operation failed.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
    /// The marker that will tell whether a commit of unknown outcome took effect.
    pub(crate) marker: Option<Key>,
}

crate::__error_kinds! {
    kinds {
        /// The store did not answer and nothing was changed. Trying again may help.
        Unavailable = "store_unavailable", System;
        /// A commit may or may not have taken effect. [`Db::took_effect`](crate::Db::took_effect)
        /// finds out which.
        OutcomeUnknown = "outcome_unknown", System;
        /// Other writers kept winning until the deadline. Nothing was changed.
        Contention = "contention", System;
        /// The store cannot do this until someone mends it: a full disk, a wrong password.
        Failed = "store_failed", System;
        /// Stored data is not what was written.
        Corrupt = "corrupt", Refused;
        /// A copy could not be made consistent, or has not been finished.
        Inconsistent = "inconsistent_copy", Refused;
        /// The store was written by a newer release, or by another program.
        UnsupportedFormat = "unsupported_format", System;
        /// There is no store at the given place.
        NotFound = "store_not_found", Input;
        /// A key, value or batch is beyond the [`limits`](crate::limits).
        LimitExceeded = "limit_exceeded", Input;
        /// An argument is not valid.
        InvalidInput = "invalid_input", Input;
        /// The caller's own reader or writer failed.
        Io = "io", System;
        /// The store is behind a server, which does not offer this.
        NeedsDirectAccess = "needs_direct_access", Input;
        /// The server wants a token, or does not know this one.
        Unauthenticated = "unauthenticated", Refused;
        /// The server does not let this caller do that.
        Forbidden = "forbidden", Refused;
    }
}

/// Whose move it is after an error. Every layer's errors have one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ErrorClass {
    /// A check failed or a rule refused: tampering, drift, a spent budget.
    Refused,
    /// The arguments or the input are wrong.
    Input,
    /// The store or a provider failed.
    System,
}

impl Error {
    /// An error for a backend to return. The message must hold no password or key.
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string().into(), marker: None }
    }

    /// Reports that the row under `key` is not as it was written.
    pub fn corrupt(key: &Key, why: impl Display) -> Self {
        Self::new(
            ErrorKind::Corrupt,
            format!("a stored `{}` record is damaged: {why}", key.table()),
        )
    }

    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause as a stable `snake_case` word.
    pub fn code(&self) -> &'static str {
        self.kind.code()
    }

    /// Whose move it is.
    pub fn class(&self) -> ErrorClass {
        self.kind.class()
    }

    /// This error. Every layer's error has this method, which gives the store's error that it began
    /// as, so code that handles several layers can treat the store as one of them.
    pub fn store_error(&self) -> Option<&Self> {
        Some(self)
    }

    /// Whether stored data is not what was written.
    pub fn is_corrupt(&self) -> bool {
        self.kind == ErrorKind::Corrupt
    }

    /// Whether the same call may succeed later, with nothing mended.
    pub fn is_retryable(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::Unavailable | ErrorKind::OutcomeUnknown | ErrorKind::Contention
        )
    }
}

impl From<runtally_canon::Error> for Error {
    fn from(error: runtally_canon::Error) -> Self {
        Self::new(ErrorKind::InvalidInput, error)
    }
}
