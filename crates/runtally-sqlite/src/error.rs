use std::path::Path;

use runtally_store::{Error, ErrorKind};

// SQLite's primary result codes.
const BUSY: i32 = 5;
const LOCKED: i32 = 6;
const READ_ONLY: i32 = 8;
const IO: i32 = 10;
const CORRUPT: i32 = 11;
const FULL: i32 = 13;
const CANNOT_OPEN: i32 = 14;
const NOT_A_DATABASE: i32 = 26;

/// What was being done when an error came.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    Opening,
    Reading,
    Committing,
}

impl Stage {
    pub(crate) fn explain(self, path: &Path, error: &sqlx::Error) -> Error {
        let (kind, advice) = match result_code(error) {
            Some(BUSY | LOCKED) => (ErrorKind::Unavailable, "; another process is holding it"),
            Some(CORRUPT | NOT_A_DATABASE) => (ErrorKind::Corrupt, "; restore it from a copy"),
            Some(FULL) => (ErrorKind::Failed, "; free some space and try again"),
            Some(READ_ONLY | CANNOT_OPEN) => (
                ErrorKind::Failed,
                "; check that its folder exists and is writable, and that the disk has room",
            ),
            // The log may hold the whole commit although syncing it failed.
            Some(IO) if self == Self::Committing => {
                (ErrorKind::OutcomeUnknown, "; check the disk and its free space")
            }
            Some(IO) => (ErrorKind::Failed, "; check the disk and its free space"),
            None if matches!(error, sqlx::Error::PoolClosed) => (ErrorKind::Failed, ""),
            None if self == Self::Committing => (ErrorKind::OutcomeUnknown, ""),
            _ => (ErrorKind::Failed, ""),
        };
        let verb = match self {
            Self::Opening => "open",
            Self::Reading => "read",
            Self::Committing => "write to",
        };
        let cause = error
            .as_database_error()
            .map_or_else(|| error.to_string(), |cause| cause.message().into());
        Error::new(kind, format!("cannot {verb} {}: {cause}{advice}", path.display()))
    }
}

pub(crate) fn is_unwritable(error: &sqlx::Error) -> bool {
    matches!(result_code(error), Some(READ_ONLY | CANNOT_OPEN | FULL | IO))
}

fn result_code(error: &sqlx::Error) -> Option<i32> {
    let extended: i32 = error.as_database_error()?.code()?.parse().ok()?;
    Some(extended & 0xff)
}
