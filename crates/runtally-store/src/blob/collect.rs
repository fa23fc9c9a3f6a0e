//! Taking content away. A layer decides what goes; this makes the deletion safe and resumable.

use runtally_canon::Digest;

use super::space::{BlobInfo, BlobSpace, Loose};
use crate::{Key, Range, Result, Timestamp, Txn, boxed, record};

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
    #[boxed]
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
    #[boxed]
    pub async fn release(&self, txn: &Txn, digest: Digest, seen: &BlobInfo) -> Result<bool> {
        let key = self.key(digest);
        let is_unchanged = txn.get(&key).await?.as_ref() == Some(seen);
        if is_unchanged {
            txn.delete(key)?;
            self.checksums_keys(digest, seen.size).try_for_each(|key| txn.delete(key))?;
            txn.put(&self.loose_key(&seen.locator), &Loose::Deleting)?;
        }
        Ok(is_unchanged)
    }

    /// The uploads that have not been linked, the oldest first.
    #[boxed]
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
    #[boxed]
    pub async fn abandon(&self, txn: &Txn, upload: &UnfinishedUpload) -> Result<bool> {
        self.fence(txn, &upload.locator).await
    }

    /// Deletes the objects that were released or abandoned, also before a crash.
    #[boxed]
    pub async fn sweep(&self) -> Result<()> {
        for (locator, state) in self.loose().await? {
            if state == Loose::Deleting {
                self.delete(&locator).await?;
            }
        }
        Ok(())
    }

    async fn loose(&self) -> Result<Vec<(String, Loose)>> {
        let table = self.loose_table();
        let rows = self.db.scan(Range::prefix(table.clone())).entries().await?;
        let decode = |(key, bytes): &(Key, Vec<u8>)| {
            Ok((key.parts_after(&table).text()?, record::decode(key, bytes)?))
        };
        rows.iter().map(decode).collect()
    }
}
