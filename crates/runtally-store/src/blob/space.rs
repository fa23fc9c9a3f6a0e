//! A check in the store cannot fence a delete in an object store. So content is first uploaded
//! under a name that is never used again, and only then does a row for its digest point at it.

use runtally_canon::Digest;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite};

use super::Blobs;
use crate::{Db, Error, ErrorKind, Key, Result, Tenant, Txn};

pub(crate) const BLOB_TABLE: &str = "blob";

/// One layer's blobs for one tenant, each stored once however often it is put.
///
/// ```
/// use runtally_store::{BlobSpace, Blobs, Db, Error, Key, MemoryStore, Tenant};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Error> {
/// let db = Db::open(MemoryStore::new()).await?;
/// let space = BlobSpace::new(db.clone(), Blobs::memory(), Tenant::default(), "notes");
/// let latest = &Key::new("latest_note", "default");
///
/// let upload = &space.upload(&b"hello"[..]).await?;
/// db.transact(latest, |txn| async move {
///     upload.link(&txn).await?;
///     txn.put(latest, &upload.digest())
/// })
/// .await?;
/// upload.discard_if_unlinked().await;
///
/// let mut content = Vec::new();
/// space.read(upload.digest(), &mut content).await?;
/// assert_eq!(content, b"hello");
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct BlobSpace {
    db: Db,
    blobs: Blobs,
    tenant: Tenant,
    prefix: &'static str,
}

/// Where a digest's content is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlobInfo {
    /// The object's name below the root of the [`Blobs`].
    pub locator: String,
    /// Its size in bytes.
    pub size: u64,
    state: State,
    /// Counts the links, so that a collector's check fails if one was added since it looked.
    version: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State {
    Live,
    Deleting,
}

impl BlobInfo {
    pub(crate) fn is_live(&self) -> bool {
        self.state == State::Live
    }
}

impl BlobSpace {
    /// The blobs of `tenant` whose names start with `prefix`, a word that belongs to one layer.
    pub fn new(db: Db, blobs: Blobs, tenant: Tenant, prefix: &'static str) -> Self {
        Self { db, blobs, tenant, prefix }
    }

    /// Streams `content` into the object store. It counts as stored once it is
    /// [linked](Upload::link).
    pub async fn upload(&self, content: impl AsyncRead + Unpin) -> Result<Upload> {
        let locator = format!("{}/{}", self.prefix, self.db.unique_id());
        let (digest, size) = self.blobs.write(&locator, content).await?;
        let mut upload = Upload { space: self.clone(), locator, digest, size, damaged_twin: None };
        // Keeping a damaged copy in place of this good one would lose what the caller just gave.
        if let Some(twin) = self.info(digest).await?
            && self.blobs.read(&twin.locator, digest, tokio::io::sink()).await.is_err()
        {
            upload.damaged_twin = Some(twin.locator);
        }
        Ok(upload)
    }

    /// Where the content with this digest is, if it is stored.
    pub async fn info(&self, digest: Digest) -> Result<Option<BlobInfo>> {
        let info: Option<BlobInfo> = self.db.get(&self.key(digest)).await?;
        Ok(info.filter(BlobInfo::is_live))
    }

    /// Streams the content with this digest into `out`, and returns its size.
    ///
    /// Damage shows only at the end, so do not use what was written unless this succeeds.
    pub async fn read(&self, digest: Digest, out: impl AsyncWrite + Unpin) -> Result<u64> {
        let unknown =
            || Error::new(ErrorKind::Corrupt, format!("no blob is recorded for {digest}"));
        let info = self.info(digest).await?.ok_or_else(unknown)?;
        self.blobs.read(&info.locator, digest, out).await
    }

    fn key(&self, digest: Digest) -> Key {
        self.tenant.table(BLOB_TABLE).with(self.prefix).with(&digest)
    }
}

/// Content that is in the object store, but that nothing refers to yet.
#[derive(Debug)]
pub struct Upload {
    space: BlobSpace,
    locator: String,
    digest: Digest,
    size: u64,
    damaged_twin: Option<String>,
}

impl Upload {
    /// The content's SHA-256.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The content's size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Records the content as stored, in the transaction that stores the reference to it.
    pub async fn link(&self, txn: &Txn) -> Result<()> {
        self.space.blobs.bind(txn).await?;
        let key = self.space.key(self.digest);
        let stored: Option<BlobInfo> = txn.get(&key).await?;
        let version = stored.as_ref().map_or(0, |info| info.version + 1);
        let locator = stored
            .filter(|info| info.is_live() && self.damaged_twin.as_ref() != Some(&info.locator))
            .map_or_else(|| self.locator.clone(), |info| info.locator);
        txn.put(&key, &BlobInfo { locator, size: self.size, state: State::Live, version })
    }

    /// Deletes the object unless it has become the stored copy. Call this after the linking
    /// transaction, except when its outcome is unknown. A failure only leaves an orphan behind.
    pub async fn discard_if_unlinked(&self) {
        let Ok(stored) = self.space.info(self.digest).await else { return };
        if stored.is_none_or(|info| info.locator != self.locator) {
            self.space.blobs.delete(&self.locator).await.ok();
        }
    }
}
