use runtally_canon::Digest;
use runtally_catalog::{Action, Audit, Catalog, Hashes, Pointer, Signature, SignatureId};
use runtally_store::{LogEntry, Timestamp, boxed};
use serde::Serialize;

use crate::Result;

/// A signature, with its id and its hashes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SignatureView {
    /// Its id.
    pub signature_id: SignatureId,
    /// The signature.
    #[serde(flatten)]
    pub signature: Signature,
    /// The hashes of its schemas, its prompt and its program.
    #[serde(flatten)]
    pub hashes: Hashes,
}

impl SignatureView {
    /// Shows `signature`.
    pub fn new(signature: Signature) -> Result<Self> {
        Ok(Self { signature_id: signature.id(), hashes: signature.hashes()?, signature })
    }

    /// Every signature in `catalog`.
    #[boxed]
    pub async fn all(catalog: &Catalog) -> Result<Vec<Self>> {
        catalog.signatures().await?.into_iter().map(Self::new).collect()
    }
}

/// A signature's pointer, or null where it has none. It displays as one line.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct PointerView(pub Option<Pointer>);

impl std::fmt::Display for PointerView {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some(pointer) = &self.0 else { return out.write_str("no pointer") };
        write!(out, "{}", pointer.primary_artifact)?;
        match &pointer.canary_artifact {
            Some(canary) => write!(out, ", and {canary} for {}%", pointer.canary_percent),
            None => Ok(()),
        }
    }
}

/// An entry of a pointer's audit chain.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AuditView {
    /// Its place in the chain.
    pub seq: u64,
    /// The chain's hash up to it.
    pub hash: Digest,
    /// When the change was made.
    pub at: Timestamp,
    /// `set`, `canary`, `clear_canary`, `clear`, `promote` or `rollback`.
    pub action: &'static str,
    /// Who made it.
    pub actor: String,
    /// Why.
    pub reason: String,
    /// The hash of the gate that justified it.
    pub evidence: Option<Digest>,
    /// The pointer before.
    pub before: PointerView,
    /// The pointer after.
    pub after: PointerView,
}

impl AuditView {
    /// The whole chain of a signature that exists.
    #[boxed]
    pub async fn all(catalog: &Catalog, signature: &SignatureId) -> Result<Vec<Self>> {
        let id = catalog.signature(signature).await?.id();
        Ok(catalog.audits(&id).await?.into_iter().map(Self::from).collect())
    }
}

impl From<LogEntry<Audit>> for AuditView {
    fn from(LogEntry { seq, hash, item, .. }: LogEntry<Audit>) -> Self {
        let Audit { action, actor, reason, evidence, at, before, after, .. } = item;
        let action = match action {
            Action::Set(_) => "set",
            Action::Canary(..) => "canary",
            Action::ClearCanary => "clear_canary",
            Action::Clear => "clear",
            Action::Promote(_) => "promote",
            Action::Rollback(_) => "rollback",
            _ => "other",
        };
        let (before, after) = (PointerView(before), PointerView(after));
        Self { seq, hash, at, action, actor, reason, evidence, before, after }
    }
}
