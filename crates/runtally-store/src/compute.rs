//! Keeping long computations off the async runtime.

use crate::{Error, ErrorKind, Result};

/// Below this many items, handing work to another thread costs more than doing it.
const INLINE_ITEMS: usize = 4096;

/// Starts `work`, which handles about `items` values, where it cannot hold up the async runtime.
#[doc(hidden)]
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
