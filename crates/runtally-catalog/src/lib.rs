#![doc = include_str!("../README.md")]

mod artifact;
mod catalog;
mod error;
mod id;
mod pointer;
mod rollout;
mod signature;
mod table;
#[cfg(feature = "task")]
mod task;

pub use artifact::{Artifact, Demonstration};
pub use catalog::{Catalog, Selection};
pub use error::{Error, ErrorKind, Result};
pub use id::{CompiledId, SignatureId};
pub use pointer::{Action, Audit, Change, Pointer};
pub use rollout::{Rollout, Variant, bucket};
pub use signature::{Hashes, Signature};
pub use table::TABLES;
#[cfg(feature = "task")]
pub use task::Task;
