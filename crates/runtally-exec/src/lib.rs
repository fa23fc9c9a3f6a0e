//! A program in any language as a sealed run.
//!
//! The program appends JSON Lines to the file that its variable `RUNTALLY_METRICS` names. [`Exec`]
//! stores them as they come, and seals the run with the program's output and its exit code.
//!
//! ```
//! use runtally_exec::Exec;
//! use runtally_store::{Blobs, Db, MemoryStore, Tenant};
//! use runtally_track::{Manifest, Tracker};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # if cfg!(not(unix)) { return Ok(()) }
//! let db = Db::open(MemoryStore::new()).await?;
//! let tracker = Tracker::new(db, Blobs::memory(), Tenant::default());
//!
//! let script = r#"echo '{"step": 1, "loss": 0.5}' >> "$RUNTALLY_METRICS""#;
//! let exec = Exec::new("sh").args(["-c", script]).manifest(Manifest::named("shell"));
//! let finished = exec.run(&tracker).await?;
//! assert_eq!((finished.exit.code, finished.seal.metric_events), (0, 1));
//! # Ok(())
//! # }
//! ```

mod child;
mod error;
mod exec;
mod files;
mod live;
mod opening;
mod output;
mod signals;
mod tail;
mod terminal;

pub use child::Exit;
pub use error::{Error, ErrorKind, Result};
pub use exec::{Exec, Exited, Finished};
pub use output::{Echo, Stream};
