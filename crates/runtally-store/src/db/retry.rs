use std::time::Duration;

use tokio::time::Instant;

use super::Db;
use crate::Result;

const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// Growing, jittered pauses between attempts, up to the deadline.
pub(super) struct Backoff<'a> {
    db: &'a Db,
    /// Counted from the first failure, so that slow work does not use up the retries.
    failing_since: Option<Instant>,
    ceiling: Duration,
}

impl<'a> Backoff<'a> {
    pub(super) fn new(db: &'a Db) -> Self {
        Self { db, failing_since: None, ceiling: FIRST_PAUSE }
    }

    /// Waits for the next attempt, or returns false if the time is up.
    pub(super) async fn pause(&mut self) -> bool {
        if self.failing_since.get_or_insert_with(Instant::now).elapsed() >= self.db.0.deadline {
            return false;
        }
        let jitter = self.db.unique_id().0[0];
        tokio::time::sleep(self.ceiling * u32::from(jitter) / 255).await;
        self.ceiling = LONGEST_PAUSE.min(self.ceiling * 2);
        true
    }
}

impl Db {
    /// Repeats `attempt`, which must be harmless to repeat, while it fails in a retryable way.
    pub(super) async fn retrying<T, F>(&self, attempt: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut backoff = Backoff::new(self);
        loop {
            match attempt().await {
                Err(error) if error.is_retryable() && backoff.pause().await => {}
                result => return result,
            }
        }
    }
}
