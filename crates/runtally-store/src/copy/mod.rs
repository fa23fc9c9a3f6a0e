//! Copying a whole store.
//!
//! The rows come from one snapshot of the source. A first copy writes them in place, and does not
//! open until it is whole. A refresh [stages](crate::db::staged) what differs, so that the earlier
//! copy stands until the new one is whole, blobs included.

mod blobs;
mod rows;

use std::sync::atomic::{AtomicU64, Ordering};

use runtally_canon::Digest;

use self::rows::{Pass, fingerprint};
use crate::own::{self, CopyRecord, Table};
use crate::{Blobs, Db, Declaration, Error, ErrorKind, Key, Kind, LogHead, Range, boxed};
use crate::{Result, Txn, UniqueId, record};

const PAGE_ROWS: u32 = 250_000;
const MAX_HEAD_BYTES: usize = 128;
const MAX_PASSES: usize = 6;

/// Copies every tenant's rows and blobs from one store to another.
///
/// The destination must be empty, or an earlier copy of the same source that nobody has written to.
/// Wherever this is cut short, the destination is that earlier copy or the new one. Without an earlier
/// one, it opens only for another attempt, which skips what is already there.
#[derive(Debug)]
pub struct Copier {
    from: (Db, Blobs),
    to: (Db, Blobs),
    page_rows: u32,
    bytes_read: AtomicU64,
}

/// What a finished copy holds.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Copied {
    /// The number of rows.
    pub rows: u64,
    /// The number of blobs.
    pub blobs: u64,
    /// How many rows and blobs had to be written or removed.
    pub changes: u64,
    /// The blobs that are damaged in the source, and so were left out of a first copy.
    pub damage: Vec<String>,
}

impl Copier {
    /// A copy between two stores. Open the destination with
    /// [`unfinished_copy`](crate::DbBuilder::unfinished_copy).
    pub fn new(from: (Db, Blobs), to: (Db, Blobs)) -> Self {
        Self { from, to, page_rows: PAGE_ROWS, bytes_read: AtomicU64::new(0) }
    }

    /// Reads at most this many rows at a time, instead of 250,000.
    #[must_use]
    pub fn with_page_rows(self, page_rows: u32) -> Self {
        Self { page_rows, ..self }
    }

    /// How many bytes have been read from the source so far.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// Whether the destination is a finished copy of this source, which running would replace with
    /// whatever the source holds now.
    #[boxed]
    pub async fn replaces_a_copy(&self) -> Result<bool> {
        let source = self.from.0.identity().await?;
        let earlier = self.to.0.get::<CopyRecord>(&own::key(Table::Copy)).await?;
        Ok(earlier.is_some_and(|it| Some(it.source) == source && it.fingerprint.is_some()))
    }

    /// The keys of the destination's [logs](crate::Log) whose last entries the source lacks. They show
    /// that the source has been set back, and running would drop those entries.
    ///
    /// A table that is not among the `declared` ones may hold logs too, so all of its rows are tried.
    #[boxed]
    pub async fn logs_that_would_lose(&self, declared: &[Declaration]) -> Result<Vec<Key>> {
        let (root, mut losing) = (Key::from_bytes([]), Vec::new());
        for name in self.to.0.first_parts(&root).await? {
            let kind = declared.iter().chain(own::TABLES).find(|it| it.name == name);
            if kind.is_some_and(|it| !matches!(it.kind, Kind::Logs)) {
                continue;
            }
            let mut rows = self.to.0.scan(Range::prefix(root.clone().with(name.as_str())));
            while let Some(page) = rows.next_page().await? {
                for (key, bytes) in page.into_iter().filter(|it| it.1.len() < MAX_HEAD_BYTES) {
                    let Ok(LogHead { len: len @ 1.., .. }) = record::decode(&key, &bytes) else {
                        continue;
                    };
                    let last = [key.clone().with(&(len - 1))];
                    if self.to.0.get_bytes(&last).await? != self.from.0.get_bytes(&last).await? {
                        losing.push(key);
                    }
                }
            }
        }
        Ok(losing)
    }

