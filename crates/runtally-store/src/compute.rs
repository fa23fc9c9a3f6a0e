//! Keeping long computations off the async runtime.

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
    let started =
        if items < INLINE_ITEMS { Ok(work()) } else { Err(tokio::task::spawn_blocking(work)) };
    async {
        match started {
            Ok(done) => Ok(done),
            Err(task) => task.await.map_err(|error| match error.try_into_panic() {
                Ok(panic) => std::panic::resume_unwind(panic),
                Err(_) => Error::new(ErrorKind::Unavailable, "the async runtime is shutting down"),
            }),
        }
    }
}
