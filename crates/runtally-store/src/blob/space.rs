//! A check in the store cannot fence a delete in an object store. So content is first uploaded
//! under a name that is never used again, and only then does a row for its digest point at it.
//! Until then a row for its name says so, which lets a collector both find and fence an orphan.

use runtally_canon::Digest;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite};

use super::Blobs;
use super::objects::Written;
use crate::own::Table;
use crate::{Db, Error, ErrorKind, Key, Result, Tenant, Timestamp, Txn, boxed};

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
    pub(super) db: Db,
    pub(super) blobs: Blobs,
    pub(super) tenant: Tenant,
    pub(super) prefix: &'static str,
}

/// Where a digest's content is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlobInfo {
    /// The object's name below the root of the [`Blobs`].
    pub locator: String,
    /// Its size in bytes.
    pub size: u64,
    /// Counts the links, so that a collector's check fails if one was added since it looked.
    version: u64,
}

/// The row of an object that no digest points at.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Loose {
    /// It may still be linked.
    UploadingSince(Timestamp),
    /// It never will be.
    Deleting,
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
        let (loose, state) = (&self.loose_key(&locator), &Loose::UploadingSince(self.db.now()));
        self.db.transact(loose, |txn| async move { txn.put(loose, state) }).await?;
        let written = match self.blobs.write(&locator, content).await {
            // The content's own failure leaves the object store in reach.
            Err(error) if error.kind() == ErrorKind::Io => {
                self.delete(&locator).await.ok();
                return Err(error);
            }
            written => written?,
        };
        self.uploaded(locator, written).await
    }

    #[boxed]
    async fn uploaded(&self, locator: String, written: Written) -> Result<Upload> {
        let Written { digest, size, checksums } = written;
        tracing::debug!(locator, %digest, bytes = size, "uploaded a blob");
        let mut upload =
            Upload { space: self.clone(), locator, digest, size, checksums, damaged_twin: None };
        // Keeping a damaged copy in place of this good one would lose what the caller just gave.
        if let Some(twin) = self.info(digest).await?
            && self.blobs.read(&twin.locator, digest, tokio::io::sink()).await.is_err()
        {
            tracing::warn!(%digest, "the stored copy of a blob cannot be read; this upload replaces it");
            upload.damaged_twin = Some(twin.locator);
        }
        Ok(upload)
    }

    /// Where the content with this digest is, if it is stored.
    #[boxed]
    pub async fn info(&self, digest: Digest) -> Result<Option<BlobInfo>> {
        self.db.get(&self.key(digest)).await
    }

    /// Streams all of the content with this digest into `out` in one pass, and returns its size.
    ///
    /// Damage shows only at the end, so do not use what was written unless this succeeds. To give
    /// content out as it comes, use [`read_part`](Self::read_part).
    pub async fn read(&self, digest: Digest, out: impl AsyncWrite + Unpin) -> Result<u64> {
        let size = self.blobs.read(&self.recorded(digest).await?.locator, digest, out).await?;
        self.check_checksums(digest, size).await.map(|()| size)
    }

    pub(super) async fn recorded(&self, digest: Digest) -> Result<BlobInfo> {
        let unknown =
            || Error::new(ErrorKind::Corrupt, format!("no blob is recorded for {digest}"));
        self.info(digest).await?.ok_or_else(unknown)
    }

    /// Whether each of these digests' content is stored.
    #[boxed]
    pub async fn contains(&self, digests: &[Digest]) -> Result<Vec<bool>> {
        let keys: Vec<_> = digests.iter().map(|digest| self.key(*digest)).collect();
        Ok(self.db.get_bytes(&keys).await?.iter().map(Option::is_some).collect())
    }

    pub(super) async fn fence(&self, txn: &Txn, locator: &str) -> Result<bool> {
        let key = self.loose_key(locator);
        let is_uploading = matches!(txn.get(&key).await?, Some(Loose::UploadingSince(_)));
        if is_uploading {
            txn.put(&key, &Loose::Deleting)?;
        }
        Ok(is_uploading)
    }

    #[boxed]
    pub(super) async fn delete(&self, locator: &str) -> Result<()> {
        self.blobs.delete(locator).await?;
        tracing::debug!(locator, "deleted a blob");
        let key = &self.loose_key(locator);
        self.db.transact(key, |txn| async move { txn.delete(key.clone()) }).await
    }

    pub(super) fn loose_key(&self, locator: &str) -> Key {
        self.loose_table().with(locator)
    }

    pub(super) fn loose_table(&self) -> Key {
        Table::LooseBlob.of(&self.tenant).with(self.prefix)
    }

    pub(super) fn key(&self, digest: Digest) -> Key {
        self.table().with(&digest)
    }

    pub(super) fn table(&self) -> Key {
        Table::Blob.of(&self.tenant).with(self.prefix)
    }
}

/// Content that is in the object store, but that nothing refers to yet.
#[derive(Debug)]
pub struct Upload {
    space: BlobSpace,
    locator: String,
    digest: Digest,
    size: u64,
    checksums: Vec<[u8; 32]>,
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
    #[boxed]
    pub async fn link(&self, txn: &Txn) -> Result<()> {
        let Self { space, locator, size, .. } = self;
        space.blobs.bind(txn).await?;
        space.put_checksums(txn, self.digest, *size, &self.checksums)?;
        let (key, loose) = (space.key(self.digest), space.loose_key(locator));
        match txn.get::<BlobInfo>(&key).await? {
            Some(twin) if self.damaged_twin.as_ref() != Some(&twin.locator) => {
                return txn.put(&key, &BlobInfo { version: twin.version + 1, ..twin });
            }
            Some(damaged) => txn.put(&space.loose_key(&damaged.locator), &Loose::Deleting)?,
            None => {}
        }
        if !matches!(txn.get(&loose).await?, Some(Loose::UploadingSince(_))) {
            let message = "the upload outlasted the grace period and was collected; put it again";
            return Err(Error::new(ErrorKind::Contention, message));
        }
        txn.delete(loose)?;
        txn.put(&key, &BlobInfo { locator: locator.clone(), size: *size, version: 0 })
    }

    /// Deletes the object unless it has become the stored copy. Call this after the linking
    /// transaction, whatever came of it. A failure only leaves an orphan for collection.
    #[boxed]
    pub async fn discard_if_unlinked(&self) {
        let Self { space, locator, .. } = self;
        let is_stored = |info: Option<BlobInfo>| info.is_some_and(|info| info.locator == *locator);
        if space.info(self.digest).await.is_ok_and(is_stored) {
            return;
        }
        let fence = |txn: Txn| async move {
            space.fence(&txn, locator).await?;
            txn.get(&space.key(self.digest)).await.map(is_stored)
        };
        if let Ok(false) = space.db.transact(&space.loose_key(locator), fence).await {
            space.delete(locator).await.ok();
        }
    }
}
