//! Checking the index against the runs, and mending it.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use runtally_store::{Key, Range, Txn, boxed, record};
use serde::Serialize;

use super::SortKey;
use super::entries::Entries;
use super::key::{Section, read_entry};
use super::upgrade::IndexState;
use crate::model::row::RunRow;
use crate::table::Table;
use crate::{Damage, Error, Listing, Result, RunId, Seal, Tracker};

/// What [`Tracker::reindex`] did.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Reindexed {
    /// How many runs there are.
    pub runs: u64,
    /// Those whose entries or summaries had to be made anew.
    pub mended: Vec<RunId>,
    /// How many entries that belong to no run were removed.
    pub removed_entries: u64,
    /// What could not be mended, because the data itself is damaged.
    pub damage: Vec<Damage>,
}

impl Tracker {
    /// Fails unless the run with this id has all of its entries, and each of its slot states is right.
    pub(crate) async fn check_entries(&self, id: &RunId) -> Result<()> {
        let is_upgraded = self.index().await?.is_some();
        loop {
            let row = self.info(id).await?.0;
            let entries = if is_upgraded { self.entries(&row)? } else { self.name_entry(&row)? };
            let slot_states = row.segments().map(|segment| self.slot(segment.slot).state_key());
            let keys: Vec<_> = slot_states.chain(entries.keys().cloned()).collect();
            let mut found = keys.iter().zip(self.db.get_bytes(&keys).await?);
            let checked = check_slot_states(&row, &mut found).and_then(|()| check(&entries, found));
            // The entries are those of the row only if the run has not moved on meanwhile.
            if checked.is_ok() || self.info(id).await?.0 == row {
                return checked;
            }
        }
    }

    /// What is wrong with the index beyond any one run's missing entries.
    pub(crate) async fn check_index(&self, listing: &Listing) -> Result<Vec<Damage>> {
        let first = Range::prefix(self.table(Table::Index)).with_max_rows(1);
        let has_entries = self.db.scan(first).next_page().await?.is_some();
        // Format 1 has no index, and no authors.
        let needs_one = has_entries || listing.all().any(|run| run.0.author.is_some());
        if self.index_state().await?.is_none() && needs_one {
            return Err(Error::corrupt("the record that the index of runs is built is missing"));
        }
        let stray = |(run, _)| Damage::new(run, "the index has an entry that is not true of it");
        let mut damage: Vec<_> =
            self.stray_entries(listing).await?.into_iter().map(stray).collect();
        damage.dedup();
        Ok(damage)
    }

    /// The entries that follow from no run's row, each with the run that it names.
    async fn stray_entries(&self, listing: &Listing) -> Result<Vec<(Option<RunId>, Key)>> {
        let (hasher, mut expected) = (RandomState::new(), HashSet::new());
        for run in listing.all() {
            expected.extend(self.entries(&run.0)?.keys().map(|key| hasher.hash_one(key)));
            tokio::task::coop::consume_budget().await;
        }
        let mut strays = Vec::new();
        for table in [Table::Index, Table::RunName] {
            let mut entries = self.db.scan(Range::prefix(self.table(table)).keys_only());
            while let Some(page) = entries.next_page().await? {
                for (key, _) in page {
                    if !expected.contains(&hasher.hash_one(&key))
                        && self.is_stray(table, &key).await?
                    {
                        strays.push((owner(table, &key), key));
                    }
                }
            }
        }
        strays.sort();
        Ok(strays)
    }

    /// Looks again, in one snapshot, since the run may have changed after it was listed.
    async fn is_stray(&self, table: Table, key: &Key) -> Result<bool> {
        let Some(id) = owner(table, key) else { return Ok(true) };
        let keys = [key.clone(), self.run_key(&id)];
        let found = self.db.get_bytes(&keys).await?;
        Ok(found[0].is_some() && self.lacks(&keys[1], found[1].as_deref(), key)?)
    }

    /// Whether the run stored as `bytes` has no such `entry`. Of one that is damaged nobody knows.
    fn lacks(&self, row_key: &Key, bytes: Option<&[u8]>, entry: &Key) -> Result<bool> {
        match bytes.map(|bytes| record::decode::<RunRow>(row_key, bytes)) {
            None => Ok(true),
            Some(Ok(row)) => Ok(!self.entries(&row)?.contains_key(entry)),
            Some(Err(_)) => Ok(false),
        }
    }

