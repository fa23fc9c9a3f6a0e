use std::io;
use std::time::Duration;

use runtally_store::{Error, ErrorKind};
use sqlx::Postgres;
use sqlx::pool::PoolConnection;

const READ_ONLY: &str = "25006";
const UNDEFINED_FUNCTION: &str = "42883";

/// What was being done when an error came.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    Opening,
    Reading,
    /// Before the commit was sent.
    Writing,
    Committing,
}

impl Stage {
    pub(crate) fn explain(self, place: &str, error: &sqlx::Error) -> Error {
        let cut_off = if self == Self::Committing {
            ErrorKind::OutcomeUnknown
        } else {
            ErrorKind::Unavailable
        };
        let database = error.as_database_error();
        let state = database.and_then(sqlx::error::DatabaseError::code);
        let kind = match (state.as_deref(), error) {
            // A serialization failure, a deadlock, a raced insert, too many connections, no lock, or
            // a server that is read-only during a switchover.
            (Some("40001" | "40P01" | "23505" | "53300" | "55P03" | READ_ONLY), _) => {
                ErrorKind::Unavailable
            }
            // The connection broke, the server is stopping or starting, or it failed in the commit.
            (Some(state), _)
                if ["08", "57", "58", "XX"].iter().any(|class| state.starts_with(class)) =>
            {
                cut_off
            }
            (Some(_), _) | (None, sqlx::Error::PoolClosed) => ErrorKind::Failed,
            (None, sqlx::Error::Tls(_) | sqlx::Error::Configuration(_))
                if self == Self::Opening =>
            {
                ErrorKind::Failed
            }
            (None, _) => cut_off,
        };
        let verb = match self {
            Self::Opening => "connect to",
            Self::Reading => "read from",
            Self::Writing | Self::Committing => "write to",
        };
        let cause = match (database, error) {
            (Some(cause), _) => cause.message().into(),
            (None, sqlx::Error::Io(cause)) => cause.to_string(),
            (None, sqlx::Error::PoolTimedOut) => "no connection could be made".into(),
            (None, other) => other.to_string(),
        };
        Error::new(kind, format!("cannot {verb} {place}: {cause}"))
    }
}

pub(crate) fn lacks_a_function(error: &sqlx::Error) -> bool {
    error.as_database_error().is_some_and(|it| it.code().as_deref() == Some(UNDEFINED_FUNCTION))
}

pub(crate) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = sqlx::Result<T>>,
) -> sqlx::Result<T> {
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| {
        let message = format!("no answer within {} seconds", limit.as_secs());
        Err(io::Error::new(io::ErrorKind::TimedOut, message).into())
    })
}

/// Takes `connection` out of its pool if `outcome` shows that it leads to a server that is silent or
/// no longer the primary. The pool would wait for the one, and use the other again.
pub(crate) fn drop_if_useless<T>(connection: PoolConnection<Postgres>, outcome: &sqlx::Result<T>) {
    let is_useless = match outcome {
        // A pooler says with class 08 that it has lost its server.
        Err(sqlx::Error::Database(error)) => {
            error.code().is_some_and(|code| code == READ_ONLY || code.starts_with("08"))
        }
        Err(sqlx::Error::Io(_)) => true,
        _ => false,
    };
    if is_useless {
        drop(connection.detach());
    }
}
