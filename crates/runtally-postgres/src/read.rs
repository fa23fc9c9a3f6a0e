//! Reading, in one statement or in a transaction that stays open.

use runtally_store::{Direction, Key, Page, Range, Result, Snapshot, async_trait};
use sqlx::{Executor, FromRow, PgConnection};

use crate::error::{Stage, within};
use crate::statement::{Array, Protocol};
use crate::{PostgresStore, STATEMENT_TIMEOUT};

/// A copy writes to its destination between two reads, however long that takes.
const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; \
    SET LOCAL idle_in_transaction_session_timeout = 0; SELECT 1";

pub(crate) async fn pages(
    protocol: Protocol,
    connection: &mut PgConnection,
    ranges: &[Range],
) -> sqlx::Result<Vec<Page>> {
    fn column<'a, T>(ranges: &'a [Range], field: impl Fn(&'a Range) -> T) -> Vec<T> {
        ranges.iter().map(field).collect()
    }
    let arguments = vec![
        Array::Bytes(column(ranges, |range| Some(range.start().as_bytes()))),
        Array::Bytes(column(ranges, |range| Some(range.end().as_bytes()))),
        Array::Flags(column(ranges, |range| range.direction() == Direction::Descending)),
        Array::Numbers(column(ranges, |range| range.max_rows().into())),
        Array::Numbers(column(ranges, |range| range.max_bytes().into())),
    ];
    let rows = protocol.call(connection, ("", "runtally_read_v1"), arguments).await?;
    let rows = rows.into_iter().map(|row| <(i64, Vec<u8>, Vec<u8>)>::from_row(&row));
    let mut rows = rows.collect::<sqlx::Result<Vec<_>>>()?;

    rows.sort_unstable();
    let mut rows = rows.into_iter().peekable();
    let page = |(place, range): (i64, &Range)| {
        let own = std::iter::from_fn(|| rows.next_if(|row| row.0 == place));
        let own: Vec<_> = own.map(|(_, key, value)| Ok((Key::from_bytes(key), value))).collect();
        range.fill(own.into_iter())
    };
    (1..).zip(ranges).map(page).collect()
}

pub(crate) struct Reader {
    store: PostgresStore,
    /// It has left the pool, so dropping it ends the transaction.
    connection: PgConnection,
}

impl Reader {
    pub(crate) async fn begin(store: &PostgresStore) -> Result<Self> {
        let failed = |error| Stage::Reading.explain(&store.place, &error);
        let mut connection = store.pool().acquire().await.map_err(failed)?.detach();
        within(STATEMENT_TIMEOUT, connection.execute(BEGIN)).await.map_err(failed)?;
        Ok(Self { store: store.clone(), connection })
    }
}

#[async_trait]
impl Snapshot for Reader {
    async fn read(&mut self, range: &Range) -> Result<Page> {
        let pages =
            pages(self.store.cluster.protocol(), &mut self.connection, std::slice::from_ref(range))
                .await;
        Ok(pages
            .map_err(|error| Stage::Reading.explain(&self.store.place, &error))?
            .pop()
            .unwrap_or_default())
    }
}
