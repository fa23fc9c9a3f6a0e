//! The SQL. Every statement is a round trip to the connection's thread, so keys go in bulk.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use runtally_store::{Batch, Direction, Key, Page, Range};
use sqlx::sqlite::SqliteRow;
use sqlx::{Connection, QueryBuilder, Result, Row, Sqlite, SqliteConnection};

/// Each count is a statement of its own, so the usual ones have to fit the statement cache.
const KEYS_A_STATEMENT: usize = 160;

pub(crate) async fn read(connection: &mut SqliteConnection, ranges: &[Range]) -> Result<Vec<Page>> {
    let keys = ranges.iter().filter_map(Range::as_key).count();
    let statements = keys.div_ceil(KEYS_A_STATEMENT) + ranges.len() - keys;
    if statements <= 1 {
        return read_pages(connection, ranges).await;
    }
    let mut snapshot = connection.begin().await?;
    let pages = read_pages(&mut snapshot, ranges).await?;
    snapshot.commit().await?;
    Ok(pages)
}

async fn read_pages(connection: &mut SqliteConnection, ranges: &[Range]) -> Result<Vec<Page>> {
    let keys: Vec<_> = ranges.iter().filter_map(Range::as_key).collect();
    let found = look_up(connection, &keys).await?;
    let mut pages = Vec::with_capacity(ranges.len());
    for range in ranges {
        pages.push(match range.as_key() {
            Some(key) => {
                let row = found.get(key.as_bytes());
                range.fill(
                    row.map(|row| Ok::<_, sqlx::Error>((key.clone(), column(row, 1)?.to_vec())))
                        .into_iter(),
                )?
            }
            None => scan(connection, range).await?,
        });
    }
    Ok(pages)
}

async fn scan(connection: &mut SqliteConnection, range: &Range) -> Result<Page> {
    let sql = match range.direction() {
        Direction::Ascending => {
            "SELECT key, value FROM runtally WHERE key >= ? AND key < ? ORDER BY key LIMIT ?"
        }
        Direction::Descending => {
            "SELECT key, value FROM runtally WHERE key >= ? AND key < ? ORDER BY key DESC LIMIT ?"
        }
    };
    let query = sqlx::query(sql).bind(range.start().as_bytes()).bind(range.end().as_bytes());
    let mut rows = query.bind(range.max_rows()).fetch(connection);
    let mut page = Page::default();
    while let Some(row) = rows.try_next().await? {
        page.push(Key::from_bytes(column(&row, 0)?), column(&row, 1)?.to_vec());
        if range.is_full(&page) {
            break;
        }
    }
    Ok(page)
}

async fn look_up(
    connection: &mut SqliteConnection,
    keys: &[&Key],
) -> Result<HashMap<Vec<u8>, SqliteRow>> {
    let mut found = HashMap::with_capacity(keys.len());
    for keys in keys.chunks(KEYS_A_STATEMENT) {
        for row in
            where_key_in("SELECT key, value", keys).build().fetch_all(&mut *connection).await?
        {
            found.insert(column(&row, 0)?.to_vec(), row);
        }
    }
    Ok(found)
}

pub(crate) async fn checks_hold(connection: &mut SqliteConnection, batch: &Batch) -> Result<bool> {
    let keys: Vec<_> = batch.checks().map(|(key, _)| key).collect();
    let found = look_up(connection, &keys).await?;
    for (key, expected) in batch.checks() {
        if found.get(key.as_bytes()).map(|row| column(row, 1)).transpose()? != expected {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(crate) async fn write(connection: &mut SqliteConnection, batch: &Batch) -> Result<()> {
    let (mut puts, mut deletes) = (Vec::new(), Vec::new());
    for (key, value) in batch.writes() {
        match value {
            Some(value) => puts.push((key, value)),
            None => deletes.push(key),
        }
    }
    // Deleting first lets the new rows take the freed pages.
    for keys in deletes.chunks(KEYS_A_STATEMENT) {
        where_key_in("DELETE", keys).build().execute(&mut *connection).await?;
    }
    for rows in puts.chunks(KEYS_A_STATEMENT) {
        let mut query = QueryBuilder::<Sqlite>::new("INSERT INTO runtally (key, value) ");
        query.push_values(rows, |mut row, (key, value)| {
            row.push_bind(key.as_bytes()).push_bind(*value);
        });
        query.push(" ON CONFLICT (key) DO UPDATE SET value = excluded.value");
        query.build().execute(&mut *connection).await?;
    }
    Ok(())
}

fn where_key_in(verb: &str, keys: &[&Key]) -> QueryBuilder<Sqlite> {
    let mut query = QueryBuilder::new(format!("{verb} FROM runtally WHERE key IN ("));
    let mut list = query.separated(", ");
    for key in keys {
        list.push_bind(key.as_bytes());
    }
    query.push(")");
    query
}

/// Unchecked, so that a value which a hand edit turned into text still reaches its checksum.
fn column(row: &SqliteRow, index: usize) -> Result<&[u8]> {
    row.try_get_unchecked(index)
}
