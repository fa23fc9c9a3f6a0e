//! Keeping long computations off the async runtime.

use std::sync::{Arc, Mutex};

use tokio::task::{JoinError, JoinHandle};

use crate::db::lock;
use crate::{Error, ErrorKind, Result};

/// Below this many items, handing work to another thread costs more than doing it.
const INLINE_ITEMS: usize = 4096;

/// Starts `work`, which handles about `items` values, where it cannot hold up the async runtime.
///
/// Little work is done at once on the calling thread, and the rest on Tokio's blocking pool. Pass
/// `usize::MAX` for work that waits for files. Either way it starts before the result is awaited,
/// and a panic in it reaches the caller. The only error is that of a runtime that is shutting down.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> runtally_store::Result<()> {
/// let values = vec![1_u64; 100_000];
/// let sum = runtally_store::compute(values.len(), move || values.iter().sum::<u64>()).await?;
/// assert_eq!(sum, 100_000);
/// # Ok(())
/// # }
/// ```
pub fn compute<T: Send + 'static>(
    items: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let result = Arc::new(Mutex::new(None));
    let sink = Arc::clone(&result);
    let task = start(items, Box::new(move || *lock(&sink) = Some(work())));
    async move {
        finish(task).await;
        let stopped = || Error::new(ErrorKind::Unavailable, "the async runtime is shutting down");
        lock(&result).take().ok_or_else(stopped)
    }
}

/// The work is boxed, or Tokio's task machinery would be compiled again for each closure.
fn start(items: usize, work: Box<dyn FnOnce() + Send>) -> Option<JoinHandle<()>> {
    if items >= INLINE_ITEMS {
        return Some(tokio::task::spawn_blocking(work));
    }
    work();
    None
}

async fn finish(task: Option<JoinHandle<()>>) {
    if let Some(task) = task
        && let Err(Ok(panic)) = task.await.map_err(JoinError::try_into_panic)
    {
        std::panic::resume_unwind(panic);
    }
}
