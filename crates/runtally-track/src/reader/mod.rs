//! Reading many runs at once, each with the summaries of some metrics.

mod ranked;
mod ranking;
mod summaries;

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::{try_join, try_join_all};
use runtally_store::compute;
use tokio::sync::OnceCell;

pub use self::ranked::RankedRuns;
pub use self::ranking::Ranking;
use self::summaries::Indexes;
pub use self::summaries::{Summaries, SummarizedRun};
use crate::{Damage, Error, Listing, Result, Tracker};

/// Reads a tenant's runs, each with the [`Summaries`] of the metrics that were asked for.
///
/// It offers the two ways in which a search reads: [`all`](Self::all) runs, or only the first few
/// of a [`ranked`](Self::ranked) order. Summaries that it has read may be used again, so make a new
/// reader to see later writes.
///
/// ```
/// use runtally_store::{Blobs, Db, MemoryStore, Tenant};
/// use runtally_track::{Manifest, Ranking, Reduction, Tracker};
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
/// let reader = tracker.reader(["loss"]);
/// let mut ranked = reader.ranked(Ranking::by("loss", Reduction::Last), |_| true).await?;
/// let candidates = match ranked.next_batch(1).await? {
///     Some(leaders) => leaders,
///     None => reader.all().await?.into_iter().flatten().collect(),
/// };
///
/// let losses = candidates.iter().filter_map(|candidate| candidate.summaries.get("loss"));
/// assert_eq!(losses.map(|loss| loss.last).reduce(f64::min), Some(0.2));
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct RunReader {
    tracker: Tracker,
    metrics: BTreeSet<Arc<str>>,
    indexes: OnceCell<Indexes>,
}

impl Tracker {
    /// A reader of this tenant's runs with the summaries of `metrics`.
    ///
    /// Where a run has several series of one name, the one with the least
    /// [`Aggregation`](crate::Aggregation) stands for them: the raw one, if there is one.
    pub fn reader<'a>(&self, metrics: impl IntoIterator<Item = &'a str>) -> RunReader {
        RunReader {
            tracker: self.clone(),
            metrics: metrics.into_iter().map(Arc::from).collect(),
            indexes: OnceCell::new(),
        }
    }
}

impl RunReader {
    /// Every run, or its damage if its record or one of its summaries cannot be read.
    ///
    /// Damaged records come first, and then the other runs by id.
    pub async fn all(&self) -> Result<Vec<Result<SummarizedRun, Damage>>> {
        let (Listing { runs, damaged }, indexes) =
            try_join(self.tracker.runs(), self.indexes()).await?;
        let summarized = compute(runs.len(), move || {
            let readable = runs.into_iter().map(|run| indexes.summarize(run));
            damaged.into_iter().map(Err).chain(readable).collect()
        });
        Ok(summarized.await?)
    }

    /// The runs in the order of `ranking`, whose metric must be one of this reader's.
    ///
    /// A run is left out if it has no finite value to be ranked by, or if `is_wanted` refuses its
    /// summaries, which costs much less than reading the run.
    pub async fn ranked(
        &self,
        ranking: Ranking,
        is_wanted: impl Fn(&Summaries) -> bool + Send + Sync + 'static,
    ) -> Result<RankedRuns> {
        if !self.metrics.contains(ranking.metric()) {
            let message = format!("the reader was not made for the metric {:?}", ranking.metric());
            return Err(Error::invalid(message));
        }
        let indexes = self.indexes().await?;
        RankedRuns::new(self.tracker.clone(), indexes, ranking, Box::new(is_wanted)).await
    }

    async fn indexes(&self) -> Result<Indexes> {
        let read = || async {
            let reads = self.metrics.iter().map(|name| self.tracker.metric_index(name));
            let indexes = try_join_all(reads).await?;
            Ok(Indexes::new(self.metrics.iter().cloned().zip(indexes)))
        };
        self.indexes.get_or_try_init(read).await.cloned()
    }
}
