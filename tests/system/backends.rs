//! The golden runs and ledgers on each backend that needs no service. Their own crates run the
//! store's kit on them.

#[path = "../../crates/runtally-store/examples/redb_backend.rs"]
#[expect(dead_code, reason = "it is a program too")]
mod redb_backend;

use runtally::store::{Batch, MemoryStore, Outcome, Page, Range, Result, Store, async_trait};
use runtally_kit::replay_vectors;

#[test]
fn every_backend_gives_the_published_hashes() {
    replay_vectors(async |folder| runtally_sqlite::SqliteStore::open(folder.join("db")).await)
        .unwrap();
    replay_vectors(async |folder| redb_backend::RedbStore::open(&folder.join("db")).await).unwrap();
}

#[test]
fn a_backend_that_never_deletes_is_caught_by_the_vectors() {
    #[derive(Debug)]
    struct Hoarder(MemoryStore);

    #[async_trait]
    impl Store for Hoarder {
        async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
            self.0.read(ranges).await
        }

        async fn commit(&self, batch: Batch) -> Result<Outcome> {
            let puts = batch.writes().filter_map(|(key, value)| Some((key, value?)));
            let kept =
                puts.fold(Batch::new(), |all, (key, value)| all.put(key.clone(), value.into()));
            self.0.commit(kept).await
        }
    }
    let error = replay_vectors(async |_| Ok(Hoarder(MemoryStore::new()))).unwrap_err();
    assert!(error.to_string().starts_with("in the vector"), "{error:#}");
}
