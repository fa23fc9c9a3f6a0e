use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use tokio::sync::RwLock;

use crate::{Batch, Key, Outcome, Page, Range, Result, Snapshot, Store, async_trait};

/// A store that lives as long as the process. Clones share their data.
#[derive(Clone, Default)]
pub struct MemoryStore(Arc<RwLock<BTreeMap<Key, Vec<u8>>>>);

impl MemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").finish_non_exhaustive()
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        let rows = self.0.read().await;
        let page = |range: &Range| {
            let inside = rows.range::<Key, _>(range.start()..range.end());
            range.fill(inside.map(|(key, value)| Ok((key.clone(), value.clone()))))
        };
        ranges.iter().map(page).collect()
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let mut rows = self.0.write().await;
        if batch.checks.iter().any(|(key, expected)| rows.get(key) != expected.as_ref()) {
            return Ok(Outcome::Conflict);
        }
        for (key, value) in batch.writes {
            match value {
                Some(value) => rows.insert(key, value),
                None => rows.remove(&key),
            };
        }
        Ok(Outcome::Committed)
    }

    async fn snapshot(&self) -> Result<Option<Box<dyn Snapshot>>> {
        let rows = self.0.read().await.clone();
        Ok(Some(Box::new(Frozen(Self(Arc::new(rows.into()))))))
    }
}

struct Frozen(MemoryStore);

#[async_trait]
impl Snapshot for Frozen {
    async fn read(&mut self, range: &Range) -> Result<Page> {
        Ok(self.0.read(std::slice::from_ref(range)).await?.pop().unwrap_or_default())
    }
}
