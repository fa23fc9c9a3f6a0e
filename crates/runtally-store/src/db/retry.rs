use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use tokio::time::Instant;

use super::Db;
use crate::{Error, Result};

/// Jitter makes each pause up to twice as long.
const PAUSES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_micros(500))
    .with_max_delay(Duration::from_millis(75))
    .with_jitter()
    .without_max_times();

/// Growing, jittered pauses between attempts, up to the deadline.
pub(super) struct Backoff<'a> {
    db: &'a Db,
    /// Counted from the first failure, so that slow work does not use up the retries.
    failing_since: Option<Instant>,
    failures: u64,
    pauses: Option<ExponentialBackoff>,
}

impl<'a> Backoff<'a> {
    pub(super) fn new(db: &'a Db) -> Self {
        Self { db, failing_since: None, failures: 0, pauses: None }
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
        let seeded = || PAUSES.with_jitter_seed(self.db.unique_id().seed()).build();
        let pause = self.pauses.get_or_insert_with(seeded).next()?;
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
