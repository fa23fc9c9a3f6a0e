//! Noticing what other writers do, wherever they are.

use std::collections::{BTreeSet, HashMap};

use runtally_store::{Timestamp, boxed};

use crate::{Facet, Result, RunId, RunInfo, SortKey, Status, Tracker};

const NEWEST_RUNS: usize = 200;

/// Tells which runs have changed since it last looked; see [`Tracker::watch`].
#[derive(Debug)]
pub struct Watch {
    tracker: Tracker,
    chosen: Vec<RunId>,
    seen: HashMap<RunId, Sighting>,
}

/// A run that has changed.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Changed {
    /// Its id.
    pub run_id: RunId,
    /// What it is now; `None` if it has been purged or cannot be read.
    pub run: Option<RunInfo>,
}

#[derive(Debug, PartialEq)]
struct Sighting {
    run: RunInfo,
    /// While it is open, how far its points have got, and its last artifact or beat.
    writes: Option<(u64, Option<Timestamp>)>,
}

impl Watch {
    /// The most runs that can be chosen, and the most active ones that are watched otherwise.
    pub const MAX_RUNS: usize = 1000;

    /// The runs that have been created, written to, amended, sealed or purged since the last call.
    #[boxed]
    pub async fn changes(&mut self) -> Result<Vec<Changed>> {
        let wanted = self.wanted().await?;
        // One that is no longer wanted is read once more, since that may be because it has ended.
        let ids: BTreeSet<_> = wanted.iter().chain(self.seen.keys()).cloned().collect();
        let listing = self.tracker.listing_of(&ids.iter().cloned().collect::<Vec<_>>()).await?;
        let mut now = HashMap::new();
        for run in listing.runs.into_iter().chain(listing.deleted) {
            let writes = self.writes(&run).await?;
            now.insert(run.id().clone(), Sighting { run, writes });
        }
        let changed = ids.into_iter().filter(|id| now.get(id) != self.seen.get(id));
        let changed = changed
            .map(|run_id| Changed { run: now.get(&run_id).map(|it| it.run.clone()), run_id })
            .collect();
        now.retain(|id, _| wanted.contains(id));
        self.seen = now;
        Ok(changed)
    }

    async fn wanted(&self) -> Result<BTreeSet<RunId>> {
        if !self.chosen.is_empty() {
            return Ok(self.chosen.iter().cloned().collect());
        }
        // Without an index, nothing has been written since format 1.
        let Some(index) = self.tracker.index().await? else { return Ok(BTreeSet::new()) };
        let active = SortKey::text(Status::Active.as_str());
        let mut all = index.ordered(&Facet::Created, true, None).next(NEWEST_RUNS).await?;
        all.truncate(NEWEST_RUNS);
        let mut open = index.within(&Facet::Status, &[active.clone()..=active]);
        all.extend(open.next(Self::MAX_RUNS).await?.into_iter().take(Self::MAX_RUNS));
        Ok(all.into_iter().map(|(_, run)| run).collect())
    }

    async fn writes(&self, run: &RunInfo) -> Result<Option<(u64, Option<Timestamp>)>> {
        if run.status() != Status::Active {
            return Ok(None);
        }
        let slot = self.tracker.slot(run.0.last().slot);
        let read = async { Ok((slot.stamp().await?, slot.db().get(&slot.beat_key()).await?)) };
        match read.await {
            Err::<_, crate::Error>(error) if error.is_corrupt() => Ok(None),
            writes => writes.map(Some),
        }
    }
}

impl Tracker {
    /// Begins to watch `runs`, or if there are none, the 200 newest runs and the active ones.
    #[boxed]
    pub async fn watch(&self, runs: Vec<RunId>) -> Result<Watch> {
        if runs.len() > Watch::MAX_RUNS {
            let message = format!("at most {} runs can be watched at once", Watch::MAX_RUNS);
            return Err(crate::Error::invalid(message));
        }
        let mut watch = Watch { tracker: self.clone(), chosen: runs, seen: HashMap::new() };
        watch.changes().await.map(|_| watch)
    }
}
