//! The top of a ranking, found without reading every run.
//!
//! A metric's index already says in which order runs appear, so they are looked up best first.

use runtally_store::{UniqueId, compute};

use super::ranking::Ranking;
use super::summaries::{Indexes, Summaries, SummarizedRun};
use crate::{MetricIndex, Result, Tracker};

const LEAST_RUNS_A_BATCH: usize = 64;
/// Looking a run up costs more than passing it in a scan, so at most one in so many is.
const LOOKED_UP_ONE_IN: usize = 4;

type IsWanted = dyn Fn(&Summaries) -> bool + Send + Sync;

/// Runs in the order of a [`Ranking`], a batch at a time, for as long as that is the cheap way.
#[derive(Debug)]
pub struct RankedRuns {
    tracker: Tracker,
    indexes: Indexes,
    /// Each run's key and slot, by key.
    places: Vec<(f64, UniqueId)>,
    read: usize,
    affordable: usize,
}

impl RankedRuns {
    pub(super) async fn new(
        tracker: Tracker,
        indexes: Indexes,
        ranking: Ranking,
        is_wanted: Box<IsWanted>,
    ) -> Result<Self> {
        let runs = indexes.get(ranking.metric()).map_or(0, MetricIndex::len);
        let ranked = compute(runs, move || {
            let places = places(&indexes, &ranking, &*is_wanted);
            Self { tracker, indexes, places, read: 0, affordable: runs / LOOKED_UP_ONE_IN }
        });
        Ok(ranked.await?)
    }

    /// The next runs in order: about `wanted` of them, or more. Runs with equal figures come in one
    /// batch, in no particular order, so that a caller can break their tie.
    ///
    /// `None` says that the ranking gives no more, and not that there are no more runs. It ends
    /// early at damage, and where reading on would cost more than
    /// [`RunReader::all`](crate::RunReader::all), which is then the way to the rest.
    pub async fn next_batch(&mut self, wanted: usize) -> Result<Option<Vec<SummarizedRun>>> {
        let size = wanted.max(LEAST_RUNS_A_BATCH).max(self.read / 2);
        let last = self.places.get(self.read.saturating_add(size)).or(self.places.last());
        let Some((last, _)) = last else { return Ok(None) };
        let end = self.places.partition_point(|(key, _)| key <= last);
        if end == self.read || end > self.affordable {
            return Ok(None);
        }
        let slots: Vec<_> = self.places[self.read..end].iter().map(|(_, slot)| *slot).collect();
        let Some(runs) = self.tracker.owners(&slots).await? else { return Ok(None) };
        self.read = end;
        Ok(runs.into_iter().map(|run| self.indexes.summarize(run).ok()).collect())
    }
}

/// There are none if a summary is damaged, since its run could belong anywhere.
fn places(indexes: &Indexes, ranking: &Ranking, is_wanted: &IsWanted) -> Vec<(f64, UniqueId)> {
    let Some(index) = indexes.get(ranking.metric()).filter(|_| indexes.are_intact()) else {
        return Vec::new();
    };
    let (mut places, mut summaries) = (Vec::new(), Summaries::default());
    for (slot, summary) in index.iter() {
        let Some(key) = ranking.key(summary) else { continue };
        indexes.fill(&mut summaries, slot);
        if is_wanted(&summaries) {
            places.push((key, slot));
        }
    }
    places.sort_unstable_by(|(a, _), (b, _)| a.total_cmp(b));
    places
}