    /// Makes the index and every summary anew where they disagree with the data, and calls
    /// `progress` with the number of runs that are done and of all. It is safe beside writers.
    ///
    /// Only what can be derived is mended, and only from points that are what was sealed.
    pub async fn reindex(&self, progress: impl Fn(u64, u64)) -> Result<Reindexed> {
        let state = &self.table(Table::IndexState);
        if self.index_state().await.is_err_and(|error| error.is_corrupt()) {
            self.db
                .transact(state, |txn| async move { txn.put(state, &IndexState::Ready) })
                .await?;
        }
        self.upgrade().await?;
        let listing = self.runs().await?;
        let runs = listing.all().count() as u64;
        let mut done = Reindexed { runs, damage: listing.damaged.clone(), ..Reindexed::default() };
        for (place, run) in (0..).zip(listing.all()) {
            progress(place, runs);
            match Box::pin(self.mend(&run.0)).await {
                Ok(is_mended) => done.mended.extend(is_mended.then(|| run.id().clone())),
                Err(error) if error.is_corrupt() => {
                    done.damage.push(Damage::new(Some(run.id().clone()), error));
                }
                Err(error) => return Err(error),
            }
        }
        for id in listing.damaged.iter().filter_map(|damage| damage.run_id.as_ref()) {
            let key = &self.entry_key(Section::UNINDEXED, &SortKey::NONE, id);
            self.db
                .transact(state, |txn| async move { txn.put_bytes(key.clone(), Vec::new()) })
                .await?;
        }
        for (run, key) in self.stray_entries(&listing).await? {
            let (row_key, key) = (&self.run_key(&run.unwrap_or(RunId(String::new()))), &key);
            let remove = |txn: Txn| async move {
                let row = txn.get_bytes(std::slice::from_ref(row_key)).await?.pop().flatten();
                let is_stray = self.lacks(row_key, row.as_deref(), key)?;
                is_stray.then(|| txn.delete(key.clone())).transpose()?;
                Ok::<_, Error>(u64::from(is_stray))
            };
            done.removed_entries += self.db.transact(state, remove).await?;
        }
        Ok(done)
    }

    /// The result is false if there was nothing to mend.
    #[boxed]
    async fn mend(&self, row: &RunRow) -> Result<bool> {
        let summaries = self.mend_summaries(row).await;
        let is_rolled_up = summaries.is_ok() && row.last().seal.is_some();
        let rollup = &if is_rolled_up { Some(self.rollup(row).await?) } else { None };
        let mend = |txn: Txn| async move {
            let stored = self.row(&txn, row.id()).await?;
            let mut right = stored.clone();
            if rollup.is_some() && stored.last() == row.last() {
                right.rollup.clone_from(rollup);
            }
            let entries = self.entries(&right)?;
            let keys: Vec<_> = entries.keys().cloned().collect();
            let mut is_mended = right != stored;
            if is_mended {
                self.save_row(&txn, Some(&stored), &right)?;
            }
            for ((key, bytes), found) in entries.into_iter().zip(txn.peek_bytes(&keys).await?) {
                if found.as_ref() != Some(&bytes) {
                    is_mended = true;
                    txn.put_bytes(key, bytes)?;
                }
            }
            Ok::<_, Error>(is_mended)
        };
        Ok(self.db.transact(&self.run_key(row.id()), mend).await? | summaries?)
    }

    async fn mend_summaries(&self, row: &RunRow) -> Result<bool> {
        let mut is_mended = false;
        for segment in row.segments() {
            let (slot, name) = (self.slot(segment.slot), self.run_name(segment));
            let stream = slot.hash_metrics(&name).await?;
            if let Some(sealed) = segment.seal {
                let (metrics, artifacts) = ((stream.hash, stream.events), slot.artifacts().await?);
                if Seal::compute(&segment.life(&name)?, metrics, &artifacts)? != sealed {
                    return Err(Error::corrupt("it is not what was sealed"));
                }
            }
            if !stream.misdescribed.is_empty() {
                slot.repair_summaries().await?;
                is_mended = true;
            }
        }
        Ok(is_mended)
    }
}

fn owner(table: Table, key: &Key) -> Option<RunId> {
    let mut parts = key.parts().ok()?;
    match table {
        Table::RunName => parts.digest().and_then(|_| parts.text()).ok().map(RunId),
        _ => parts.text().and(parts.text()).ok().and(read_entry(parts).ok()).map(|(_, run)| run),
    }
}

fn check_slot_states<'a>(
    row: &RunRow,
    found: &mut impl Iterator<Item = (&'a Key, Option<Vec<u8>>)>,
) -> Result<()> {
    for (segment, (key, bytes)) in row.segments().zip(found) {
        let bytes = bytes.ok_or_else(|| Error::corrupt("its state record is missing"))?;
        if row.slot_state(segment) != record::decode(key, &bytes)? {
            return Err(Error::corrupt("its state record disagrees with its run record"));
        }
    }
    Ok(())
}

fn check<'a>(
    entries: &Entries,
    mut found: impl Iterator<Item = (&'a Key, Option<Vec<u8>>)>,
) -> Result<()> {
    match found.find(|(key, bytes)| entries.get(key) != bytes.as_ref()) {
        None => Ok(()),
        Some((key, _)) if key.table() == Table::RunName.name() => {
            Err(Error::corrupt("it is missing from the index of names"))
        }
        Some(_) => Err(Error::corrupt("the index lacks one of its entries")),
    }
}
