//! The storage under every Runtally layer.
//!
//! A backend implements [`Store`]: one method reads ranges of keys from a snapshot, the other
//! commits writes if some checks hold. Everything else exists once, above that trait: [`Db`] has
//! transactions that take effect exactly once, and [`Log`] is a hash chain on top of them.
//!
//! ```
//! use runtally_store::{Db, Error, Key, MemoryStore};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Error> {
//! let db = Db::open(MemoryStore::new()).await?;
//! let visits = &Key::new("visits", "acme");
//!
//! db.transact(visits, |txn| async move {
//!     let count: u64 = txn.get(visits).await?.unwrap_or(0);
//!     txn.put(visits, &(count + 1))
//! })
//! .await?;
//!
//! assert_eq!(db.get(visits).await?, Some(1));
//! # Ok(())
//! # }
//! ```
//!
//! Features: `blobs` adds content-addressed files and copying; `s3`, `gcs` and `azure` keep those
//! files in the cloud; `kit` adds the tests that a backend must pass.

mod backend;
#[cfg(feature = "blobs")]
mod blob;
mod compute;
#[cfg(feature = "blobs")]
mod copy;
mod db;
mod error;
pub mod faults;
mod id;
mod key;
#[cfg(feature = "kit")]
pub mod kit;
pub mod limits;
mod log;
mod macros;
mod memory;
mod own;
pub mod record;
mod table;
mod time;

/// Makes an `async fn` return a boxed future. The body of a plain one is compiled again in each crate
/// that awaits it, and that of a boxed one only in its own.
pub use async_recursion::async_recursion as boxed;
/// The attribute that an implementation of [`Store`] needs.
pub use async_trait::async_trait;
pub use backend::{Batch, Direction, Entry, Outcome, Page, Range, Snapshot, Store};
#[cfg(feature = "blobs")]
pub use blob::{BlobInfo, BlobSpace, Blobs, UnfinishedUpload, Upload};
pub use compute::compute;
#[cfg(feature = "blobs")]
pub use copy::{Copied, Copier};
pub use db::{Db, DbBuilder, FORMAT_VERSION, Scan, Txn};
pub use error::{Error, ErrorClass, ErrorKind, Result};
pub use id::{Tenant, UniqueId};
pub use key::{Key, KeyPart, KeyReader};
pub use log::{Log, LogEntry, LogHead, LogReader};
pub use memory::MemoryStore;
pub use own::TABLES;
pub use table::{Declaration, Kind, Owner, Scope};
pub use time::{Clock, ManualClock, SystemClock, Timestamp};
