use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};
use tokio::time::Instant;

use crate::Fault;

const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

/// How long a call may take, and how often it is tried.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Attempts {
    timeout: Duration,
    total_timeout: Duration,
    max_retries: u32,
    backoff: Duration,
}

impl Default for Attempts {
    fn default() -> Self {
        let (timeout, total_timeout) = (Duration::from_secs(90), Duration::from_mins(5));
        Self { timeout, total_timeout, max_retries: 2, backoff: Duration::from_millis(500) }
    }
}

impl Attempts {
    /// 90 seconds an attempt, two retries, and five minutes in all.
    pub fn new() -> Self {
        Self::default()
    }

    /// Limits each attempt.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Limits all attempts and the pauses between them.
    pub fn total_timeout(self, total_timeout: Duration) -> Self {
        Self { total_timeout, ..self }
    }

    /// Tries again this often after a fault that may pass.
    pub fn max_retries(self, max_retries: u32) -> Self {
        Self { max_retries, ..self }
    }

    /// Pauses for up to this long before the first retry, and twice as long before each next.
    pub fn backoff(self, backoff: Duration) -> Self {
        Self { backoff, ..self }
    }

    pub(super) fn time_left(self, started: Instant) -> Duration {
        self.timeout.min(self.total_timeout.saturating_sub(started.elapsed()))
    }

    pub(super) fn has_time_for(self, pause: Duration, started: Instant) -> bool {
        started.elapsed().saturating_add(pause) < self.total_timeout
    }

    /// How long to wait before trying again, unless there is to be no other attempt.
    pub(super) fn pause(
        self,
        fault: &Fault,
        retries: u32,
        started: Instant,
        seed: u64,
    ) -> Option<Duration> {
        // Jitter makes each pause up to twice as long.
        let pauses = ExponentialBuilder::new()
            .with_min_delay(self.backoff.min(LONGEST_BACKOFF) / 2)
            .with_max_delay(LONGEST_BACKOFF / 2)
            .with_jitter()
            .with_jitter_seed(seed)
            .without_max_times();
        let pause = fault.retry_after.or_else(|| pauses.build().nth(retries as usize))?;
        let is_in_time = self.has_time_for(pause, started);
        (fault.kind.is_retryable() && retries < self.max_retries && is_in_time).then_some(pause)
    }
}
