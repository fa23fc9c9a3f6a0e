use std::ops::RangeInclusive;

use runtally_canon::Value;
use runtally_store::{boxed, compute};

use crate::evidence::seal;
use crate::metric::Wanted;
use crate::metric::joined::ALL_STEPS;
use crate::model::rollup::Rollup;
use crate::{Columns, PackedSeries, Points, Report, Result, Run, RunInfo, Visibility};
use crate::{Series, SeriesSummary, Tracker};

impl Run {
    /// The run as it is now, or as it was at the seal that [found](Tracker::find_to_read) it.
    #[boxed]
    pub async fn info(&self) -> Result<RunInfo> {
        match self.0.as_of {
            Some(seal) => {
                Ok(RunInfo(Box::pin(self.tracker().row_at(self.id(), seal)).await?.into()))
            }
            None => self.tracker().info(self.id()).await,
        }
    }

    /// The run with its counts. Points that are still buffered do not count.
    #[boxed]
    pub async fn report(&self) -> Result<Report> {
        self.tracker().report(self.info().await?).await
    }

    /// Every series with its summary, by name.
    #[boxed]
    pub async fn summaries(&self) -> Result<Vec<SeriesSummary>> {
        self.tracker().summaries(&self.info().await?).await
    }

    /// The series that `text` stands for: the first of that name, or the one that displays so.
    #[boxed]
    pub async fn find_series(&self, text: &str) -> Result<Series> {
        self.tracker().joined(&self.info().await?.0, Visibility::Shown).find(text).await
    }

    /// The distinct records of a metric (see [`find_series`](Self::find_series)), in the order of
    /// their writes.
    #[boxed]
    pub async fn points(&self, metric: &str) -> Result<Points> {
        let run = self.info().await?;
        let packed = self.tracker().packed(&run, metric, ALL_STEPS, Visibility::Shown).await?;
        compute(packed.len(), move || packed.unpack(Columns::All).map(Points::distinct)).await?
    }

    /// The stored chunks of one of this run's series that hold `steps`, and maybe other steps too.
    #[boxed]
    pub async fn packed(
        &self,
        series: &Series,
        steps: RangeInclusive<u64>,
    ) -> Result<PackedSeries> {
        self.tracker().joined(&self.info().await?.0, Visibility::Shown).packed(series, &steps).await
    }

    /// The records that `trace_final_hash` chains, for a run that has ended.
    #[boxed]
    pub async fn trace(&self) -> Result<Vec<Value>> {
        let metric_stream_hash = self.seal().await?.metric_stream_hash;
        let own = self.current();
        let (run, artifacts) = (self.info().await?, own.slot().artifacts().await?);
        let segment = own.segment_in(&run.0)?;
        let name = self.tracker().run_name(segment);
        seal::trace(&segment.life(&name)?, metric_stream_hash, &artifacts)
    }
}

impl Tracker {
    /// Like [`Run::summaries`], for a run that has been read.
    #[boxed]
    pub async fn summaries(&self, run: &RunInfo) -> Result<Vec<SeriesSummary>> {
        self.valued(&run.0, &Wanted::All).await
    }

    /// Each series of `run` with all that was written at its greatest step, in the order of writing.
    #[boxed]
    pub async fn last_points(&self, run: &RunInfo) -> Result<Vec<(Series, Points)>> {
        self.joined(&run.0, Visibility::Shown).last_points().await
    }

    /// Like [`Run::packed`], for the series that [`Run::find_series`] finds in `run`.
    #[boxed]
    pub async fn packed(
        &self,
        run: &RunInfo,
        metric: &str,
        steps: RangeInclusive<u64>,
        visibility: Visibility,
    ) -> Result<PackedSeries> {
        self.joined(&run.0, visibility).find_packed(metric, &steps).await
    }

    /// Adds the counts to `run`. For a sealed run that reads nothing.
    #[boxed]
    pub async fn report(&self, run: RunInfo) -> Result<Report> {
        let counts = |rollup: &Rollup| (rollup.metric_events, rollup.artifact_count);
        let (metric_events, artifact_count) = match (run.seal(), run.0.current_rollup()) {
            (Some(seal), _) if run.0.is_plain() => (seal.metric_events, seal.artifact_count),
            (_, Some(rollup)) => counts(rollup),
            _ => counts(&Box::pin(self.rollup(&run.0)).await?),
        };
        Ok(Report { is_lost: self.is_lost(&run).await?, run, metric_events, artifact_count })
    }
}
