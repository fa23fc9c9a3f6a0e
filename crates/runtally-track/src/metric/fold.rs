//! Moving points from the journal to the partitions.
//!
//! A fold goes through the partitions by name, in commits of bounded size, and then deletes the records.
//! Each commit says in the [`Root`] how far it has got. So readers know which points of those records
//! to pass over, a crash loses nothing, and of two folds at once one finds the root changed and
//! stops. Writers look at none of this, and so never wait for a fold that is not their own.

use futures_util::{StreamExt, stream};
use runtally_store::{ErrorKind as StoreErrorKind, Key, Txn, compute};

use super::gathered::Gathered;
use super::journal::{FOLD_AT, Folding, Journal, Part, Root};
use super::partition::Partition;
use super::repack::{Purpose, SERIES_A_PARTITION, Step};
use super::row_group::RowGroup;
use super::snapshot::{Snapshot, deal};
use super::{Wanted, despite_folds};
use crate::run::slot::Slot;
use crate::run::slot_state::Phase;
use crate::{Error, Points, Result, Series};

/// A backend may lock a whole store for a commit of many more keys than this.
const KEYS_A_COMMIT: usize = 120;
const BYTES_A_COMMIT: usize = 8 << 20;
/// This and the records' size limit a fold's largest commit, which splits a partition.
const SERIES_A_FOLD: usize = 1 << 16;
/// The root lists them.
const RECORDS_A_FOLD: usize = 4096;
const PARTITIONS_AT_ONCE: usize = 4;
/// A commit of this many points is worth compressing at once.
const DIRECT_FROM_POINTS: usize = 1 << 16;

#[derive(PartialEq)]
enum Outcome {
    /// All that the journal had when the fold began is folded.
    Finished,
    MoreToDo,
    Overtaken,
}

impl Slot {
    /// Folds the journal, unless someone else does.
    pub(super) async fn fold(&self) -> Result<()> {
        while despite_folds(|| self.fold_some(Purpose::Routine)).await? == Outcome::MoreToDo {}
        Ok(())
    }

    /// Folds and compresses everything. After that no row of a slot that takes no writes changes.
    pub(crate) async fn compact(&self) -> Result<()> {
        self.fold_all(Purpose::Sealing).await
    }

    /// Makes every summary anew from the points.
    pub(crate) async fn repair_summaries(&self) -> Result<()> {
        self.fold_all(Purpose::Repair).await
    }

    async fn fold_all(&self, purpose: Purpose) -> Result<()> {
        while despite_folds(|| self.fold_some(purpose)).await? != Outcome::Finished {}
        Ok(())
    }

    async fn fold_some(&self, purpose: Purpose) -> Result<Outcome> {
        let Snapshot { journal, partitions } = self.snapshot(&Wanted::All).await?;
        let size = journal.records.iter().map(|record| record.bytes() / 8).sum();
        let (taken, journal) = compute(size, || (take(&journal), journal)).await?;
        let Taken { count, fresh } = taken?;
        let (records, is_last) = (&journal.records[..count], count == journal.records.len());
        let purpose = if is_last { purpose } else { Purpose::Routine };

        let mut fold = Fold::new(self, journal.root.clone());
        if fold.next.folding.is_none()
            && let Some(last) = records.last()
        {
            let ids = records.iter().map(|record| record.id).collect();
            let times = records.iter().map(|record| record.receipt.at);
            fold.next.folding = Some(Folding { records: ids, next_name: Some(String::new()) });
            fold.next.taken = fold.next.taken.max(last.receipt.total);
            fold.next.written_at = fold.next.written_at.max(times.max());
        }
        let is_ahead = Box::pin(fold.partitions(partitions, fresh, purpose)).await?
            && fold.remove(records.iter().map(|record| self.record_keys(record)).collect()).await?;
        Ok(match (is_ahead, is_last) {
            (false, _) => Outcome::Overtaken,
            (true, true) => Outcome::Finished,
            (true, false) => Outcome::MoreToDo,
        })
    }

    /// Stores a large `part` of a few series in the partitions, in one commit. The result is false if
    /// nothing was stored, and the part has to go to the journal.
    pub(super) async fn fold_past_the_journal(&self, part: &Part) -> Result<bool> {
        let points: usize = part.iter().map(RowGroup::len).sum();
        let shares: usize = part.iter().map(RowGroup::series_count).sum();
        if points < DIRECT_FROM_POINTS || shares >= SERIES_A_PARTITION + part.len() {
            return Ok(false);
        }
        let plan = async {
            let Snapshot { journal, partitions } = self.snapshot(&Wanted::All).await?;
            let mut fold = Fold { is_a_write: true, ..Fold::new(self, journal.root) };
            if !journal.records.is_empty() || fold.next.folding.is_some() {
                return Ok(None);
            }
            let mut fresh = Gathered::default();
            part.iter().for_each(|row_group| row_group.spread(&mut fresh));
            fold.next.written_at = Some(self.db().now());
            fold.partitions(partitions, fresh.into_sorted(), Purpose::Routine)
                .await
                .map(|_| Some(fold))
        };
        let mut fold = match Box::pin(plan).await {
            Ok(Some(fold)) => fold,
            Ok(None) => return Ok(false),
            Err::<_, Error>(error) if error.is_corrupt() => return Ok(false),
            Err(error) => return Err(error),
        };
        match fold.commit().await {
            Err(error)
                if error.kind() == crate::ErrorKind::Store(StoreErrorKind::LimitExceeded) =>
            {
                Ok(false)
            }
            other => other,
        }
    }
}

