//! Group commit.
//!
//! Transactions in one lane take turns under a fair lock, each seeing the writes of those before
//! it. The first of a group spawns a task that queues for the same lock and commits whatever has
//! gathered by its turn. So a lone caller waits for nobody, and under load a group is as large as
//! the crowd that arrived during the last commit.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, Weak};

use tokio::sync::{OwnedMappedMutexGuard, OwnedMutexGuard, watch};
use tokio::time::Instant;

use super::retry::Backoff;
use super::{Compiled, Db, Txn, lock};
use crate::limits::{MAX_BATCH_BYTES, MAX_BATCH_ITEMS, at_most};
use crate::{Batch, Error, ErrorKind, Key, Outcome, Result};

/// One transaction may fill half a batch, and a group takes no more once it has filled a quarter.
/// The rest is room for commit markers.
const TRANSACTION_SHARE: usize = 2;
const GROUP_SHARE: usize = 4;

/// After a conflict, this many commits pass before what a key holds is guessed again. Otherwise a
/// steady trickle of repeated requests, or another process, would make every group fail.
const WARY_COMMITS: u64 = 16;

type Lane = tokio::sync::Mutex<Option<Group>>;
type Verdict = Option<Result<Outcome>>;

#[derive(Debug, Default)]
pub(super) struct Lanes(Mutex<HashMap<Key, Weak<Lane>>>);

impl Lanes {
    fn get(&self, name: &Key) -> Arc<Lane> {
        let mut lanes = lock(&self.0);
        if let Some(lane) = lanes.get(name).and_then(Weak::upgrade) {
            return lane;
        }
        if lanes.len() == lanes.capacity() {
            lanes.retain(|_, lane| lane.strong_count() > 0);
        }
        let lane = Arc::default();
        lanes.insert(name.clone(), Arc::downgrade(&lane));
        lane
    }
}

#[derive(Debug, Default)]
struct Group {
    batch: Arc<Mutex<Batch>>,
    items: usize,
    bytes: usize,
    verdict: watch::Sender<Verdict>,
}

impl Group {
    fn is_full(&self) -> bool {
        self.items >= MAX_BATCH_ITEMS / GROUP_SHARE || self.bytes >= MAX_BATCH_BYTES / GROUP_SHARE
    }

    fn add(&mut self, member: Batch) -> Result<()> {
        let size = |(key, value): (&Key, Option<&[u8]>)| {
            key.as_bytes().len() + value.map_or(0, <[u8]>::len)
        };
        let items = member.checks.len() + member.writes.len();
        let bytes = member.checks().chain(member.writes()).map(size).sum();
        at_most(MAX_BATCH_ITEMS / TRANSACTION_SHARE, items, "keys in a transaction")?;
        at_most(MAX_BATCH_BYTES / TRANSACTION_SHARE, bytes, "bytes in a transaction")?;
        self.items += items;
        self.bytes += bytes;
        let mut batch = lock(&self.batch);
        if !member.writes.is_empty() {
            batch.defers_sync =
                member.defers_sync && (batch.writes.is_empty() || batch.defers_sync);
        }
        batch.checks.extend(member.checks);
        batch.writes.extend(member.writes);
        Ok(())
    }
}

impl Db {
    /// Runs `body` as a serializable transaction that takes effect at most once.
    ///
    /// On a conflict `body` runs again, so it must do nothing but read, compute and write through
    /// its [`Txn`]. If it returns an error nothing is written, and the error is passed on once the
    /// reads that led to it are confirmed.
    ///
    /// `lane` names what the transaction is about, usually its busiest key. Concurrent calls with
    /// one lane share commits instead of conflicting; for that reason `body` must not start another
    /// transaction. If the future is dropped, the transaction may still commit.
    pub async fn transact<T, E, F>(&self, lane: &Key, body: impl Fn(Txn) -> F) -> Result<T, E>
    where
        F: Future<Output = Result<T, E>>,
        E: From<Error>,
    {
        let mut transaction = Transaction::new(self, lane);
        loop {
            let (turn, txn) = transaction.begin().await;
            let result = Box::pin(body(txn)).await;
            if transaction.conclude(turn, result.is_ok()).await? == Attempt::Stands {
                return result;
            }
        }
    }

