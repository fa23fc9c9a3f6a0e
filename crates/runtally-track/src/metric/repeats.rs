//! Where a series has several records at one step, so that only points can tell its curve.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// The least and the greatest step that may have more than one record, if any does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Repeats(Option<(u64, u64)>);

impl Repeats {
    /// For a series that was stored before format 3, which did not keep track.
    pub(super) fn anywhere() -> Self {
        Self::within(&(0..=u64::MAX))
    }

    pub(crate) fn within(steps: &RangeInclusive<u64>) -> Self {
        Self((!steps.is_empty()).then(|| (*steps.start(), *steps.end())))
    }

    pub(super) fn add(&mut self, step: u64) {
        *self = self.and(Self(Some((step, step))));
    }

    pub(crate) fn and(self, other: Self) -> Self {
        let spans = self.0.into_iter().chain(other.0);
        Self(spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))))
    }

    pub(super) fn covers(self, other: Self) -> bool {
        self.and(other) == self
    }

    pub(crate) fn steps(self) -> Option<RangeInclusive<u64>> {
        self.0.map(|(first, last)| first..=last)
    }
}
