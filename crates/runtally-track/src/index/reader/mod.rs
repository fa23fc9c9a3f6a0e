//! Reading many runs at once, each with the summaries of some metrics.

mod summaries;

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::{StreamExt, stream};

pub use self::summaries::{Summaries, SummarizedRun};
use runtally_store::boxed;

use crate::metric::Wanted;
use crate::{Damage, Listing, Result, RunId, RunInfo, Tracker};

const RUNS_AT_ONCE: usize = 4;

/// Which runs are looked at.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Among {
    /// Those that are not deleted.
    #[default]
    Undeleted,
    /// Those that are.
    Deleted,
    /// Both.
    All,
}

/// Reads a tenant's runs, each with the [`Summaries`] of the metrics that were asked for.
///
/// It offers the two ways in which a search reads: [`all`](Self::all) runs, or [`some`](Self::some)
/// that the [index](Tracker::index) proposes.
///
/// ```
/// use runtally_store::{Blobs, Db, MemoryStore, Tenant};
/// use runtally_track::{Manifest, Tracker};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> runtally_track::Result<()> {
/// let db = Db::open(MemoryStore::new()).await?;
/// let tracker = Tracker::new(db, Blobs::memory(), Tenant::default());
/// for (name, loss) in [("wide", 0.4), ("deep", 0.2)] {
///     let run = tracker.begin(Manifest::named(name)).await?;
///     run.log("loss", 0, loss).await?;
///     run.flush().await?;
/// }
///
/// let runs = tracker.reader(["loss"]).all().await?;
/// let losses = runs.iter().flatten().filter_map(|it| it.summaries.get("loss"));
/// assert_eq!(losses.map(|loss| loss.last).reduce(f64::min), Some(0.2));
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct RunReader {
    tracker: Tracker,
    metrics: BTreeSet<Arc<str>>,
    among: Among,
}

impl Tracker {
    /// A reader of this tenant's runs with the summaries of `metrics`.
    ///
    /// Where a run has several series of one name, the one with the least
    /// [`Aggregation`](crate::Aggregation) stands for them: the raw one, if there is one.
    pub fn reader<'a>(&self, metrics: impl IntoIterator<Item = &'a str>) -> RunReader {
        let metrics = metrics.into_iter().map(Arc::from).collect();
        RunReader { tracker: self.clone(), metrics, among: Among::default() }
    }
}

impl RunReader {
    /// Reads these runs, instead of those that are not deleted.
    #[must_use]
    pub fn among(self, among: Among) -> Self {
        Self { among, ..self }
    }

    /// Every run, or its damage if its record or one of its summaries cannot be read.
    ///
    /// Damaged records come first, and then the other runs by id.
    #[boxed]
    pub async fn all(&self) -> Result<Vec<Result<SummarizedRun, Damage>>> {
        self.summarize(self.tracker.runs().await?).await
    }

    /// Like [`all`](Self::all), for those of `ids` that there are.
    #[boxed]
    pub async fn some(&self, ids: &[RunId]) -> Result<Vec<Result<SummarizedRun, Damage>>> {
        self.summarize(self.tracker.listing_of(ids).await?).await
    }

    async fn summarize(&self, listing: Listing) -> Result<Vec<Result<SummarizedRun, Damage>>> {
        let Listing { mut runs, mut deleted, damaged } = listing;
        match self.among {
            Among::Undeleted => {}
            Among::Deleted => runs = deleted,
            Among::All => {
                runs.append(&mut deleted);
                runs.sort_by(|a, b| a.id().cmp(b.id()));
            }
        }
        let summaries = self.summaries(&runs).await?;
        let readable = runs.into_iter().zip(summaries).map(|(run, summaries)| match summaries {
            Ok(summaries) => Ok(SummarizedRun { run, summaries }),
            Err(error) => Err(Damage::new(Some(run.id().clone()), error)),
        });
        Ok(damaged.into_iter().map(Err).chain(readable).collect())
    }

    /// The summaries of each of `runs`. An inner error is damage.
    async fn summaries(&self, runs: &[RunInfo]) -> Result<Vec<Result<Summaries>>> {
        let mut all: Vec<_> = runs.iter().map(|run| self.rolled_up(run).map(Ok)).collect();
        let without_rollup = all.iter_mut().zip(runs).filter(|(found, _)| found.is_none());
        let reads: Vec<_> = without_rollup
            .map(|(found, run)| async { *found = Some(self.read(run).await) })
            .collect();
        stream::iter(reads).buffer_unordered(RUNS_AT_ONCE).count().await;
        let only_damage = |found: Result<_>| match found {
            Err(error) if !error.is_corrupt() => Err(error),
            found => Ok(found),
        };
        all.into_iter().flatten().map(only_damage).collect()
    }

    fn rolled_up(&self, run: &RunInfo) -> Option<Summaries> {
        if self.metrics.is_empty() {
            return Some(Summaries::default());
        }
        run.0.current_rollup()?.named(self.metrics.iter().map(AsRef::as_ref)).map(Summaries)
    }

    async fn read(&self, run: &RunInfo) -> Result<Summaries> {
        let mut found = Vec::new();
        for name in &self.metrics {
            found.extend(
                self.tracker.valued(&run.0, &Wanted::named(name)).await?.into_iter().next(),
            );
        }
        Ok(Summaries(found))
    }
}
