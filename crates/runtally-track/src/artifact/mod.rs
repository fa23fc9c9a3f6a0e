//! What is recorded of a file that is attached to a run. Nothing here touches a store.

pub(crate) mod attachment;
pub(crate) mod draft;
pub(crate) mod folder;
pub(crate) mod hashed;
pub(crate) mod index;
pub(crate) mod revision;

use runtally_canon::{Digest, Map, Tag, Value};
use runtally_store::{Timestamp, UniqueId};
use serde::{Deserialize, Serialize};

use crate::model::id::RunName;
use crate::{ArtifactId, Error, ErrorKind, Result, RunId};

const BOUND_ID: Tag = Tag::new("artifact_v1");
const TOMBSTONE_ID: Tag = Tag::new("artifact_tombstone_v1");
pub(crate) const ID_PREIMAGE_BYTES: u64 = 82;
pub(crate) const DECOY: &str = "its content is the preimage of a bound id";
const DEFAULT_CLASS: &str = "experimental";

/// How content is to be stored by [`Run::put_artifact`](crate::Run::put_artifact).
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[must_use]
pub struct NewArtifact {
    metadata: Map,
    bound: bool,
    expected: Option<Digest>,
    at: Option<Timestamp>,
    /// The [draft](crate::Draft) that it is the finished form of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) draft: Option<UniqueId>,
}

impl NewArtifact {
    /// An artifact whose id is its content's digest, so that equal content is one artifact.
    pub fn raw(metadata: Map) -> Self {
        Self { metadata, ..Self::default() }
    }

    /// An artifact whose id is bound to its metadata too.
    pub fn bound(metadata: Map) -> Self {
        Self { metadata, bound: true, ..Self::default() }
    }

    /// A [bound](Self::bound) artifact with a name.
    pub fn named(name: impl Into<String>) -> Self {
        Self::bound(Map::new()).with("name", name.into())
    }

    /// Sets an entry of the metadata. The keys `name` and `artifact_class` have a meaning.
    pub fn with(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.metadata.insert(key.into(), value.into());
        self
    }

    /// Refuses content with any other SHA-256.
    pub fn expecting(self, digest: Digest) -> Self {
        Self { expected: Some(digest), ..self }
    }

    /// Records this time instead of the clock's.
    pub fn at(self, time: Timestamp) -> Self {
        Self { at: Some(time), ..self }
    }

    pub(crate) fn replacing(self, draft: UniqueId) -> Self {
        Self { draft: Some(draft), ..self }
    }

    /// The record of content that turned out to have this digest and size.
    pub(crate) fn resolve(self, digest: Digest, size: u64, now: Timestamp) -> Result<Artifact> {
        if let Some(expected) = self.expected.filter(|expected| *expected != digest) {
            let message = format!("the content's SHA-256 is {digest}, not {expected}");
            return Err(Error::new(ErrorKind::DigestMismatch, message));
        }
        let bound = ArtifactId::bound(digest, Digest::of(&self.metadata)?);
        Ok(Artifact {
            id: if self.bound { bound } else { ArtifactId(digest) },
            digest,
            size,
            metadata: self.metadata,
            created_at: self.at.unwrap_or(now),
            tombstone: None,
            collected_at: None,
        })
    }
}

/// A file attached to a run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Artifact {
    /// Its id.
    pub id: ArtifactId,
    /// The content's SHA-256.
    pub digest: Digest,
    /// The content's size in bytes.
    pub size: u64,
    /// The metadata, exactly as given.
    pub metadata: Map,
    /// When it was put.
    pub created_at: Timestamp,
    /// Why and when it was marked as deleted.
    pub tombstone: Option<Tombstone>,
    /// When collection took its content. The record stays, and so the run still verifies.
    pub collected_at: Option<Timestamp>,
}

/// The mark on an artifact that is no longer wanted. The content stays until it is collected.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tombstone {
    /// The reason given.
    pub reason: String,
    /// When it was set.
    pub at: Timestamp,
    /// Its entry in the tenant's audit chain, if it came after the seal and so is no part of it.
    pub audit_seq: Option<u64>,
}

impl Artifact {
    /// The `name` in its metadata.
    pub fn name(&self) -> Option<&str> {
        self.metadata.get("name")?.as_str()
    }

    /// The `artifact_class` in its metadata, or `experimental`.
    pub fn class(&self) -> &str {
        self.metadata.get("artifact_class").and_then(Value::as_str).unwrap_or(DEFAULT_CLASS)
    }

