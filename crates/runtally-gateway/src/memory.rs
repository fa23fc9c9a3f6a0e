//! What gateways remember of the conversations that they have relayed.
//!
//! Rows are written into the current generation, and read from that and the one before. So they
//! expire without an index, and deleting the old ones reads no others.

use std::time::Duration;

use runtally_canon::Digest;
use runtally_ledger::Ledger;
use runtally_llm::Seen;
use runtally_store::{Key, Range, Result, Timestamp, Txn, boxed, record};

use crate::table::Table;

const GENERATION: Duration = Duration::from_hours(15 * 24);
const DELETED_AT_ONCE: u32 = 1000;

fn generation(ledger: &Ledger, age: u64) -> Key {
    let current = ledger.db().now().since(Timestamp::EPOCH).as_secs() / GENERATION.as_secs();
    Table::Seen.of(ledger.tenant()).with(&current.saturating_sub(age))
}

fn keys(
    ledger: &Ledger,
    age: u64,
    digests: impl Iterator<Item = Digest>,
) -> impl Iterator<Item = Key> {
    let tenants = generation(ledger, age).with(ledger.tenant().as_str());
    digests.map(move |digest| tenants.clone().with(&digest))
}

#[boxed]
pub(crate) async fn recall(ledger: &Ledger, digests: &[Digest]) -> Result<Vec<Option<Seen>>> {
    let keys: Vec<_> = (0..2).flat_map(|age| keys(ledger, age, digests.iter().copied())).collect();
    let rows = ledger.db().get_bytes(&keys).await?;
    let newest = |place: usize| {
        let found = [place, place + digests.len()]
            .into_iter()
            .find_map(|at| Some((&keys[at], rows[at].as_ref()?)));
        found.map(|(key, bytes)| record::decode(key, bytes)).transpose()
    };
    (0..digests.len()).map(newest).collect()
}

#[boxed]
pub(crate) async fn remember(ledger: &Ledger, lessons: &[(Digest, Seen)]) -> Result<()> {
    if lessons.is_empty() {
        return Ok(());
    }
    let write = |txn: Txn| async move {
        txn.defer_sync();
        let keys = keys(ledger, 0, lessons.iter().map(|(digest, _)| *digest));
        keys.zip(lessons).try_for_each(|(key, (_, seen))| txn.put(&key, seen))
    };
    ledger.db().transact(&Table::Seen.of(ledger.tenant()), write).await
}

/// Deletes the expired rows of every tenant.
#[boxed]
pub(crate) async fn forget(ledger: &Ledger) -> Result<()> {
    let table = &Table::Seen.of(ledger.tenant());
    let expired = Range::between(table.clone(), generation(ledger, 1));
    let mut scan = ledger.db().scan(expired.keys_only().with_max_rows(DELETED_AT_ONCE));
    while let Some(page) = &scan.next_page().await? {
        let delete =
            |txn: Txn| async move { page.iter().try_for_each(|(key, _)| txn.delete(key.clone())) };
        ledger.db().transact(table, delete).await?;
    }
    Ok(())
}
