//! Other tools' training logs as Runtally runs.
//!
//! An [`Importer`] finds a log's format from its content, and publishes each run whole or not at
//! all. [`follow`] stores JSON Lines while a program is still writing them.
//!
//! ```
//! use runtally_import::{Importer, Options};
//! use runtally_store::{Blobs, Db, MemoryStore, Tenant};
//! use runtally_track::Tracker;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let path = folder.path().join("baseline.csv");
//! std::fs::write(&path, "step,loss\n0,2.5\n1,nan\n")?;
//! let tracker = Tracker::new(Db::open(MemoryStore::new()).await?, Blobs::memory(), Tenant::default());
//!
//! let importer = Importer::new(tracker, Options::new());
//! for log in importer.find(&path).await?.logs {
//!     let imported = importer.import(&log?).await?;
//!     assert_eq!((imported.runs[0].name.as_str(), imported.runs[0].points), ("baseline", 2));
//! }
//! # Ok(())
//! # }
//! ```
//!
//! The features `gzip`, `zstd`, `parquet` and `xlsx` each add that kind of file.

mod closing;
mod columns;
mod counter;
mod discover;
mod error;
mod follow;
mod format;
mod formats;
mod frameworks;
mod growth;
mod identity;
mod importer;
mod log;
mod mirror;
mod naming;
mod notes;
mod options;
mod plan;
mod printed;
mod reading;
mod record;
mod settings;
mod sink;
mod source;
mod unpack;
mod visit;
mod words;
mod writers;

pub use discover::Discovery;
pub use error::{Error, ErrorKind, Result};
pub use follow::{Followed, follow};
pub use format::Format;
pub use importer::{Imported, ImportedRun, Importer};
pub use log::Log;
pub use notes::{LeftOut, Steps, Why};
pub use options::{Options, Stage};
pub use reading::Reading;
pub use runtally_text::{DecimalMark, Encoding};
pub use writers::Writers;