    /// The step that it was logged at, if it is media.
    pub fn step(&self) -> Option<u64> {
        self.name().filter(|name| name.starts_with("media/"))?;
        self.metadata.get("step")?.to().ok()
    }

    /// The tombstone, if the seal covers it.
    pub(crate) fn sealed_tombstone(&self) -> Option<&Tombstone> {
        self.tombstone.as_ref().filter(|tombstone| tombstone.audit_seq.is_none())
    }

    pub(crate) fn has_valid_id(&self) -> Result<bool> {
        Ok(self.id.follows_from(self.digest, Digest::of(&self.metadata)?))
    }

    pub(crate) fn label(&self) -> String {
        let id = self.id.0.prefix(12);
        self.name()
            .map_or_else(|| format!("artifact {id}"), |name| format!("artifact {name} ({id})"))
    }
}

impl ArtifactId {
    fn bound(digest: Digest, metadata_hash: Digest) -> Self {
        Self(BOUND_ID.hash_digests(&[digest, metadata_hash]))
    }

    /// Whether `content` has the form of what a bound id is the hash of. The contract's two forms
    /// of id share one space, so such content could stand in for an artifact under the same seal.
    pub(crate) fn is_preimage(content: &[u8]) -> bool {
        let decoded = runtally_canon::cbor::decode::<(String, [Digest; 2])>(content);
        decoded
            .is_ok_and(|(_, digests)| BOUND_ID.hash_digests(&digests) == Digest::of_bytes(content))
    }

    /// In either form.
    pub(crate) fn follows_from(self, digest: Digest, metadata_hash: Digest) -> bool {
        self.0 == digest || self == Self::bound(digest, metadata_hash)
    }
}

pub(crate) fn tombstone_id(run: &RunName, artifact: ArtifactId, reason: &str) -> Result<Digest> {
    Ok(TOMBSTONE_ID.hash(&(run.tenant.as_str(), &run.id, artifact, reason))?)
}

/// Which artifacts [`Run::artifacts`](crate::Run::artifacts) lists; all of them by default.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ArtifactFilter {
    name_prefix: Option<String>,
    class: Option<String>,
    active_only: bool,
    pub(crate) with_superseded: bool,
}

impl ArtifactFilter {
    /// Every artifact.
    pub fn all() -> Self {
        Self::default()
    }

    /// Only those whose name starts with `prefix`.
    pub fn name_prefix(self, prefix: impl Into<String>) -> Self {
        Self { name_prefix: Some(prefix.into()), ..self }
    }

    /// Only those of this class.
    pub fn class(self, class: impl Into<String>) -> Self {
        Self { class: Some(class.into()), ..self }
    }

    /// Only those without a tombstone.
    pub fn active_only(self) -> Self {
        Self { active_only: true, ..self }
    }

    /// Also those whose name a later segment has used again.
    pub fn with_superseded(self) -> Self {
        Self { with_superseded: true, ..self }
    }

    pub(crate) fn admits(&self, artifact: &Artifact) -> bool {
        let name = artifact.name().unwrap_or_default();
        self.name_prefix.as_ref().is_none_or(|prefix| name.starts_with(prefix))
            && self.class.as_ref().is_none_or(|class| artifact.class() == class)
            && !(self.active_only && artifact.tombstone.is_some())
    }
}

/// The contract's `ArtifactRecord`, for serializing and for [`Digest::of`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct ArtifactRecord {
    tenant_id: String,
    run_id: RunId,
    artifact_id: ArtifactId,
    artifact_digest: Digest,
    artifact_size_bytes: u64,
    /// The content's address, which unlike an object's name is the same in every store.
    storage_locator: String,
    artifact_class: String,
    created_at: Timestamp,
    tombstoned_at: Option<Timestamp>,
    tombstone_reason: Option<String>,
}

impl ArtifactRecord {
    pub(crate) fn new(run: &RunName, artifact: &Artifact) -> Self {
        let tombstone = artifact.tombstone.as_ref();
        Self {
            tenant_id: run.tenant.clone(),
            run_id: run.id.clone(),
            artifact_id: artifact.id,
            artifact_digest: artifact.digest,
            artifact_size_bytes: artifact.size,
            storage_locator: format!("sha256:{}", artifact.digest),
            artifact_class: artifact.class().into(),
            created_at: artifact.created_at,
            tombstoned_at: tombstone.map(|tombstone| tombstone.at),
            tombstone_reason: tombstone.map(|tombstone| tombstone.reason.clone()),
        }
    }
}
