//! Changes that are too many for one commit, and yet are made all or not at all.
//!
//! A refresh of a copy first stores them as rows of their own, beside the old state. One commit then
//! marks them as complete. From then on anyone who opens the store makes them before reading it.

use super::{Db, Txn};
use crate::own::{self, CopyRecord, Table};
use crate::{Error, ErrorKind, Key, Range, Result};

/// A key, and its new value unless it is to be removed.
#[cfg(feature = "blobs")]
pub(crate) type Change = (Key, Option<Vec<u8>>);

const ROWS_A_COMMIT: u32 = 2048;

/// Change `n` has its key in row `2n`, and any value in row `2n + 1`, so that each fits the limits.
fn row(number: u64) -> Key {
    own::key(Table::Staged).with(&number)
}

fn rows() -> Range {
    Range::prefix(own::key(Table::Staged)).with_max_rows(ROWS_A_COMMIT)
}

#[cfg(feature = "blobs")]
pub(crate) fn stage(txn: &Txn, number: u64, (key, value): Change) -> Result<()> {
    txn.put_bytes(row(2 * number), key.as_bytes().into())?;
    value.map_or(Ok(()), |value| txn.put_bytes(row(2 * number + 1), value))
}

impl Db {
    /// Removes the changes that `record`'s attempt, or one before it, has not completed.
    #[cfg(feature = "blobs")]
    pub(crate) async fn discard_staged(&self, record: &CopyRecord) -> Result<()> {
        let mut staged = self.scan(rows().keys_only());
        while let Some(page) = &staged.next_page().await? {
            let discard = |txn: Txn| async move {
                record.require_current(&txn).await?;
                page.iter().try_for_each(|(key, _)| txn.delete(key.clone()))
            };
            self.transact(&own::key(Table::Copy), discard).await?;
        }
        Ok(())
    }

    /// Makes the changes that `record` marks as complete. Any number of processes may do this at once.
    pub(crate) async fn switch(&self, record: &CopyRecord) -> Result<()> {
        let key = &own::key(Table::Copy);
        loop {
            let page = self.read(&[rows()]).await?.pop().unwrap_or_default();
            let (is_last, entries) = (!rows().is_full(&page), &page.into_entries());
            let apply = |txn: Txn| async move {
                if txn.get(key).await?.as_ref() != Some(record) {
                    return Ok(false);
                }
                let mut entries = entries.iter().peekable();
                while let Some((place, target)) = entries.next() {
                    let (number, target) =
                        (place.parts()?.number()?, Key::from_bytes(target.clone()));
                    match entries.next_if(|(place, _)| *place == row(number + 1)) {
                        Some((_, value)) => txn.put_bytes(target, value.clone())?,
                        // Its value may be on the next page.
                        None if entries.peek().is_none() && !is_last => break,
                        None => txn.delete(target)?,
                    }
                    [number, number + 1].into_iter().try_for_each(|it| txn.delete(row(it)))?;
                }
                if is_last {
                    txn.put(key, &CopyRecord { is_switching: false, ..record.clone() })?;
                }
                Ok::<_, Error>(!is_last)
            };
            let unfinished = |error: Error| {
                Error::new(
                    error.kind(),
                    format!("this copy's refresh has yet to be completed: {error}"),
                )
            };
            if !self.transact(key, apply).await.map_err(unfinished)? {
                return Ok(());
            }
        }
    }
}

impl CopyRecord {
    #[cfg(feature = "blobs")]
    pub(crate) async fn require_current(&self, txn: &Txn) -> Result<()> {
        if txn.get(&own::key(Table::Copy)).await?.as_ref() == Some(self) {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Contention, "another copy to this destination has taken over"))
    }

    pub(super) fn require_finished(&self) -> Result<()> {
        let message = "this store is a copy that was not finished; run the copy again";
        self.fingerprint.map(drop).ok_or_else(|| Error::new(ErrorKind::Inconsistent, message))
    }
}
