//! This crate's own tables.
//!
//! Those whose names start with `!` describe one store, and are not part of a copy of it. They sort
//! before every layer's table.

use crate::Key;

crate::tables! {
    /// The version of the stored format.
    Format { name: "!format", scope: Store, owner: Nobody, kind: Records },
    /// A random id, which tells this store from its copies.
    Identity { name: "!identity", scope: Store, owner: Nobody, kind: Records },
    /// By a random id: the marker of a recent commit of format 1.
    Commit1 { name: "!commit", scope: Store, owner: Nobody, kind: Records },
    /// The same for format 2.
    Commit2 { name: "!commit2", scope: Store, owner: Nobody, kind: Records },
    /// The same for this format. Those of earlier formats sort before it.
    Commit { name: "!commit3", scope: Store, owner: Nobody, kind: Records },
    /// In a copy: where it came from, and how far it has got.
    Copy { name: "!copy", scope: Store, owner: Nobody, kind: Records },
    /// By number: the changes that a refresh of a copy is about to make.
    Staged { name: "!staged", scope: Store, owner: Nobody, kind: Content },
    /// What the backend's files were last scrubbed for.
    Scrubbed { name: "!scrubbed", scope: Tenant, owner: Nobody, kind: Records },
    /// Where the blobs are.
    BlobLocation { name: "!blobs", scope: Store, owner: Nobody, kind: Records },
    /// By object and offset: the blobs that are kept in the database.
    BlobPiece { name: "!piece", scope: Store, owner: Nobody, kind: Content },
    /// By layer and object: an object that no digest points at.
    LooseBlob { name: "!loose", scope: Tenant, owner: Nobody, kind: Records },
    /// By layer and digest: the object that has that content.
    Blob { name: "blob", scope: Tenant, owner: Nobody, kind: Records },
    /// By layer, digest and number: the checksum of each mebibyte of a blob.
    BlobChecksums { name: "blob_checksums", scope: Tenant, owner: Source, kind: Records },
}

/// The start of the keys of a table that belongs to no tenant.
pub(crate) fn key(table: Table) -> Key {
    Key::new(table.name(), "")
}

/// Every row that a layer wrote.
#[cfg(feature = "blobs")]
pub(crate) fn layers_rows() -> crate::Range {
    crate::Range::between(Key::from_bytes(*b"!").prefix_end(), crate::Range::all().end().clone())
}

/// What a store knows about the copy that filled it.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct CopyRecord {
    pub(crate) source: crate::UniqueId,
    /// The hash of all rows as the copy left them; `None` until it is finished.
    pub(crate) fingerprint: Option<runtally_canon::Digest>,
    /// The run of the copy that has begun last. No other may write.
    pub(crate) attempt: Option<crate::UniqueId>,
    /// Whether the rows have that hash only once the [staged](crate::db::staged) changes are made.
    #[serde(default)]
    pub(crate) is_switching: bool,
}