    /// Copies, then reads the destination back.
    ///
    /// A source without [snapshots](crate::Store::snapshot) is read until two passes agree. If its
    /// writers never leave it alone for that long, the error is [`Inconsistent`](ErrorKind::Inconsistent).
    #[boxed]
    pub async fn run(&self) -> Result<Copied> {
        let record = &self.claim_destination().await?;
        let (mut copied, mut previous) = (Copied::default(), None);
        for number in 1..=MAX_PASSES {
            tracing::debug!(pass = number, "copying the store");
            let pass = Box::pin(Pass::make(self, record)).await?;
            // Every row then had the same value before and after the moment between two passes.
            let repeats = previous.replace(pass.fingerprint) == Some(pass.fingerprint);
            if (pass.is_one_state || repeats) && self.copy_blobs(&pass, &mut copied).await? {
                (copied.rows, copied.changes) = (pass.rows, copied.changes + pass.changes);
                self.finish(record, pass.fingerprint, &copied).await?;
                return Ok(copied);
            }
        }
        let message =
            "the source kept changing, so no new copy was made; pause its writers and copy again";
        Err(Error::new(ErrorKind::Inconsistent, message))
    }

    async fn claim_destination(&self) -> Result<CopyRecord> {
        let ((to, blobs), key) = (&self.to, &own::key(Table::Copy));
        let source: UniqueId = (self.from.0.identity().await?)
            .ok_or_else(|| Error::new(ErrorKind::NotFound, "the source holds no store"))?;
        if to.identity().await? == Some(source) {
            return Err(unfit("is the source itself"));
        }
        let is_empty = to.scan(own::layers_rows().with_max_rows(1)).next_page().await?.is_none();
        let earlier = &to.get::<CopyRecord>(key).await?;
        let fingerprint = match earlier {
            _ if is_empty => None,
            Some(earlier) if earlier.source == source => earlier.fingerprint,
            _ => return Err(unfit("holds other data; choose an empty one")),
        };
        blobs.require_apart_from(&self.from.1, to).await?;
        blobs.claim_for(to).await?;
        let record =
            CopyRecord { source, fingerprint, attempt: Some(to.unique_id()), is_switching: false };
        let claimed = &record;
        let claim = |txn: Txn| async move {
            if txn.get(key).await? != *earlier || earlier.as_ref().is_some_and(|it| it.is_switching)
            {
                return Err(Error::new(
                    ErrorKind::Contention,
                    "another copy to this destination is under way",
                ));
            }
            txn.put(key, claimed)
        };
        to.transact(key, claim).await.map(|()| record)
    }

    async fn finish(&self, record: &CopyRecord, rows: Digest, copied: &Copied) -> Result<()> {
        let (to, key, is_a_refresh) =
            (&self.to.0, &own::key(Table::Copy), record.fingerprint.is_some());
        if let Some(damage) = copied.damage.first().filter(|_| is_a_refresh) {
            let message =
                format!("the source is damaged: {damage}; the earlier copy is left as it is");
            return Err(Error::new(ErrorKind::Corrupt, message));
        }
        let finished =
            &CopyRecord { fingerprint: Some(rows), is_switching: is_a_refresh, ..record.clone() };
        let mark = |txn: Txn| async move {
            record.require_current(&txn).await?;
            txn.put(key, finished)
        };
        if is_a_refresh {
            to.transact(key, mark).await?;
            to.switch(finished).await?;
        }
        if fingerprint(to).await? != rows {
            return Err(Error::new(
                ErrorKind::Corrupt,
                "the copy does not read back as it was written",
            ));
        }
        if !is_a_refresh {
            to.transact(key, mark).await?;
        }
        let Copied { rows, blobs, changes, .. } = *copied;
        tracing::info!(rows, blobs, changes, damaged = copied.damage.len(), "copied the store");
        self.sweep(&CopyRecord { is_switching: false, ..finished.clone() }).await
    }
}

fn unfit(why: &str) -> Error {
    Error::new(ErrorKind::InvalidInput, format!("the destination {why}"))
}