/// The journal's oldest records, and those of their points that have not been folded yet.
struct Taken {
    count: usize,
    fresh: Vec<(Series, Points)>,
}

/// The records of the fold that is under way, or else as many as one fold can take.
fn take(journal: &Journal) -> Result<Taken> {
    let folding = journal.root.as_ref().and_then(|root| root.folding.as_ref());
    let (mut count, mut bytes, mut fresh) = (0, 0, Gathered::default());
    for record in &journal.records {
        let is_full = match folding {
            Some(folding) => folding.records.binary_search(&record.id).is_err(),
            None => {
                bytes > FOLD_AT.bytes
                    || fresh.columns.len() >= SERIES_A_FOLD
                    || count >= RECORDS_A_FOLD
            }
        };
        if is_full {
            break;
        }
        if let Some(from) = journal.unfolded_from(record) {
            record.decode(|name| name >= from, &mut fresh)?;
        }
        (count, bytes) = (count + 1, bytes + record.bytes() as u64);
    }
    Ok(Taken { count, fresh: fresh.into_sorted() })
}

/// A fold's commits. Its methods give false once it has been overtaken.
struct Fold<'a> {
    slot: &'a Slot,
    stored: Option<Root>,
    /// What the root is to be once `waiting` is committed.
    next: Root,
    waiting: Step,
    /// Whether its points are in no journal, so that it has to be one commit to an active slot.
    is_a_write: bool,
    /// The rows of format 1 that the partitions have replaced.
    replaced: Vec<Vec<Key>>,
}

impl<'a> Fold<'a> {
    fn new(slot: &'a Slot, stored: Option<Root>) -> Self {
        let (next, waiting) = (stored.clone().unwrap_or_default(), Step::default());
        Self { slot, stored, next, waiting, is_a_write: false, replaced: Vec::new() }
    }

    async fn partitions(
        &mut self,
        partitions: Vec<Partition>,
        fresh: Vec<(Series, Points)>,
        purpose: Purpose,
    ) -> Result<bool> {
        let (slot, are_stored) = (self.slot, self.next.partitions > 0);
        let mut dealt = deal(partitions, fresh);
        dealt.retain(|(partition, fresh)| {
            !fresh.is_empty()
                || match purpose {
                    Purpose::Routine => false,
                    Purpose::Sealing => !partition.is_compact && !partition.row_groups.is_empty(),
                    Purpose::Repair => !partition.series.is_empty(),
                }
        });
        if let (false, [(partition, _)]) = (are_stored, &dealt[..]) {
            self.replaced =
                partition.series.iter().map(|it| slot.format_1_keys(&it.series)).collect();
        }
        let repacks =
            dealt.into_iter().map(|(partition, fresh)| slot.repack(partition, fresh, purpose));
        let mut repacked = stream::iter(repacks.collect::<Vec<_>>()).buffered(PARTITIONS_AT_ONCE);
        while let Some(steps) = repacked.next().await {
            for (place, mut step) in steps?.into_iter().enumerate() {
                step.partitions_written -= usize::from(are_stored && place == 0);
                if !self.add(step).await? {
                    return Ok(false);
                }
            }
        }
        if let Some(folding) = &mut self.next.folding {
            folding.next_name = None;
        }
        Ok(true)
    }

    /// Deletes `records`, each given as its keys, and ends the fold.
    async fn remove(&mut self, records: Vec<Vec<Key>>) -> Result<bool> {
        for keys in std::mem::take(&mut self.replaced).into_iter().chain(records) {
            if !self.add(Step::deleting(keys)).await? {
                return Ok(false);
            }
        }
        if self.next.folding.take().is_none() && self.waiting.writes.is_empty() {
            return Ok(true);
        }
        self.commit().await
    }

    async fn add(&mut self, step: Step) -> Result<bool> {
        let is_full = self.waiting.writes.len() + step.writes.len() > KEYS_A_COMMIT
            || self.waiting.bytes() + step.bytes() > BYTES_A_COMMIT;
        if is_full && !self.is_a_write && !self.waiting.writes.is_empty() && !self.commit().await? {
            return Ok(false);
        }
        self.next.partitions += step.partitions_written;
        let next_name = self.next.folding.as_mut().and_then(|it| it.next_name.as_mut());
        if let Some((next_name, last)) = next_name.zip(step.last_name.as_ref()) {
            // The least text above `last`.
            *next_name = format!("{last}\0").max(std::mem::take(next_name));
        }
        self.waiting.absorb(step);
        Ok(true)
    }

    async fn commit(&mut self) -> Result<bool> {
        self.next.revision += 1;
        let (Self { slot, stored, next, waiting, is_a_write, .. }, key) =
            (&*self, &self.slot.root_key());
        let commit = |txn: Txn| async move {
            txn.get_bytes(&[key.clone(), slot.state_key()]).await?;
            let slot_state = slot.slot_state(&txn).await?;
            if *is_a_write || slot_state.phase == Phase::Discarding {
                slot_state.require_active()?;
            }
            if txn.get::<Root>(key).await? != *stored {
                return Ok(false);
            }
            for (key, value) in waiting.writes.iter().cloned() {
                match value {
                    Some(value) => txn.put_bytes(key, value)?,
                    None => txn.delete(key)?,
                }
            }
            Ok::<_, Error>(txn.put(key, next).map(|()| true)?)
        };
        let is_committed = slot.db().transact(key, commit).await?;
        (self.stored, self.waiting) = (Some(self.next.clone()), Step::default());
        Ok(is_committed)
    }
}
