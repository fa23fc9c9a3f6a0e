//! The handle on a tenant's catalog.

mod pointers;
mod verify;

use runtally_canon::Value;
use runtally_redact::Redactor;
use runtally_store::{Db, Key, Range, Tenant, Txn, boxed, record};
use serde::Serialize;

use crate::pointer::PointerRow;
use crate::table::Table;
use crate::{
    Artifact, CompiledId, Error, ErrorKind, Result, Rollout, Signature, SignatureId, Variant,
};

/// One tenant's signatures, artifacts and pointers. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Catalog {
    db: Db,
    tenant: Tenant,
    redactor: Redactor,
}

/// What is to run for one caller.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Selection {
    /// The signature.
    pub signature: Signature,
    /// The artifact that its pointer gives this caller, if it has a pointer.
    pub artifact: Option<Artifact>,
    /// Where the caller fell.
    pub rollout: Rollout,
    /// How many signatures the catalog has.
    pub catalog_version: u64,
}

impl Catalog {
    /// The catalog of `tenant` in `db`.
    pub fn new(db: Db, tenant: Tenant) -> Self {
        Self { db, tenant, redactor: Redactor::new() }
    }

    /// The same catalog, with `redactor` instead of one that judges by shapes and names alone.
    #[must_use]
    pub fn with_redactor(self, redactor: Redactor) -> Self {
        Self { redactor, ..self }
    }

    /// Adds a signature, and returns its id. Adding the same one again changes nothing.
    #[boxed]
    pub async fn add_signature(&self, signature: &Signature) -> Result<SignatureId> {
        signature.validate()?;
        let (id, version) = (&signature.id(), &Table::Version.of(&self.tenant));
        let add = |txn: Txn| async move {
            if insert(
                &txn,
                self.key(Table::Signature, id.as_str()),
                signature,
                &format!("{id} exists with other content; give this a new version"),
            )
            .await?
            {
                txn.put(version, &(txn.get::<u64>(version).await?.unwrap_or(0) + 1))?;
            }
            Ok(id.clone())
        };
        self.db.transact(version, add).await
    }

    /// Adds an artifact. Adding the same one again changes nothing.
    #[boxed]
    pub async fn add_artifact(&self, artifact: &Artifact) -> Result<()> {
        let id = artifact.compiled_id.as_str();
        let key = &self.key(Table::Artifact, id);
        if id.trim().is_empty() || id.starts_with("catalog:") {
            return Err(Error::invalid("an artifact needs an id of its own"));
        }
        let conflict = &format!("the artifact {id} exists with other content");
        self.db
            .transact(key, |txn| async move {
                insert(&txn, key.clone(), artifact, conflict).await.map(drop)
            })
            .await
    }

    /// The signature with this id.
    #[boxed]
    pub async fn signature(&self, id: &SignatureId) -> Result<Signature> {
        self.db.get(&self.key(Table::Signature, id.as_str())).await?.ok_or_else(|| no_signature(id))
    }

    /// Every signature, by id.
    #[boxed]
    pub async fn signatures(&self) -> Result<Vec<Signature>> {
        Ok(self.db.scan(Range::prefix(Table::Signature.of(&self.tenant))).records().await?)
    }

    /// The artifact with this id.
    #[boxed]
    pub async fn artifact(&self, id: &CompiledId) -> Result<Artifact> {
        let missing = || {
            Error::new(
                ErrorKind::ArtifactNotFound,
                format!("there is no compiled artifact {:?}", id.as_str()),
            )
        };
        self.db.get(&self.key(Table::Artifact, id.as_str())).await?.ok_or_else(missing)
    }

    /// A pointer can also name the bare signature, which is not stored.
    async fn artifact_for(&self, signature: &Signature, id: &CompiledId) -> Result<Artifact> {
        let bare = Artifact::new(signature)?;
        if bare.compiled_id == *id { Ok(bare) } else { self.artifact(id).await }
    }

    /// What is to run for the caller with this `scope`; see [`Rollout::new`].
    #[boxed]
    pub async fn select(&self, signature_id: &SignatureId, scope: &Value) -> Result<Selection> {
        let keys = [
            self.key(Table::Signature, signature_id.as_str()),
            self.key(Table::Pointer, signature_id.as_str()),
            Table::Version.of(&self.tenant),
        ];
        let rows = self.db.get_bytes(&keys).await?;
        let [Some(signature), pointer, Some(version)] = &rows[..] else {
            return Err(no_signature(signature_id));
        };
        let signature = record::decode(&keys[0], signature)?;
        let pointer = pointer
            .as_ref()
            .map(|bytes| record::decode::<PointerRow>(&keys[1], bytes))
            .transpose()?
            .and_then(|row| row.pointer);

        let (seed, percent) =
            pointer.as_ref().map(|it| (it.rollout_seed.as_str(), it.canary_percent)).unzip();
        let rollout = Rollout::new(signature_id, seed, percent.unwrap_or(0), scope)?;
        let artifact = match pointer.map(|it| {
            it.canary_artifact
                .filter(|_| rollout.artifact_variant == Variant::Canary)
                .unwrap_or(it.primary_artifact)
        }) {
            Some(id) => Some(self.artifact_for(&signature, &id).await?),
            None => None,
        };
        Ok(Selection {
            signature,
            artifact,
            rollout,
            catalog_version: record::decode(&keys[2], version)?,
        })
    }

    fn key(&self, table: Table, id: &str) -> Key {
        table.of(&self.tenant).with(id)
    }
}

fn no_signature(id: &SignatureId) -> Error {
    Error::new(
        ErrorKind::SignatureNotFound,
        format!("there is no signature {:?}; an id looks like shop/Triage.v1", id.as_str()),
    )
}

/// Stores what never changes, and says whether it is new. It compares canonical CBOR, because the
/// term hash cannot tell `{}` from `[]`.
async fn insert(txn: &Txn, key: Key, value: &impl Serialize, conflict: &str) -> Result<bool> {
    let bytes = record::encode(&key, value)?;
    match txn.get_bytes(std::slice::from_ref(&key)).await?.pop().flatten() {
        None => Ok(txn.put_bytes(key, bytes).map(|()| true)?),
        Some(stored) if stored == bytes => Ok(false),
        Some(_) => Err(Error::new(ErrorKind::Immutable, conflict)),
    }
}
