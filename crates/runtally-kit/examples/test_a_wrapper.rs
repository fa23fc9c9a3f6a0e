//! A backend that counts another one's commits. `cargo test --example test_a_wrapper` runs the kit on it.

use std::sync::atomic::{AtomicU64, Ordering};

use runtally_store::{Batch, MemoryStore, Outcome, Page, Range, Result, Store, async_trait};

#[derive(Debug, Default)]
struct Counting {
    inner: MemoryStore,
    commits: AtomicU64,
}

#[async_trait]
impl Store for Counting {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        self.inner.read(ranges).await
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        self.commits.fetch_add(1, Ordering::Relaxed);
        self.inner.commit(batch).await
    }
}

fn main() -> anyhow::Result<()> {
    runtally_kit::replay_vectors(async |_| Ok(Counting::default()))
}

#[cfg(test)]
mod tests {
    runtally_kit::backend_tests!(async |_| Ok(super::Counting::default()));
}
