//! The handle on one run.

mod artifacts;
mod lifecycle;
mod opening;
mod reading;
mod writer;

use std::sync::Arc;

use runtally_canon::Digest;

use self::writer::Buffer;
use crate::id::RunName;
use crate::info::RunRow;
use crate::slot::Slot;
use crate::{Error, Operator, RunId, Tracker};

/// A run in a store. Clones are cheap and share one write buffer.
///
/// Any number of handles, in any number of processes, may write to one run.
#[derive(Debug, Clone)]
pub struct Run(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    slot: Slot,
    name: RunName,
    replay_token: Digest,
    finite_only: bool,
    buffer: Buffer,
}

impl Run {
    pub(crate) fn new(tracker: &Tracker, row: &RunRow) -> Self {
        Self(Arc::new(Shared {
            slot: tracker.slot(row.slot),
            name: tracker.run_name(&row.run_id),
            replay_token: row.replay_token,
            finite_only: row.finite_only,
            buffer: Buffer::default(),
        }))
    }

    /// The run's id.
    pub fn id(&self) -> &RunId {
        &self.0.name.id
    }

    /// The tracker that it belongs to.
    pub fn tracker(&self) -> &Tracker {
        &self.0.slot.tracker
    }

    pub(crate) fn slot(&self) -> &Slot {
        &self.0.slot
    }

    pub(crate) fn name(&self) -> &RunName {
        &self.0.name
    }

    /// Attaches the contract's error record.
    pub(crate) fn failed(&self, operator: Operator) -> impl Fn(Error) -> Error + use<> {
        let replay_token = self.0.replay_token;
        move |error| error.during(operator, replay_token)
    }
}
