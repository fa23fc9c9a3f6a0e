//! Reading. Every statement and every row wakes a thread, so both go in bulk.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use runtally_store::{Direction, Key, Page, Range};
use sqlx::sqlite::SqliteRow;
use sqlx::{Connection, QueryBuilder, Result, Row, Sqlite, SqliteConnection};

/// Each count is a statement of its own, so the usual ones have to fit the statement cache.
pub(crate) const KEYS_A_STATEMENT: usize = 160;
const PACKED_ROWS: std::ops::RangeInclusive<u32> = 64..=4096;

/// Many small rows as one: their lengths, their keys and their values. A large value is left out.
macro_rules! packed_scan {
    ($value:literal, $direction:literal) => {
        concat!(
            "SELECT group_concat(octet_length(key) || ' ' || size, ' '), group_concat(key, ''), \
                    group_concat(small, '') \
             FROM (SELECT key, ", $value, " FROM runtally WHERE key >= ? AND key < ? \
                   ORDER BY key ", $direction, " LIMIT ?)"
        )
    };
    ($direction:literal) => {
        [
            // The index of the keys answers this alone.
            packed_scan!("0 AS size, NULL AS small", $direction),
            packed_scan!(
                "octet_length(value) AS size, iif(octet_length(value) <= 4096, value, NULL) AS small",
                $direction
            ),
        ]
    };
}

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
                let entry = |row| Ok::<_, sqlx::Error>((key.clone(), column(row, 1)?.to_vec()));
                range.fill(found.get(key.as_bytes()).map(entry).into_iter())?
            }
            None => match scan_packed(connection, range).await? {
                Some(page) => page,
                None => scan(connection, range).await?,
            },
        });
    }
    Ok(pages)
}

/// The result is `None` where the rows have to be read one by one.
async fn scan_packed(connection: &mut SqliteConnection, range: &Range) -> Result<Option<Page>> {
    if !PACKED_ROWS.contains(&range.max_rows()) {
        return Ok(None);
    }
    let [keys_only, whole] = match range.direction() {
        Direction::Ascending => packed_scan!("ASC"),
        Direction::Descending => packed_scan!("DESC"),
    };
    let sql = if range.needs_values() { whole } else { keys_only };
    let query = sqlx::query(sql).bind(range.start().as_bytes()).bind(range.end().as_bytes());
    let rows = query.bind(range.max_rows()).fetch_all(connection).await?;
    Ok(rows.first().and_then(|row| unpack(row, range)))
}

fn unpack(row: &SqliteRow, range: &Range) -> Option<Page> {
    let [lengths, keys, values] =
        [0, 1, 2].map(|index| row.try_get_unchecked::<Option<&[u8]>, _>(index));
    let (mut keys, mut values) = (keys.ok()?.unwrap_or_default(), values.ok()?.unwrap_or_default());
    let mut lengths =
        str::from_utf8(lengths.ok()?.unwrap_or_default()).ok()?.split_ascii_whitespace();
    let mut entries = Vec::new();
    while let Some((key, value)) = lengths.next().zip(lengths.next()) {
        let (key, value) =
            (keys.split_off(..key.parse().ok()?)?, values.split_off(..value.parse().ok()?)?);
        entries.push((Key::from_bytes(key), value.to_vec()));
    }
    // SQL does not promise an aggregate its rows in order.
    entries.sort_unstable();
    range.fill(entries.into_iter().map(Ok::<_, ()>)).ok()
}

pub(crate) async fn scan(connection: &mut SqliteConnection, range: &Range) -> Result<Page> {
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
        let mut query = QueryBuilder::new("SELECT key, value FROM runtally WHERE key IN ");
        push_list(&mut query, keys.iter().copied());
        for row in query.build().fetch_all(&mut *connection).await? {
            found.insert(column(&row, 0)?.to_vec(), row);
        }
    }
    Ok(found)
}

pub(crate) fn push_list<'a>(query: &mut QueryBuilder<Sqlite>, keys: impl Iterator<Item = &'a Key>) {
    let mut list = query.push("(").separated(", ");
    for key in keys {
        list.push_bind(key.as_bytes());
    }
    query.push(")");
}

/// Unchecked, so that a value which a hand edit turned into text still reaches its checksum.
fn column(row: &SqliteRow, index: usize) -> Result<&[u8]> {
    row.try_get_unchecked(index)
}
