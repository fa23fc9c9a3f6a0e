#![doc = include_str!("../README.md")]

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
