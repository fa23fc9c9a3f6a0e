//! Where points arrive.
//!
//! A record is some row groups and then a small [`Receipt`], all under a stamp and a unique id. A writer
//! stamps its record one above the greatest stamp that it sees. So a write sorts after every write
//! that had returned before it began, and yet writers share no key and never conflict.

use std::ops::{Add, Sub};
use std::sync::Arc;

use runtally_store::{Entry, Key, Range, Timestamp, Txn, UniqueId, boxed, compute, record};
use serde::{Deserialize, Serialize};

use super::chunk::Packing;
use super::row_group::RowGroup;
use crate::remote::DeliveryCursor;
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Error, Result};

/// Sorts a receipt after its row groups, and the root after all records.
const LAST: u64 = u64::MAX;
/// Every reader of an open run reads its whole journal, so that is folded at any of these sizes.
pub(super) const FOLD_AT: Volume = Volume { records: 256, points: 1 << 18, bytes: 6 << 20 };

/// What goes into one commit.
pub(super) type Part = Arc<[RowGroup]>;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Volume {
    /// As a running total, this is the stamp.
    pub(super) records: u64,
    pub(super) points: u64,
    pub(super) bytes: u64,
}

impl Add for Volume {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }
}

impl Sub for Volume {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }
}

impl Volume {
    fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        Self {
            records: with(self.records, other.records),
            points: with(self.points, other.points),
            bytes: with(self.bytes, other.bytes),
        }
    }

    /// Whether growing to `later` passes a multiple of [`FOLD_AT`]. Asking only then keeps a fold
    /// that fails from being tried again at every write.
    fn fills_up_by(self, later: Self) -> bool {
        let fillings = |volume: Self| volume.combine(FOLD_AT, |have, full| have / full);
        fillings(self) != fillings(later)
    }
}

/// The row that every step of a fold checks and changes, so that folds exclude each other.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Root {
    pub(super) revision: u64,
    /// How many partitions there are.
    #[serde(rename = "bands")]
    pub(super) partitions: usize,
    /// The running total of the last record that a fold has taken.
    pub(super) taken: Volume,
    /// When the newest of the points that folds have taken was stored.
    pub(super) written_at: Option<Timestamp>,
    pub(super) folding: Option<Folding>,
}

/// A fold that takes more than one commit, and that anyone may finish.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Folding {
    pub(super) records: Vec<RecordId>,
    /// The least name whose points the partitions do not have yet; `None` once they have all.
    pub(super) next_name: Option<String>,
}

/// A stamp, and what tells apart the records of writers that chose the same one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct RecordId(u64, UniqueId);

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Receipt {
    #[serde(rename = "sheets")]
    row_groups: usize,
    /// This record's volume, and that of all before it that its writer knew of.
    pub(super) total: Volume,
    pub(super) at: Timestamp,
}

#[derive(Debug)]
pub(super) struct Record {
    pub(super) id: RecordId,
    pub(super) receipt: Receipt,
    pub(super) row_groups: Vec<Entry>,
}

/// A journal as it was read.
#[derive(Debug, Default)]
pub(super) struct Journal {
    pub(super) root: Option<Root>,
    /// In the order of writing, so those of a fold that is under way come first.
    pub(super) records: Vec<Record>,
}

impl Journal {
    pub(super) fn parse(slot: &Slot, rows: Vec<Entry>) -> Result<Self> {
        let (prefix, root_key) = (slot.prefix(Table::Journal), slot.root_key());
        let (mut journal, mut row_groups) = (Self::default(), Vec::<Entry>::new());
        for (key, bytes) in rows {
            if key == root_key {
                journal.root = Some(record::decode(&key, &bytes)?);
                continue;
            }
            let mut parts = key.parts_after(&prefix);
            let id = RecordId(parts.number()?, parts.unique_id()?);
            if parts.number()? != LAST {
                row_groups.push((key, bytes));
                continue;
            }
            let receipt: Receipt = record::decode(&key, &bytes)?;
            let expected = (0..).take(receipt.row_groups).map(|part| slot.record_key(id, part));
            if !expected.eq(row_groups.iter().map(|(key, _)| key.clone())) {
                return Err(incomplete(id.0));
            }
            journal.records.push(Record {
                id,
                receipt,
                row_groups: std::mem::take(&mut row_groups),
            });
        }
        journal.require_whole(row_groups.is_empty())?;
        if let Some(folding) = journal.root.as_ref().and_then(|root| root.folding.as_ref()) {
            journal.records.sort_by_key(|it| folding.records.binary_search(&it.id).is_err());
        }
        Ok(journal)
    }

    fn require_whole(&self, ends_with_a_receipt: bool) -> Result<()> {
        let mut stamp = match &self.root {
            Some(root) => root.taken.records,
            None if self.records.is_empty() => 0,
            None => return Err(Error::corrupt("the root of its metrics is missing")),
        };
        for Record { id, .. } in &self.records {
            if id.0 > stamp + 1 {
                return Err(incomplete(stamp + 1));
            }
            stamp = stamp.max(id.0);
        }
        let folding = self.root.iter().flat_map(|root| &root.folding);
        let mut needed = folding.filter(|it| it.next_name.is_some()).flat_map(|it| &it.records);
        match needed.find(|id| self.records.binary_search_by_key(id, |it| &it.id).is_err()) {
            Some(lost) => Err(incomplete(lost.0)),
            None if ends_with_a_receipt => Ok(()),
            None => Err(incomplete(stamp + 1)),
        }
    }

