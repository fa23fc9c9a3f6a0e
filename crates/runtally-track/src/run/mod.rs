//! The handle on one run.

pub(crate) mod addendum;
mod amending;
mod artifacts;
mod as_of;
pub(crate) mod checkpoint;
mod forking;
pub(crate) mod history;
mod lifecycle;
mod liveness;
mod opening;
mod rank;
mod reading;
mod redoing;
pub(crate) mod resolve;
mod resuming;
pub(crate) mod saving;
pub(crate) mod sealing;
pub(crate) mod slot;
pub(crate) mod slot_state;
pub(crate) mod staged;
mod superseding;
pub(crate) mod watch;
mod writer;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use runtally_canon::Digest;

pub use self::forking::Fork;
pub(crate) use self::forking::inheritance;
pub(crate) use self::liveness::lost;
pub(crate) use self::rank::Attempt;
pub use self::rank::{RESUMED_VARIABLE, Rank};
pub use self::redoing::Redoing;
pub use self::resuming::{Resume, Resumed};
use self::writer::Buffer;
use crate::model::id::RunName;
use crate::model::row::RunRow;
use crate::run::slot::Slot;
use crate::{Error, Operator, RunId, Segment, Tracker};

/// A run in a store. Clones are cheap and share one write buffer.
///
/// Any number of handles, in any number of processes, may write to one run. A handle reads the whole
/// run, but writes to the segment that was the last when the handle was made, unless that gets
/// [superseded](Self::supersede).
#[derive(Debug, Clone)]
pub struct Run(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    slot: Slot,
    name: RunName,
    replay_token: Digest,
    finite_only: bool,
    buffer: Buffer,
    is_kept_alive: AtomicBool,
    is_a_rank: AtomicBool,
    successor: Mutex<Option<Run>>,
    /// The seal at which it reads the run, if not as the run is now.
    as_of: Option<Digest>,
}

impl Run {
    pub(crate) fn new(tracker: &Tracker, row: &RunRow) -> Self {
        Self::on(tracker, row, row.last())
    }

    /// A handle that writes to one of the segments of `row`.
    pub(crate) fn on(tracker: &Tracker, row: &RunRow, segment: &Segment) -> Self {
        Self::build(tracker, row, segment, None)
    }

    fn as_of(tracker: &Tracker, then: &RunRow, seal: Digest) -> Self {
        Self::build(tracker, then, then.last(), Some(seal))
    }

    fn build(tracker: &Tracker, row: &RunRow, segment: &Segment, as_of: Option<Digest>) -> Self {
        Self(Arc::new(Shared {
            slot: Slot { run: Some(row.id().clone()), ..tracker.slot(segment.slot) },
            name: tracker.run_name(&row.first),
            replay_token: segment.replay_token,
            finite_only: row.finite_only,
            buffer: Buffer::default(),
            is_kept_alive: AtomicBool::new(false),
            is_a_rank: AtomicBool::new(false),
            successor: Mutex::default(),
            as_of,
        }))
    }

    fn name(&self) -> &RunName {
        &self.0.name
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

    /// Attaches the contract's error record.
    pub(crate) fn failed(&self, operator: Operator) -> impl Fn(Error) -> Error + use<> {
        let replay_token = self.0.replay_token;
        move |error| error.during(operator, replay_token)
    }
}
