//! What a model is asked to do, and which compiled version of that is live.
//!
//! A [`Signature`] and an [`Artifact`] never change. Behaviour changes only when a signature's
//! [`Pointer`] does, and every such change is an entry of its audit chain.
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
mod id;
mod pointer;
mod rollout;
mod signature;

pub use artifact::{Artifact, Demonstration};
pub use catalog::{Catalog, Selection};
pub use id::{CompiledId, SignatureId};
pub use pointer::{Action, Audit, Change, Pointer};
pub use rollout::{Rollout, Variant, bucket};
pub use signature::{Hashes, Signature};

runtally_store::layer_error! {
    /// Why the catalog refused or failed.
    pub struct Error {}

    kinds {
        /// There is no such signature.
        SignatureNotFound = "signature_not_found", Input;
        /// There is no such artifact.
        ArtifactNotFound = "artifact_not_found", Input;
        /// The id belongs to other content.
        Immutable = "immutable", Refused;
        /// The artifact was compiled for another signature.
        ArtifactIncompatible = "artifact_incompatible", Refused;
        /// The pointer is not the one that the change expects.
        PointerConflict = "pointer_conflict", Refused;
        /// There is no pointer to change, or no change to undo.
        NoPointer = "no_pointer", Refused;
        /// A name, a share or a value is not valid.
        InvalidInput = "invalid_input", Input;
    }

    wraps {
        /// The store failed, or holds damaged data.
        Store(runtally_store);
    }
}

impl From<runtally_canon::Error> for Error {
    fn from(error: runtally_canon::Error) -> Self {
        Self::new(ErrorKind::InvalidInput, error)
    }
}
