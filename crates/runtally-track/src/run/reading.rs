use std::ops::RangeInclusive;

use runtally_canon::Value;
use runtally_store::compute;

use crate::joined::ALL_STEPS;
use crate::metric::Wanted;
use crate::tally::Tally;
use crate::{Columns, PackedSeries, Points, Report, Result, Run, RunInfo, Sight};
use crate::{Series, SeriesSummary, Tracker, seal};

impl Run {
    /// The run as it is now, or as it was at the seal that [found](Tracker::find_to_read) it.
    pub async fn info(&self) -> Result<RunInfo> {
        match self.0.as_of {
            Some(seal) => {
                Ok(RunInfo(Box::pin(self.tracker().row_at(self.id(), seal)).await?.into()))
            }
            None => self.tracker().info(self.id()).await,
        }
    }

    /// The run with its counts. Points that are still buffered do not count.
    pub async fn report(&self) -> Result<Report> {
        self.tracker().report(self.info().await?).await
    }

    /// Every series with its summary, by name.
    pub async fn summaries(&self) -> Result<Vec<SeriesSummary>> {
        self.tracker().summaries(&self.info().await?).await
    }

    /// The series that `text` stands for: the first of that name, or the one that displays so.
    pub async fn find_series(&self, text: &str) -> Result<Series> {
        self.tracker().joined(&self.info().await?.0, Sight::Shown).find(text).await
    }

    /// The distinct records of a metric (see [`find_series`](Self::find_series)), in the order of
    /// their writes.
    pub async fn points(&self, metric: &str) -> Result<Points> {
        let run = self.info().await?;
        let packed = self.tracker().packed(&run, metric, ALL_STEPS, Sight::Shown).await?;
        compute(packed.len(), move || packed.unpack(Columns::All).map(Points::distinct)).await?
    }

    /// The stored chunks of one of this run's series that hold `steps`, and maybe other steps too.
    pub async fn packed(
        &self,
        series: &Series,
        steps: RangeInclusive<u64>,
    ) -> Result<PackedSeries> {
        self.tracker().joined(&self.info().await?.0, Sight::Shown).packed(series, &steps).await
    }

    /// The records that `trace_final_hash` chains, for a run that has ended.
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
    pub async fn summaries(&self, run: &RunInfo) -> Result<Vec<SeriesSummary>> {
        self.valued(&run.0, &Wanted::All).await
    }

    /// Each series of `run` with all that was written at its greatest step, in the order of writing.
    pub async fn last_points(&self, run: &RunInfo) -> Result<Vec<(Series, Points)>> {
        self.joined(&run.0, Sight::Shown).last_points().await
    }

    /// Like [`Run::packed`], for the series that [`Run::find_series`] finds in `run`.
    pub async fn packed(
        &self,
        run: &RunInfo,
        metric: &str,
        steps: RangeInclusive<u64>,
        sight: Sight,
    ) -> Result<PackedSeries> {
        self.joined(&run.0, sight).find_packed(metric, &steps).await
    }

    /// Adds the counts to `run`. For a sealed run that reads nothing.
    pub async fn report(&self, run: RunInfo) -> Result<Report> {
        let counts = |tally: &Tally| (tally.metric_events, tally.artifact_count);
        let (metric_events, artifact_count) = match (run.seal(), run.0.current_tally()) {
            (Some(seal), _) if run.0.is_plain() => (seal.metric_events, seal.artifact_count),
            (_, Some(tally)) => counts(tally),
            _ => counts(&Box::pin(self.tally(&run.0)).await?),
        };
        Ok(Report { is_lost: self.is_lost(&run).await?, run, metric_events, artifact_count })
    }
}
