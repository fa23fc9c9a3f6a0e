//! Taking turns at paid work, across processes.

use std::time::Duration;

use futures_util::future::select;
use runtally_store::{Db, Key, Txn, UniqueId};

use crate::{Error, ErrorKind, Result};

const RENEWAL: Duration = Duration::from_millis(500);
/// A holder that has not renewed its lease for this many turns is taken for dead. Counting turns
/// rather than comparing times keeps other hosts' clocks out of it.
const SILENT_TURNS: u32 = 8;

/// The holder, and how often it has renewed.
type Lease = Option<(UniqueId, u64)>;

/// Runs `work` once nobody else is running work under `key`.
pub(crate) async fn alone<T>(
    db: &Db,
    key: &Key,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let holder = db.unique_id();
    let (mut seen, mut silent_turns) = (None, 0);
    while !((seen.is_none() || silent_turns >= SILENT_TURNS)
        && swap(db, key, seen, Some((holder, 0))).await?)
    {
        tokio::time::sleep(RENEWAL).await;
        let now = db.get(key).await?;
        (silent_turns, seen) = (if now == seen { silent_turns + 1 } else { 0 }, now);
    }
    let renew = async {
        for turn in 0.. {
            tokio::time::sleep(RENEWAL).await;
            if !swap(db, key, Some((holder, turn)), Some((holder, turn + 1))).await? {
                break;
            }
        }
        Err(Error::new(ErrorKind::InFlight, "this process stalled, and another has taken over"))
    };
    // The loser is dropped at once, since it may hold the lease's lane.
    let outcome = select(Box::pin(work), Box::pin(renew)).await.factor_first().0;
    let give_back = |txn: Txn| async move {
        match txn.get::<(UniqueId, u64)>(key).await? {
            Some((current, _)) if current == holder => txn.delete(key.clone()),
            _ => Ok(()),
        }
    };
    // A lease that stays behind only makes the next holder wait.
    db.transact(key, give_back).await.ok();
    outcome
}

async fn swap(db: &Db, key: &Key, from: Lease, to: Lease) -> Result<bool> {
    let swap = |txn: Txn| async move {
        let is_unchanged = txn.get(key).await? == from;
        if is_unchanged {
            txn.put(key, &to)?;
        }
        Ok(is_unchanged)
    };
    db.transact(key, swap).await
}
