use crate::{RunInfo, SeriesSummary, Summary};

/// A run as a [`RunReader`](crate::RunReader) gives it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SummarizedRun {
    /// The run.
    pub run: RunInfo,
    /// Those of the reader's metrics that it has.
    pub summaries: Summaries,
}

/// The [`Summary`] of each of a few metrics in one run.
#[derive(Debug, Clone, Default)]
pub struct Summaries(pub(super) Vec<SeriesSummary>);

impl Summaries {
    /// The summary of `metric`, if it was asked for and the run has it.
    #[inline]
    pub fn get(&self, metric: &str) -> Option<&Summary> {
        self.series(metric).map(|it| &it.summary)
    }

    /// The same, with the metric's value.
    #[inline]
    pub fn series(&self, metric: &str) -> Option<&SeriesSummary> {
        self.0.iter().find(|it| it.series.name() == metric)
    }
}
