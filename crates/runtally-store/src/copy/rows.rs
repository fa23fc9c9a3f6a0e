//! One pass over the source's rows, which writes or stages what the destination lacks.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use runtally_canon::{Digest, Hasher};

use super::blobs::loose_row;
use super::{Copier, unfit};
use crate::blob::Loose;
use crate::db::staged::{Change, stage};
use crate::own::{self, CopyRecord, Table};
use crate::{Db, Entry, Range, Result, Txn};

const PAGE_BYTES: u32 = 16 << 20;
const ROWS_A_COMMIT: usize = 1024;
const BYTES_A_COMMIT: usize = 16 << 20;

pub(super) struct Pass {
    /// Of the source's rows.
    pub(super) fingerprint: Digest,
    /// Whether they are known to be one state of the source.
    pub(super) is_one_state: bool,
    pub(super) rows: u64,
    pub(super) changes: u64,
    /// The source's rows about blobs.
    pub(super) blobs: Vec<Entry>,
}

/// The destination's side of a pass.
struct Destination<'a> {
    db: &'a Db,
    record: &'a CopyRecord,
    /// Of the rows that it had.
    fingerprint: Hasher,
    changes: u64,
    staged: u64,
}

impl Pass {
    pub(super) async fn make(copier: &Copier, record: &CopyRecord) -> Result<Self> {
        let (from, db) = (&copier.from.0, &copier.to.0);
        db.discard_staged(record).await?;
        let mut to = Destination { db, record, fingerprint: Hasher::new(), changes: 0, staged: 0 };
        let mut snapshot = from.snapshot().await?;
        let all = own::layers_rows().with_max_rows(copier.page_rows).with_max_bytes(PAGE_BYTES);
        let (mut unread, mut fingerprint) = (Some(all), Hasher::new());
        let (mut pages, mut rows, mut blobs) = (0, 0, Vec::new());
        while let Some(range) = unread {
            let page = match &mut snapshot {
                Some(snapshot) => snapshot.read(&range).await?,
                None => from.read(std::slice::from_ref(&range)).await?.pop().unwrap_or_default(),
            };
            let last = page.entries().last().filter(|_| range.is_full(&page));
            unread = last.map(|(key, _)| range.clone().after(key));
            for entry in page.entries() {
                copier.bytes_read.fetch_add(entry.1.len() as u64, Ordering::Relaxed);
                add_to(&mut fingerprint, entry);
                blobs.extend((entry.0.table() == Table::Blob.name()).then(|| entry.clone()));
                tokio::task::coop::consume_budget().await;
            }
            (pages, rows) = (pages + 1, rows + page.entries().len() as u64);
            let end = unread.as_ref().map_or(range.end(), Range::start);
            to.replace(Range::between(range.start().clone(), end.clone()), page.into_entries())
                .await?;
        }
        if record.fingerprint.is_some_and(|left| left != to.fingerprint.finish()) {
            db.discard_staged(record).await?;
            return Err(unfit("has been written to since it was copied; choose an empty one"));
        }
        let is_one_state = snapshot.is_some() || pages == 1;
        Ok(Self {
            fingerprint: fingerprint.finish(),
            is_one_state,
            rows,
            changes: to.changes,
            blobs,
        })
    }
}

impl Destination<'_> {
    /// Makes `entries` all that it has, or is to have, in `range`.
    async fn replace(&mut self, range: Range, entries: Vec<Entry>) -> Result<()> {
        let mut changes: BTreeMap<_, _> =
            entries.into_iter().map(|(key, value)| (key, Some(value))).collect();
        let (mut present, mut loose) = (self.db.scan(range), BTreeMap::new());
        while let Some(page) = present.next_page().await? {
            for entry in page {
                add_to(&mut self.fingerprint, &entry);
                if changes.entry(entry.0.clone()).or_default().as_ref() == Some(&entry.1) {
                    changes.remove(&entry.0);
                } else if let Some((key, row)) = loose_row(&entry.0, &entry.1, Loose::Deleting) {
                    loose.insert(key, Some(row));
                }
            }
        }
        self.changes += changes.len() as u64;
        // An object is loose, and so is swept at the end, while no row of the copy names it.
        let state = Loose::UploadingSince(self.db.now());
        let named =
            changes.iter().filter_map(|(key, value)| loose_row(key, value.as_ref()?, state));
        let arriving = named.filter(|(key, _)| loose.insert(key.clone(), None).is_none());
        let arriving: Vec<_> = arriving.map(|(key, row)| (key, Some(row))).collect();

        let is_staged = self.record.fingerprint.is_some();
        if is_staged {
            self.write(arriving, false).await?;
        }
        self.write(changes.into_iter().chain(loose).collect(), is_staged).await
    }

    async fn write(&mut self, changes: Vec<Change>, is_staged: bool) -> Result<()> {
        let mut changes = changes.into_iter().peekable();
        while changes.peek().is_some() {
            let (mut some, mut bytes) = (Vec::new(), 0);
            while let Some(change) =
                changes.next_if(|_| some.len() < ROWS_A_COMMIT && bytes < BYTES_A_COMMIT)
            {
                bytes += change.1.as_ref().map_or(0, Vec::len);
                some.push(change);
            }
            let (some, record, first) = (&some, self.record, self.staged);
            let write = |txn: Txn| async move {
                record.require_current(&txn).await?;
                (first..).zip(some.iter().cloned()).try_for_each(|(number, change)| match change {
                    change if is_staged => stage(&txn, number, change),
                    (key, Some(value)) => txn.put_bytes(key, value),
                    (key, None) => txn.delete(key),
                })
            };
            self.db.transact(&own::key(Table::Copy), write).await?;
            self.staged += some.len() as u64;
        }
        Ok(())
    }
}

pub(super) async fn fingerprint(db: &Db) -> Result<Digest> {
    let (mut rows, mut fingerprint) = (db.scan(own::layers_rows()), Hasher::new());
    while let Some(page) = rows.next_page().await? {
        for entry in &page {
            add_to(&mut fingerprint, entry);
        }
    }
    Ok(fingerprint.finish())
}

fn add_to(fingerprint: &mut Hasher, (key, value): &Entry) {
    for part in [key.as_bytes(), value] {
        fingerprint.update(&(part.len() as u64).to_be_bytes()).update(part);
    }
}
