use serde::de::DeserializeOwned;

use super::Db;
use crate::{Entry, Range, Result, boxed, record};

/// A walk through a range. Each page comes from its own snapshot, so a key that is there
/// throughout is seen exactly once.
#[derive(Debug)]
pub struct Scan {
    db: Db,
    unread: Option<Range>,
}

impl Scan {
    pub(super) fn new(db: Db, range: Range) -> Self {
        Self { db, unread: Some(range) }
    }

    /// The next entries, or `None` at the end.
    #[boxed]
    pub async fn next_page(&mut self) -> Result<Option<Vec<Entry>>> {
        let Some(range) = &self.unread else { return Ok(None) };
        let page = self.db.read(std::slice::from_ref(range)).await?.pop().unwrap_or_default();
        let last = page.entries().last().filter(|_| range.is_full(&page));
        self.unread = last.map(|(key, _)| range.clone().after(key));
        Ok(Some(page.into_entries()).filter(|entries| !entries.is_empty()))
    }

    /// All the remaining entries.
    #[boxed]
    pub async fn entries(mut self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        while let Some(page) = self.next_page().await? {
            entries.extend(page);
        }
        Ok(entries)
    }

    /// Applies `decode` to all the remaining entries, on other threads while reading goes on.
    pub async fn decode<T: Send + 'static>(mut self, decode: fn(Entry) -> T) -> Result<Vec<T>> {
        let mut pages = Vec::new();
        while let Some(page) = self.next_page().await? {
            pages.push(crate::compute(page.len() * record::VALUES_A_RECORD, move || {
                page.into_iter().map(decode).collect::<Vec<_>>()
            }));
        }
        let mut all = Vec::new();
        for page in pages {
            all.append(&mut page.await?);
        }
        Ok(all)
    }

    /// All the remaining values, as [`record`]s.
    pub async fn records<T: DeserializeOwned>(mut self) -> Result<Vec<T>> {
        let mut records = Vec::new();
        while let Some(page) = self.next_page().await? {
            for (key, bytes) in page {
                records.push(record::decode(&key, &bytes)?);
            }
        }
        Ok(records)
    }
}