    async fn commit_group(self, lane: Arc<Lane>) {
        // Callers woken by the last verdict get to queue first, or they would miss every other group.
        tokio::task::yield_now().await;
        let mut open = lane.lock().await;
        let Some(group) = open.take() else { return };
        let batch = std::mem::take(&mut *lock(&group.batch));
        lock(&self.0.recent).expect(&batch);
        let (checks, writes, started) = (batch.checks.len(), batch.writes.len(), Instant::now());
        let outcome = self.commit_once(batch).await;
        tracing::debug!(
            outcome = describe(&outcome),
            checks,
            writes,
            bytes = group.bytes,
            elapsed = ?started.elapsed(),
            "commit"
        );
        if !matches!(outcome, Ok(Outcome::Committed)) {
            lock(&self.0.recent).forget();
        }
        let is_conflict = matches!(outcome, Ok(Outcome::Conflict));
        let next = |left: u64| if is_conflict { WARY_COMMITS } else { left.saturating_sub(1) };
        self.0.wary_commits.update(Ordering::Relaxed, Ordering::Relaxed, next);
        group.verdict.send_replace(Some(outcome));
    }
}

/// All of [`Db::transact`] that does not depend on its body, and so is compiled once.
struct Transaction<'a> {
    db: &'a Db,
    lane: Arc<Lane>,
    backoff: Backoff<'a>,
    is_retry: bool,
}

/// The lane, held while one attempt runs, and what that attempt has read and written.
struct Turn {
    group: OwnedMappedMutexGuard<Option<Group>, Group>,
    own: Arc<Mutex<Batch>>,
}

#[derive(PartialEq)]
enum Attempt {
    Stands,
    MustBeRepeated,
}

impl<'a> Transaction<'a> {
    fn new(db: &'a Db, lane: &Key) -> Self {
        Self { db, lane: db.0.lanes.get(lane), backoff: Backoff::new(db), is_retry: false }
    }

    /// Waits for a place in a group.
    fn begin(&self) -> Compiled<'_, (Turn, Txn)> {
        Box::pin(async move {
            // A full group's committer is already queued, so going to the back passes it.
            let open = loop {
                let open = Arc::clone(&self.lane).lock_owned().await;
                if !open.as_ref().is_some_and(Group::is_full) {
                    break open;
                }
                drop(open);
                tokio::task::yield_now().await;
            };
            let group = OwnedMutexGuard::map(open, |open| {
                open.get_or_insert_with(|| {
                    tokio::spawn(self.db.clone().commit_group(Arc::clone(&self.lane)));
                    Group::default()
                })
            });
            let txn = Txn {
                db: self.db.clone(),
                group: Arc::clone(&group.batch),
                own: Arc::default(),
                is_wary: self.is_retry || self.db.0.wary_commits.load(Ordering::Relaxed) > 0,
            };
            (Turn { group, own: Arc::clone(&txn.own) }, txn)
        })
    }

    /// Waits for the group's commit, and after a conflict for the time to try again.
    fn conclude(&mut self, turn: Turn, has_succeeded: bool) -> Compiled<'_, Result<Attempt>> {
        Box::pin(async move {
            let mut verdict = turn.end(has_succeeded)?;
            self.is_retry = true;
            let obstacle = match await_verdict(&mut verdict).await {
                Ok(Outcome::Committed) => return Ok(Attempt::Stands),
                Ok(Outcome::Conflict) => Error::new(
                    ErrorKind::Contention,
                    "other writers kept changing the same records; nothing was changed, try again",
                ),
                Err(error) if error.kind() == ErrorKind::Unavailable => error,
                Err(mut error) => {
                    // The marker speaks for the group's writes, and this member had none.
                    if !has_succeeded && error.marker.take().is_some() {
                        error = Error::new(ErrorKind::Unavailable, error);
                    }
                    return Err(error);
                }
            };
            if self.backoff.pause(&obstacle).await {
                Ok(Attempt::MustBeRepeated)
            } else {
                Err(obstacle)
            }
        })
    }
}

impl Turn {
    /// Adds the attempt to its group, only as checks if it failed, and lets the next one in.
    fn end(mut self, has_succeeded: bool) -> Result<watch::Receiver<Verdict>> {
        let mut member = std::mem::take(&mut *lock(&self.own));
        if !has_succeeded {
            member.writes.clear();
        }
        self.group.add(member)?;
        Ok(self.group.verdict.subscribe())
    }
}

fn describe(outcome: &Result<Outcome>) -> &'static str {
    match outcome {
        Ok(Outcome::Committed) => "committed",
        Ok(Outcome::Conflict) => "conflict",
        Err(error) => error.code(),
    }
}

async fn await_verdict(verdict: &mut watch::Receiver<Verdict>) -> Result<Outcome> {
    let sent = verdict.wait_for(Option::is_some).await.ok().and_then(|sent| sent.clone());
    sent.unwrap_or_else(|| Err(Error::new(ErrorKind::OutcomeUnknown, "a commit was cut short")))
}