    /// A fold copies `record` name by name. This is the first name that it has not copied yet.
    pub(super) fn unfolded_from(&self, record: &Record) -> Option<&str> {
        match self.root.as_ref().and_then(|root| root.folding.as_ref()) {
            Some(it) if it.records.binary_search(&record.id).is_ok() => it.next_name.as_deref(),
            _ => Some(""),
        }
    }
}

fn incomplete(stamp: u64) -> Error {
    Error::corrupt(format!("record {stamp} of its metrics' journal is missing or incomplete"))
}

/// The end of a journal.
pub(super) struct Tip {
    root: Option<Root>,
    last: Option<Receipt>,
}

impl Tip {
    pub(super) fn is_empty(&self) -> bool {
        self.last.is_none() && self.root.as_ref().is_none_or(|root| root.folding.is_none())
    }

    fn taken(&self) -> Volume {
        self.root.as_ref().map(|root| root.taken).unwrap_or_default()
    }

    fn total(&self) -> Volume {
        self.last.map(|last| last.total).unwrap_or_default().max(self.taken())
    }
}

impl Slot {
    pub(super) fn root_key(&self) -> Key {
        self.prefix(Table::Journal).with(&LAST)
    }

    fn record_key(&self, RecordId(stamp, unique): RecordId, part: u64) -> Key {
        self.prefix(Table::Journal).with(&stamp).with(&unique).with(&part)
    }

    pub(super) fn record_keys(&self, record: &Record) -> Vec<Key> {
        let row_groups = record.row_groups.iter().map(|(key, _)| key.clone());
        row_groups.chain([self.record_key(record.id, LAST)]).collect()
    }

    pub(super) async fn tip(&self) -> Result<Tip> {
        let end = Range::prefix(self.prefix(Table::Journal)).descending().with_max_rows(2);
        let rows = self.db().read(&[end]).await?.pop().unwrap_or_default().into_entries();
        let mut rows = rows.iter().peekable();
        let root = rows.next_if(|(key, _)| *key == self.root_key());
        Ok(Tip {
            root: root.map(|(key, bytes)| record::decode(key, bytes)).transpose()?,
            last: rows.next().map(|(key, bytes)| record::decode(key, bytes)).transpose()?,
        })
    }

    /// When a point was last stored.
    pub(crate) async fn written_at(&self) -> Result<Option<Timestamp>> {
        let Tip { root, last } = self.tip().await?;
        match root {
            Some(root) => Ok(root.written_at.max(last.map(|last| last.at))),
            None => self.format_1_written_at().await,
        }
    }

    /// A number that grows with every write of points.
    pub(crate) async fn stamp(&self) -> Result<u64> {
        Ok(self.tip().await?.total().records)
    }

    /// Stores `part` in one commit, if the slot is active and the delivery at `cursor` is not a repeat.
    #[boxed]
    pub(super) async fn append(&self, part: &Part, cursor: Option<&DeliveryCursor>) -> Result<()> {
        self.tracker.upgrade().await?;
        let tip = self.tip().await?;
        if cursor.is_none() && tip.is_empty() && self.fold_past_the_journal(part).await? {
            return Ok(());
        }
        let total = self.write_record(&tip, part, cursor).await?;
        let (before, after) = (tip.total() - tip.taken(), total - tip.taken());
        if before.fills_up_by(after) {
            let fold = self.clone().fold_or_leave_it();
            // A fold on the side has not kept up, or its process has ended too soon.
            if Volume::default().fills_up_by(before) {
                Box::pin(fold).await;
            } else {
                tokio::spawn(fold);
            }
        }
        Ok(())
    }

    /// The points are stored whatever becomes of this, and the next fold or the seal tries again.
    #[boxed]
    async fn fold_or_leave_it(self) {
        if let Err(error) = self.fold().await {
            tracing::info!(code = error.code(), "the journal of a run could not be folded");
        }
    }

    async fn write_record(
        &self,
        tip: &Tip,
        part: &Part,
        cursor: Option<&DeliveryCursor>,
    ) -> Result<Volume> {
        let id = RecordId(tip.total().records + 1, self.db().unique_id());
        let keys: Vec<_> = (0..).take(part.len()).map(|index| self.record_key(id, index)).collect();
        let (row_groups, points) =
            (Arc::clone(part), part.iter().map(RowGroup::len).sum::<usize>());
        let encode = move || {
            let encode = |(key, row_group): (Key, &RowGroup)| {
                row_group.encode(&key, Packing::Quick).map(|bytes| (key, bytes))
            };
            keys.into_iter().zip(row_groups.iter()).map(encode).collect::<Result<Vec<_>>>()
        };
        // Laying points out plainly is far less work than the usual item.
        let rows = &compute(points / 8, encode).await??;
        let bytes = rows.iter().map(|(_, bytes)| bytes.len() as u64).sum();
        let total = tip.total() + Volume { records: 1, points: points as u64, bytes };
        let receipt = &Receipt { row_groups: rows.len(), total, at: self.db().now() };

        let write = |txn: Txn| async move {
            if let Some(cursor) = cursor
                && !cursor.record_in(&txn).await?
            {
                return Ok(tip.total());
            }
            self.slot_state(&txn).await?.require_active()?;
            if tip.root.is_none() && txn.get::<Root>(&self.root_key()).await?.is_none() {
                txn.put(&self.root_key(), &Root::default())?;
            }
            rows.iter().cloned().try_for_each(|(key, bytes)| txn.put_bytes(key, bytes))?;
            txn.put(&self.record_key(id, LAST), receipt)?;
            Ok::<_, Error>(total)
        };
        self.db().transact(&self.state_key(), write).await
    }
}
