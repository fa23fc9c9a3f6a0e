//! What every backend must be able to hold. [`Db`](crate::Db) refuses anything larger, so data
//! that fits one backend fits them all.

use crate::{Error, ErrorKind, Result};

/// The longest key, in bytes.
pub const MAX_KEY_BYTES: usize = 2048;
/// The largest value, in bytes.
pub const MAX_VALUE_BYTES: usize = 4 << 20;
/// The most checks and writes in one batch.
pub const MAX_BATCH_ITEMS: usize = 16_384;
/// The most bytes of keys and values in one batch.
pub const MAX_BATCH_BYTES: usize = 64 << 20;

pub(crate) fn at_most(limit: usize, actual: usize, what: &str) -> Result<()> {
    if actual <= limit {
        return Ok(());
    }
    Err(Error::new(ErrorKind::LimitExceeded, format!("{what}: {actual}, but the limit is {limit}")))
}
