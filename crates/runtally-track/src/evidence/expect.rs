//! Holding a run to a seal that was kept elsewhere. Nothing here touches a store.

use std::collections::HashSet;

use runtally_canon::Digest;

use crate::error::some_of;
use crate::model::row::RunRow;
use crate::{Amendment, Artifact, Change, Event, Segment};

/// A seal that was kept elsewhere. It holds only for a run whose points, files and parameters are
/// what that seal covers. A new name, tag or note makes no difference.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Expected {
    seal: Digest,
    or_later: bool,
    allows_collected: bool,
}

impl Expected {
    /// The run as `seal` covers it, with the content of its files.
    pub fn seal(seal: Digest) -> Self {
        Self { seal, or_later: false, allows_collected: false }
    }

    /// Whether the run may have gone on since, with more segments or other parameters.
    pub fn or_later(self, or_later: bool) -> Self {
        Self { or_later, ..self }
    }

    /// Whether files may lack their content, so that only their records can be checked.
    pub fn allow_collected(self, allows_collected: bool) -> Self {
        Self { allows_collected, ..self }
    }

    /// Whether the run went on after this seal, or why it does not hold.
    pub(crate) fn judge(&self, run: &Timeline) -> Result<bool, String> {
        let expected = self.seal;
        let Some(place) = run.seals.iter().position(|seal| *seal == Some(expected)) else {
            return Err(match run.seals.last() {
                Some(Some(seal)) => format!("its seal is {seal}, not the expected {expected}"),
                _ => format!("it has no seal to compare with the expected {expected}"),
            });
        };
        let since =
            || run.changes.iter().filter(|(after, _)| *after >= place).map(|(_, what)| what);
        let went_on = since().next().is_some();
        if went_on && !self.or_later {
            return Err(format!(
                "it is no longer what the seal {expected:.16} covers; since then: {}",
                some_of(since())
            ));
        }
        if !run.lacking.is_empty() && !self.allows_collected {
            return Err(format!(
                "the content of {} was collected or deleted, so it cannot be checked against the seal",
                some_of(run.lacking.iter())
            ));
        }
        Ok(went_on)
    }
}

impl From<Digest> for Expected {
    fn from(seal: Digest) -> Self {
        Self::seal(seal)
    }
}

/// A run's seals, and what sets the run apart from each.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Timeline {
    /// One for each segment.
    seals: Vec<Option<Digest>>,
    /// Each with the place of the last seal that does not cover it.
    changes: Vec<(usize, String)>,
    /// The artifacts without content that were in use when they were sealed.
    lacking: Vec<String>,
}

impl Timeline {
    pub(crate) fn of(row: &RunRow) -> Self {
        Self { seals: row.segments().map(Segment::seal_hash).collect(), ..Self::default() }
    }

    pub(crate) fn add_history<'a>(&mut self, events: impl IntoIterator<Item = &'a Event>) {
        let mut segment = 0_usize;
        for Event { seal, change, .. } in events {
            let what = match change {
                Change::Resume { .. } => format!("segment {} was added", segment + 2),
                Change::Amend(Amendment::AddParam(key, _)) => {
                    format!("the parameter {key} was added")
                }
                Change::Amend(Amendment::ReplaceParam(key, _)) => {
                    format!("the parameter {key} was set")
                }
                Change::Amend(Amendment::RemoveParam(key)) => {
                    format!("the parameter {key} was removed")
                }
                Change::Amend(_) => continue,
            };
            let after = if seal.is_some() { Some(segment) } else { segment.checked_sub(1) };
            self.changes.extend(after.map(|after| (after, what)));
            segment += usize::from(matches!(change, Change::Resume { .. }));
        }
    }

    /// Takes the artifacts of one segment, with `collected_at` as it holds now.
    pub(crate) fn add_artifacts(&mut self, artifacts: &[Artifact]) {
        let live = artifacts.iter().filter(|it| it.tombstone.is_none());
        let live: HashSet<_> = live.filter_map(Artifact::name).collect();
        for artifact in artifacts.iter().filter(|it| it.sealed_tombstone().is_none()) {
            if artifact.collected_at.is_some() {
                self.lacking.push(artifact.label());
            }
            if artifact.tombstone.is_some() && artifact.name().is_some_and(|it| live.contains(it)) {
                let what =
                    format!("{} was deleted in favour of another of that name", artifact.label());
                self.changes.push((usize::MAX, what));
            }
        }
    }
}
