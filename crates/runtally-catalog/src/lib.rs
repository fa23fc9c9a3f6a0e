//! What a model is asked to do, and which compiled version of that is live.
//!
//! A [`Signature`] and an [`Artifact`] never change. Behaviour changes only when a signature's
//! [`Pointer`] does, and every such change is an entry of its audit chain. With the
//! default feature `task`, a `Task` checks inputs against a signature and renders its prompt.
//!
//! ```
//! use runtally_canon::Value;
//! use runtally_catalog::{Action, Artifact, Catalog, Change, Signature};
//! use runtally_store::{Db, MemoryStore, Tenant};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> runtally_catalog::Result<()> {
//! let catalog = Catalog::new(Db::open(MemoryStore::new()).await?, Tenant::default());
//! let signature = Signature::new("shop", "Triage", 1, Value::Bool(true), Value::Bool(true), "Sort this.");
//! let id = catalog.add_signature(&signature).await?;
//!
//! let artifact = Artifact::new(&signature)?.with_instructions("Be brief.").with_content_id()?;
//! catalog.add_artifact(&artifact).await?;
//! catalog.change(&id, Change::new(Action::Promote(artifact.compiled_id.clone()), "release")).await?;
//! assert_eq!(catalog.select(&id, &Value::Null).await?.artifact, Some(artifact));
//! # Ok(())
//! # }
//! ```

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
