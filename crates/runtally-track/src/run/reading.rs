use std::ops::RangeInclusive;

use runtally_canon::Value;
use runtally_store::compute;

use crate::table::Table;
use crate::{Columns, Error, ErrorKind, PackedSeries, Points, Report, Result, Run, RunInfo};
use crate::{Series, SeriesSummary, Tracker, seal};

impl Run {
    /// The run as it is now.
    pub async fn info(&self) -> Result<RunInfo> {
        self.slot().tracker.info(self.id()).await
    }

    /// The run with its counts. Points that are still buffered do not count.
    pub async fn report(&self) -> Result<Report> {
        self.slot().tracker.report(self.info().await?).await
    }

    /// Every series with its summary, by name.
    pub async fn summaries(&self) -> Result<Vec<SeriesSummary>> {
        self.slot().summaries().await
    }

    /// The series that `text` stands for: the first of that name, or the one that displays so.
    pub async fn find_series(&self, text: &str) -> Result<Series> {
        let named = self.slot().prefix(Table::Series).with(text);
        let named = runtally_store::Range::prefix(named).with_max_rows(1);
        if let [page] = &self.slot().db().read(&[named]).await?[..]
            && let [(key, bytes)] = page.entries()
        {
            return Ok(runtally_store::record::decode(key, bytes)?);
        }
        let all = self.slot().series().await?;
        all.iter().find(|series| series.to_string() == text).cloned().ok_or_else(|| {
            let known = match all.len() {
                0 => "it has none".to_owned(),
                _ => format!("it has {}", crate::error::some_of(all.iter())),
            };
            let message = format!("run {} has no metric {text:?}; {known}", self.id());
            Error::new(ErrorKind::MetricNotFound, message)
        })
    }

    /// The distinct records of a metric (see [`find_series`](Self::find_series)), in the order of
    /// their writes.
    pub async fn points(&self, metric: &str) -> Result<Points> {
        let packed = self.packed(&self.find_series(metric).await?, 0..=u64::MAX).await?;
        compute(packed.len(), move || packed.unpack(Columns::All).map(Points::distinct)).await?
    }

    /// The stored chunks of one of this run's series that hold `steps`, and maybe other steps too.
    pub async fn packed(
        &self,
        series: &Series,
        steps: RangeInclusive<u64>,
    ) -> Result<PackedSeries> {
        self.slot().packed(series, &steps).await
    }

    /// The records that `trace_final_hash` chains, for a run that has ended.
    pub async fn trace(&self) -> Result<Vec<Value>> {
        let metric_stream_hash = self.seal().await?.metric_stream_hash;
        let artifacts = self.slot().artifacts().await?;
        let run = self.info().await?;
        seal::trace(&run.0.history(self.name())?, metric_stream_hash, &artifacts)
    }
}

impl Tracker {
    /// Adds the counts to `run`. For a sealed run that reads nothing.
    pub async fn report(&self, run: RunInfo) -> Result<Report> {
        let (metric_events, artifact_count) = if let Some(seal) = run.seal() {
            (seal.metric_events, seal.artifact_count)
        } else {
            let slot = self.slot(run.0.slot);
            let events = slot.summaries().await?.iter().map(|series| series.summary.count).sum();
            (events, slot.artifacts().await?.len() as u64)
        };
        Ok(Report { run, metric_events, artifact_count })
    }
}
