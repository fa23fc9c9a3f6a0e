//! Bringing a tenant to the current format, which is summarizing and indexing its runs.
//!
//! Every write to a run waits for this, so the rows stand still meanwhile. Each commit checks and
//! moves a cursor: a kill loses at most one commit's work, and processes that race share the rest.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use runtally_store::{Key, Range, Txn, boxed, record};
use serde::{Deserialize, Serialize};

use super::SortKey;
use super::key::Section;
use crate::model::row::RunRow;
use crate::table::Table;
use crate::{Error, Result, RunId, Tracker};

const RUNS_A_READ: u32 = 128;
const KEYS_A_COMMIT: usize = 4096;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum IndexState {
    /// Format 2 had begun its index.
    #[serde(rename = "building")]
    PartlyFormat2 {},
    #[serde(rename = "ready")]
    Format2,
    #[serde(rename = "building_3")]
    Building { after: RunId, runs: u64 },
    #[serde(rename = "ready_3")]
    Ready,
}

/// A key with its new bytes, or without any if it is to go.
type Change = (Key, Option<Vec<u8>>);

/// What the clones of one tracker know of its tenant's upgrade.
#[derive(Debug, Default)]
pub(crate) struct Upgrade {
    is_done: AtomicBool,
    runs: AtomicU64,
    turn: tokio::sync::Mutex<()>,
}

impl Upgrade {
    /// For runs that a server has, whose upgrade is its own business.
    pub(crate) fn needless() -> Self {
        Self { is_done: true.into(), ..Self::default() }
    }
}

impl Tracker {
    /// Brings the store and this tenant's runs to the current format, as the first write would.
    ///
    /// It reads the points of each sealed run, and rewrites none. It can be cut
    /// short anywhere, and called by several processes at once.
    #[boxed]
    pub async fn upgrade(&self) -> Result<()> {
        if self.upgrade.is_done.load(Ordering::Acquire) {
            return Ok(());
        }
        Box::pin(self.build_index()).await
    }

    /// How many runs an [`upgrade`](Self::upgrade) has got through, while this tracker or one of
    /// its clones is in the middle of one.
    pub fn upgrade_progress(&self) -> Option<u64> {
        let is_under_way = self.upgrade.turn.try_lock().is_err();
        Some(self.upgrade.runs.load(Ordering::Relaxed)).filter(|runs| is_under_way && *runs > 0)
    }

    /// Whether this tenant has had a write, or an [`upgrade`](Self::upgrade), in the current format.
    #[boxed]
    pub async fn is_upgraded(&self) -> Result<bool> {
        if !self.upgrade.is_done.load(Ordering::Acquire)
            && self.index_state().await? == Some(IndexState::Ready)
            && self.db.format().await? == runtally_store::FORMAT_VERSION
        {
            self.upgrade.is_done.store(true, Ordering::Release);
        }
        Ok(self.upgrade.is_done.load(Ordering::Acquire))
    }

    /// Whether all of this tenant's rows are as format 1 has them.
    pub(crate) async fn has_only_format_1(&self) -> Result<bool> {
        let key = [self.table(Table::IndexState)];
        Ok(!self.upgrade.is_done.load(Ordering::Acquire)
            && self.db.get_bytes(&key).await? == [None])
    }

    pub(super) async fn index_state(&self) -> Result<Option<IndexState>> {
        let state = self.db.get(&self.table(Table::IndexState)).await;
        state.map_err(|error| Error::from(error).at("the index of runs has to be rebuilt"))
    }

    async fn build_index(&self) -> Result<()> {
        let _turn = self.upgrade.turn.lock().await;
        // First, so that no earlier release changes a row after it has been read here.
        self.db.upgrade().await?;
        loop {
            let state = self.index_state().await?;
            let (range, runs) = match (&state, Range::prefix(self.table(Table::Run))) {
                (None | Some(IndexState::PartlyFormat2 {} | IndexState::Format2), all) => (all, 0),
                (Some(IndexState::Building { after, runs }), all) => {
                    (all.after(&self.run_key(after)), *runs)
                }
                (Some(IndexState::Ready), _) => break,
            };
            let (writes, next) = self.index_some(range.with_max_rows(RUNS_A_READ), runs).await?;
            let (key, state, writes, next) =
                (&self.table(Table::IndexState), &state, &writes, &next);
            let commit = |txn: Txn| async move {
                if txn.get(key).await? == *state {
                    writes.iter().cloned().try_for_each(|(key, bytes)| match bytes {
                        Some(bytes) => txn.put_bytes(key, bytes),
                        None => txn.delete(key),
                    })?;
                    txn.put(key, next)?;
                }
                Ok::<_, Error>(())
            };
            self.db.transact(key, commit).await?;
        }
        self.upgrade.is_done.store(true, Ordering::Release);
        Ok(())
    }

    /// What to write for the first runs in `range`, which come after `runs` others.
    async fn index_some(&self, range: Range, mut runs: u64) -> Result<(Vec<Change>, IndexState)> {
        let (mut writes, mut state) = (Vec::new(), IndexState::Ready);
        for (key, bytes) in self.db.scan(range).next_page().await?.into_iter().flatten() {
            // A key that cannot be read belongs to no run that anyone could ask for.
            let Ok(id) = key.parts().and_then(|mut parts| parts.text()).map(RunId) else {
                continue;
            };
            writes.extend(self.upgraded_rows(&id, key, &bytes).await?);
            runs += 1;
            self.upgrade.runs.store(runs, Ordering::Relaxed);
            state = IndexState::Building { after: id, runs };
            if writes.len() >= KEYS_A_COMMIT {
                break;
            }
        }
        Ok((writes, state))
    }

    /// A row that cannot be read stays as it is, and every search is told to look at it.
    async fn upgraded_rows(&self, id: &RunId, key: Key, bytes: &[u8]) -> Result<Vec<Change>> {
        let Some(mut row) = record::decode::<RunRow>(&key, bytes).ok().filter(|it| it.id() == id)
        else {
            return Ok(vec![(
                self.entry_key(Section::UNINDEXED, &SortKey::NONE, id),
                Some(Vec::new()),
            )]);
        };
        let (mut changes, earlier) = (Vec::new(), self.index_keys(&row));
        if row.last().seal.is_some() && row.current_rollup().is_none() {
            row.rollup = self.rollup_if_intact(&row).await?.filter(|rollup| row.may_have(rollup));
            if record::encode(&key, &row)?.len() > runtally_store::limits::MAX_VALUE_BYTES {
                row.rollup = None;
            }
            let new = record::encode(&key, &row)?;
            changes.extend((new != bytes).then_some((key, Some(new))));
        }
        let entries = self.index_keys(&row);
        changes.extend(earlier.difference(&entries).map(|key| (key.clone(), None)));
        changes.extend(entries.into_iter().map(|key| (key, Some(Vec::new()))));
        Ok(changes)
    }
}
