//! The version of a store's format.
//!
//! Every row of an earlier format is a row of this one, so an upgrade rewrites none of them. It only keeps
//! out the programs that would misread newer rows. One that opens the store sees the version. One
//! that has it open already is stopped by the backend: each of its commits writes a marker to a
//! table that the upgrade [retires](Batch::retired).

use std::sync::atomic::Ordering;

use super::{Db, Txn};
use crate::own::Table;
use crate::{Batch, Error, ErrorKind, Outcome, Range, Result, boxed, own, record};

/// The version of the stored format that this release writes. It reads every earlier one.
pub const FORMAT_VERSION: u64 = 3;

impl Db {
    /// The version of the store's format. It is below [`FORMAT_VERSION`] until the first write.
    #[boxed]
    pub async fn format(&self) -> Result<u64> {
        if self.0.is_current.load(Ordering::Acquire) {
            return Ok(FORMAT_VERSION);
        }
        self.admit(self.get(&own::key(Table::Format)).await?.unwrap_or(FORMAT_VERSION))
    }

    /// Brings the store to [`FORMAT_VERSION`], as any write would, in one commit. From then on
    /// earlier releases refuse it.
    #[boxed]
    pub async fn upgrade(&self) -> Result<()> {
        let key = own::key(Table::Format);
        loop {
            let version = self.format().await?;
            if version == FORMAT_VERSION {
                return Ok(());
            }
            let mut batch = Batch::new()
                .check(key.clone(), Some(record::encode(&key, &version)?))
                .put(key.clone(), record::encode(&key, &FORMAT_VERSION)?);
            let [first, own] = [Table::Commit1, Table::Commit].map(own::key);
            batch.retired = Some(Range::between(first, own));
            match self.retrying(|| self.0.store.commit(batch.clone())).await {
                Ok(Outcome::Committed) => tracing::info!(from = version, "upgraded the store"),
                Ok(Outcome::Conflict) => {}
                // Whatever became of this commit, the write that asked for it was not made.
                Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {
                    return Err(Error::new(ErrorKind::Unavailable, error));
                }
                Err(error) => return Err(error),
            }
        }
    }

    pub(super) async fn check_format(&self, initialize: bool) -> Result<u64> {
        let key = &own::key(Table::Format);
        let mark = |txn: Txn| async move {
            if let Some(version) = txn.get(key).await? {
                return Ok(version);
            }
            txn.put(&own::key(Table::Identity), &self.unique_id())?;
            txn.put(key, &FORMAT_VERSION).map(|()| FORMAT_VERSION)
        };
        self.admit(match self.get(key).await? {
            Some(version) => version,
            None if !initialize => FORMAT_VERSION,
            None => self.transact(key, mark).await?,
        })
    }

    fn admit(&self, version: u64) -> Result<u64> {
        if !(1..=FORMAT_VERSION).contains(&version) {
            let message = format!(
                "the store has format version {version}, but this release reads only versions 1 to \
                 {FORMAT_VERSION}; upgrade Runtally"
            );
            return Err(Error::new(ErrorKind::UnsupportedFormat, message));
        }
        self.0.is_current.store(version == FORMAT_VERSION, Ordering::Release);
        Ok(version)
    }
}
