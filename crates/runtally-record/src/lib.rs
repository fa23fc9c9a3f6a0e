#![doc = include_str!("../README.md")]

mod auto;
mod console;
mod media;
mod opening;
mod pending;
mod recorder;
mod request;
mod segment;
mod snapshot;
mod step;
mod summary;
mod system;
mod wandb;
mod writer;

pub use media::{Histogram, Item, Media};
pub use opening::{Existing, Opening};
pub use pending::Advice;
pub use recorder::Recorder;
pub use segment::Outcome;
pub use snapshot::Snapshot;
pub use step::Step;
pub use summary::{Entry, logged_metrics, summary_of};
pub use system::is_a_system_metric;
pub use wandb::WandbResume;

use runtally_store::ErrorKind;

/// Every error is one that a tracker could have, since a recorder is only a way to write to one.
fn error(kind: ErrorKind, message: impl std::fmt::Display) -> runtally_track::Error {
    runtally_store::Error::new(kind, message).into()
}
