//! A wrapper that makes a store misbehave on purpose, for testing the code above it.
//!
//! ```
//! use runtally_store::faults::{Fault, FaultyStore};
//! use runtally_store::{Batch, ErrorKind, MemoryStore, Store};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let store = FaultyStore::nth_call(MemoryStore::new(), 0, Fault::FailAfter);
//! let error = store.commit(Batch::new()).await.unwrap_err();
//! assert_eq!(error.kind(), ErrorKind::OutcomeUnknown);
//! # }
//! ```

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::db::lock;
use crate::{Batch, Error, ErrorKind, Outcome, Page, Range, Result, Store, async_trait};

/// What goes wrong with one call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The call fails with this kind of error, without reaching the store.
    FailBefore(ErrorKind),
    /// The call takes effect, but its acknowledgement is lost.
    FailAfter,
    /// The caller is cut off at once, but a commit still reaches the store this much later.
    ArriveLate(Duration),
    /// The call waits this long, then goes through.
    Delay(Duration),
}

/// A call that is about to be made.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Call {
    /// How many reads and commits came before it.
    pub number: u64,
    /// Whether it is a commit.
    pub is_commit: bool,
}

type Plan = Box<dyn FnMut(Call) -> Option<Fault> + Send>;

/// A store that asks a plan, before each call, what should go wrong.
pub struct FaultyStore {
    inner: Arc<dyn Store>,
    plan: Mutex<Plan>,
    calls: AtomicU64,
}

impl FaultyStore {
    /// Wraps `inner`, with faults chosen by `plan`.
    pub fn new(
        inner: impl Store,
        plan: impl FnMut(Call) -> Option<Fault> + Send + 'static,
    ) -> Self {
        Self { inner: Arc::new(inner), plan: Mutex::new(Box::new(plan)), calls: AtomicU64::new(0) }
    }

    /// Wraps `inner`, with `fault` on call number `n` alone.
    pub fn nth_call(inner: impl Store, n: u64, fault: Fault) -> Self {
        Self::new(inner, move |call| (call.number == n).then_some(fault))
    }

    /// How many calls have been made.
    pub fn calls(&self) -> u64 {
        self.calls.load(Ordering::SeqCst)
    }

    /// Draws the call's fault, and carries out the part that precedes the call.
    async fn before(&self, is_commit: bool) -> Result<Option<Fault>> {
        let number = self.calls.fetch_add(1, Ordering::SeqCst);
        let fault = lock(&self.plan)(Call { number, is_commit });
        match fault {
            Some(Fault::FailBefore(kind)) => Err(injected(kind)),
            Some(Fault::Delay(delay)) => {
                tokio::time::sleep(delay).await;
                Ok(None)
            }
            later => Ok(later),
        }
    }
}

impl fmt::Debug for FaultyStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FaultyStore").field("inner", &self.inner).finish_non_exhaustive()
    }
}

#[async_trait]
impl Store for FaultyStore {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        match self.before(false).await? {
            None => self.inner.read(ranges).await,
            Some(_) => Err(injected(ErrorKind::Unavailable)),
        }
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        match self.before(true).await? {
            None => return self.inner.commit(batch).await,
            Some(Fault::ArriveLate(delay)) => {
                let inner = Arc::clone(&self.inner);
                tokio::spawn(async move {
                    tokio::time::sleep(delay).await;
                    inner.commit(batch).await
                });
            }
            Some(_) => {
                let _lost = self.inner.commit(batch).await?;
            }
        }
        Err(injected(ErrorKind::OutcomeUnknown))
    }
}

fn injected(kind: ErrorKind) -> Error {
    Error::new(kind, "an injected fault")
}
