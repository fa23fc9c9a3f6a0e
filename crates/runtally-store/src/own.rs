//! The tables that describe one store, and so are not part of a copy of it.
//!
//! Their names start with `!`, which sorts before every layer's table.

use crate::Key;

pub(crate) const FORMAT: &str = "!format";
pub(crate) const IDENTITY: &str = "!identity";
/// Each format has its own, and those of earlier formats sort before it.
pub(crate) const COMMIT_MARKER: &str = "!commit3";
pub(crate) const FORMAT_1_COMMIT_MARKER: &str = "!commit";
pub(crate) const COPY: &str = "!copy";
pub(crate) const STAGED: &str = "!staged";
pub(crate) const SCRUBBED: &str = "!scrubbed";
#[cfg(feature = "blobs")]
pub(crate) const BLOB_LOCATION: &str = "!blobs";
#[cfg(feature = "blobs")]
pub(crate) const BLOB_PIECE: &str = "!piece";
#[cfg(feature = "blobs")]
pub(crate) const LOOSE_BLOB: &str = "!loose";

pub(crate) fn key(table: &str) -> Key {
    Key::new(table, "")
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
