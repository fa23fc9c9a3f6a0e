//! Taking content away. A layer decides what goes; this makes the deletion safe and resumable.

use runtally_canon::Digest;
use serde::{Deserialize, Serialize};

use super::{BlobInfo, BlobSpace};
use crate::{Key, Range, Result, Timestamp, Txn, own, record};

/// The row of an object that no digest points at.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Loose {
    /// It may still be linked.
    UploadingSince(Timestamp),
    /// It never will be.
    Deleting,
}

/// An upload that has not been linked: one under way, or the orphan of a crash.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct UnfinishedUpload {
    since: Timestamp,
    locator: String,
}

impl UnfinishedUpload {
    /// When it began.
    pub fn since(&self) -> Timestamp {
        self.since
    }
}

impl BlobSpace {
    /// Everything that is stored, by digest.
    pub async fn stored(&self) -> Result<Vec<(Digest, BlobInfo)>> {
        let table = self.table();
        let rows = self.db.scan(Range::prefix(table.clone())).entries().await?;
        let decode = |(key, bytes): &(Key, Vec<u8>)| {
            Ok((key.parts_after(&table).digest()?, record::decode(key, bytes)?))
        };
        rows.iter().map(decode).collect()
    }

    /// Lets go of content, unless it has been put again since it was `seen`. The object itself
    /// goes with the next [`sweep`](Self::sweep).
    pub async fn release(&self, txn: &Txn, digest: Digest, seen: &BlobInfo) -> Result<bool> {
        let key = self.key(digest);
        let is_unchanged = txn.get(&key).await?.as_ref() == Some(seen);
        if is_unchanged {
            txn.delete(key)?;
            txn.put(&self.loose_key(&seen.locator), &Loose::Deleting)?;
        }
        Ok(is_unchanged)
    }

    /// The uploads that have not been linked, the oldest first.
    pub async fn unfinished(&self) -> Result<Vec<UnfinishedUpload>> {
        let uploading = |(locator, state)| match state {
            Loose::UploadingSince(since) => Some(UnfinishedUpload { since, locator }),
            Loose::Deleting => None,
        };
        let mut uploads: Vec<_> = self.loose().await?.into_iter().filter_map(uploading).collect();
        uploads.sort();
        Ok(uploads)
    }

    /// Keeps `upload` from ever being linked, unless it has been by now. The object itself goes
    /// with the next [`sweep`](Self::sweep).
    pub async fn abandon(&self, txn: &Txn, upload: &UnfinishedUpload) -> Result<bool> {
        self.fence(txn, &upload.locator).await
    }

    /// Deletes the objects that were released or abandoned, also before a crash.
    pub async fn sweep(&self) -> Result<()> {
        for (locator, state) in self.loose().await? {
            if state == Loose::Deleting {
                self.delete(&locator).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn fence(&self, txn: &Txn, locator: &str) -> Result<bool> {
        let key = self.loose_key(locator);
        let is_uploading = matches!(txn.get(&key).await?, Some(Loose::UploadingSince(_)));
        if is_uploading {
            txn.put(&key, &Loose::Deleting)?;
        }
        Ok(is_uploading)
    }

    pub(super) async fn delete(&self, locator: &str) -> Result<()> {
        self.blobs.delete(locator).await?;
        let key = &self.loose_key(locator);
        self.db.transact(key, |txn| async move { txn.delete(key.clone()) }).await
    }

    async fn loose(&self) -> Result<Vec<(String, Loose)>> {
        let table = self.loose_table();
        let rows = self.db.scan(Range::prefix(table.clone())).entries().await?;
        let decode = |(key, bytes): &(Key, Vec<u8>)| {
            Ok((key.parts_after(&table).text()?, record::decode(key, bytes)?))
        };
        rows.iter().map(decode).collect()
    }

    pub(super) fn loose_key(&self, locator: &str) -> Key {
        self.loose_table().with(locator)
    }

    fn loose_table(&self) -> Key {
        self.tenant.table(own::LOOSE_BLOB).with(self.prefix)
    }
}
