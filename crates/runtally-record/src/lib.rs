//! A training job as a run, recorded from inside the job.
//!
//! A [`Recorder`] takes numbers, settings, files and console output without waiting, and tasks store
//! them. While the store fails they stay in memory, and [`finish`](Recorder::finish) says if any are
//! still not saved. Several processes can record one run, and end it in any order.
//!
//! ```
//! use runtally_record::{Opening, Outcome, Step};
//! use runtally_store::{Blobs, Db, MemoryStore, Tenant};
//! use runtally_track::{Manifest, Tracker};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> runtally_track::Result<()> {
//! let db = Db::open(MemoryStore::new()).await?;
//! let tracker = Tracker::new(db, Blobs::memory(), Tenant::default());
//!
//! let recorder = Opening::new(Manifest::named("baseline")).open(&tracker).await?;
//! for loss in [0.9, 0.5, 0.3] {
//!     recorder.log(vec![("loss".into(), loss.into())], Step::next())?;
//! }
//! let seal = recorder.finish(Outcome::Success).await?;
//! assert_eq!(seal.map(|seal| seal.metric_events), Some(3));
//! # Ok(())
//! # }
//! ```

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
