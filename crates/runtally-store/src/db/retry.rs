use std::time::Duration;

use tokio::time::Instant;

use super::Db;
use crate::{Error, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// Growing, jittered pauses between attempts, up to the deadline.
pub(super) struct Backoff<'a> {
    db: &'a Db,
    /// Counted from the first failure, so that slow work does not use up the retries.
    failing_since: Option<Instant>,
    failures: u64,
    ceiling: Duration,
}

impl<'a> Backoff<'a> {
    pub(super) fn new(db: &'a Db) -> Self {
        Self { db, failing_since: None, failures: 0, ceiling: FIRST_PAUSE }
    }

    /// Waits for the next attempt after `obstacle`, or returns false if the time is up.
    pub(super) async fn pause(&mut self, obstacle: &Error) -> bool {
        let Some(pause) = self.next_pause(obstacle) else { return false };
        tokio::time::sleep(pause).await;
        true
    }

    fn next_pause(&mut self, obstacle: &Error) -> Option<Duration> {
        self.failures += 1;
        let (cause, attempt) = (obstacle.code(), self.failures);
        if self.failing_since.get_or_insert_with(Instant::now).elapsed() >= self.db.0.deadline {
            tracing::warn!(cause, attempt, "giving up at the deadline");
            return None;
        }
        let jitter = self.db.unique_id().0[0];
        let pause = self.ceiling * u32::from(jitter) / 255;
        self.ceiling = LONGEST_PAUSE.min(self.ceiling * 2);
        tracing::debug!(cause, attempt, ?pause, "trying again");
        Some(pause)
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
                Err(error) if error.is_retryable() && backoff.pause(&error).await => {}
                result => return result,
            }
        }
    }
}
