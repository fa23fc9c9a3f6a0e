//! Copying the objects that the rows name, and deleting those that they no longer do.

use std::sync::atomic::Ordering;

use super::rows::Pass;
use super::{Copied, Copier};
use crate::blob::Loose;
use crate::own::{CopyRecord, Table};
use crate::{BlobInfo, Entry, Key, Range, Result, Txn, record};

/// The row that marks as loose the object which this row names, if it names one.
pub(super) fn loose_row(key: &Key, bytes: &[u8], state: Loose) -> Option<Entry> {
    let info: BlobInfo =
        (key.table() == Table::Blob.name()).then(|| record::decode(key, bytes).ok())??;
    let (tenant, prefix) = (key.tenant().ok()?, key.parts().ok()?.text().ok()?);
    let loose = Key::new(Table::LooseBlob.name(), &tenant)
        .with(prefix.as_str())
        .with(info.locator.as_str());
    record::encode(&loose, &state).ok().map(|row| (loose, row))
}

impl Copier {
    /// The result is false if the source let go of a blob after its row was read.
    pub(super) async fn copy_blobs(&self, pass: &Pass, copied: &mut Copied) -> Result<bool> {
        (copied.blobs, copied.damage) = (0, Vec::new());
        if !pass.blobs.is_empty() {
            self.to.1.remember_in(&self.to.0).await?;
        }
        for (key, bytes) in &pass.blobs {
            match self.copy_blob(key, bytes, copied).await {
                Err(error) if error.is_corrupt() => {
                    let now =
                        self.from.0.get_bytes(std::slice::from_ref(key)).await?.pop().flatten();
                    if now.as_ref() != Some(bytes) {
                        return Ok(false);
                    }
                    copied.damage.push(error.to_string());
                }
                other => other?,
            }
        }
        Ok(true)
    }

    async fn copy_blob(&self, key: &Key, row: &[u8], copied: &mut Copied) -> Result<()> {
        let (info, mut parts): (BlobInfo, _) = (record::decode(key, row)?, key.parts()?);
        let (digest, locator) = (parts.text().and_then(|_| parts.digest())?, &info.locator);
        let read_back = || self.to.1.read(locator, digest, tokio::io::sink());
        if read_back().await.is_err() {
            let (sender, receiver) = tokio::io::duplex(1 << 20);
            let (read, write) =
                (self.from.1.read(locator, digest, sender), self.to.1.write(locator, receiver));
            futures_util::future::try_join(read, write).await?;
            read_back().await?;
            copied.changes += 1;
        }
        self.bytes_read.fetch_add(info.size, Ordering::Relaxed);
        copied.blobs += 1;
        Ok(())
    }

    /// Nobody else uploads to a copy, so each of its loose objects is one that it no longer needs.
    pub(super) async fn sweep(&self, record: &CopyRecord) -> Result<()> {
        let (db, blobs) = &self.to;
        let loose = db
            .scan(Range::prefix(Key::from_bytes([]).with(Table::LooseBlob.name())))
            .entries()
            .await?;
        for (key, _) in &loose {
            let mut parts = key.parts()?;
            let locator = parts.text().and_then(|_| parts.text())?;
            db.transact(key, |txn| async move { record.require_current(&txn).await }).await?;
            blobs.delete(&locator).await?;
            db.transact(key, |txn: Txn| async move { txn.delete(key.clone()) }).await?;
        }
        Ok(())
    }
}
