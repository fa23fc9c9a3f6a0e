//! Calling one of the store's two functions, in one round trip.

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, PgConnection};

use crate::STATEMENT_TIMEOUT;
use crate::error::within;

/// What a session of its own is set to once, for one transaction.
pub(crate) const LOCAL_SETTINGS: &str = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; \
    SELECT set_config('synchronous_commit', 'on', true) \
    WHERE current_setting('synchronous_commit') = 'off'; ";

/// How arguments reach the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    /// Beside a statement that the session has prepared.
    Prepared,
    /// As literals. A pooler may give each transaction another session, which has not prepared it.
    Simple,
}

/// An array that a function takes.
pub(crate) enum Array<'a> {
    Bytes(Vec<Option<&'a [u8]>>),
    Flags(Vec<bool>),
    Numbers(Vec<i64>),
}

impl Protocol {
    /// The rows of `function`. With the simple protocol, `first` runs before it in the same transaction.
    pub(crate) async fn call(
        self,
        connection: &mut PgConnection,
        (first, function): (&'static str, &'static str),
        arguments: Vec<Array<'_>>,
    ) -> sqlx::Result<Vec<PgRow>> {
        if self == Self::Simple {
            let literals: Vec<_> = arguments.iter().map(Array::literal).collect();
            let call = format!("{first}SELECT * FROM {function}({})", literals.join(", "));
            let rows = sqlx::raw_sql(AssertSqlSafe(call)).fetch_all(connection);
            return within(STATEMENT_TIMEOUT, rows).await;
        }
        let numbers: Vec<_> = (1..=arguments.len()).map(|number| format!("${number}")).collect();
        let call = AssertSqlSafe(format!("SELECT * FROM {function}({})", numbers.join(", ")));
        let query = arguments.into_iter().fold(sqlx::query(call), |query, array| match array {
            Array::Bytes(items) => query.bind(items),
            Array::Flags(items) => query.bind(items),
            Array::Numbers(items) => query.bind(items),
        });
        within(STATEMENT_TIMEOUT, query.fetch_all(connection)).await
    }
}

impl Array<'_> {
    /// Bytes are written in hexadecimal, so nothing that a user gave can end the literal.
    fn literal(&self) -> String {
        let (items, of): (Vec<_>, _) = match self {
            Self::Bytes(items) => {
                let item = |bytes: Option<&[u8]>| {
                    bytes.map_or("NULL".into(), |it| format!(r#""\\\\x{}""#, hex::encode(it)))
                };
                (items.iter().copied().map(item).collect(), "bytea")
            }
            Self::Flags(items) => (items.iter().map(ToString::to_string).collect(), "boolean"),
            Self::Numbers(items) => (items.iter().map(ToString::to_string).collect(), "bigint"),
        };
        format!("E'{{{}}}'::{of}[]", items.join(","))
    }
}
