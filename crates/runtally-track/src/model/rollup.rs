//! What a sealed run shows, kept in its row so that lists and searches read nothing else.

use runtally_canon::{Map, Value};
use runtally_store::boxed;
use serde::{Deserialize, Serialize};

use crate::metric::{CompactSummary, Wanted};
use crate::model::row::RunRow;
use crate::{Result, Series, SeriesSummary, Summary, Tracker};

/// A run with more metrics keeps their summaries out of its row, and so out of the index.
const MAX_ROLLED_UP_SERIES: usize = 100;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Rollup {
    pub(crate) metric_events: u64,
    pub(crate) artifact_count: u64,
    /// In order; `None` if there are too many.
    summaries: Option<Vec<(Series, CompactSummary)>>,
    /// The value of each series for which that is not its last, or null if it has none. A rollup of
    /// format 2 lacks this, and its summaries count values that were replaced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    values: Option<Map>,
}

impl Rollup {
    pub(crate) fn is_outdated(&self) -> bool {
        self.values.is_none()
    }

    /// In order; `None` if there are too many.
    pub(crate) fn series(&self) -> Option<impl Iterator<Item = SeriesSummary>> {
        Some(self.summaries.as_ref()?.iter().map(|it| self.with_value(it)))
    }

    /// The first series with each of these `names`; `None` if there are too many.
    pub(crate) fn named<'a>(
        &self,
        names: impl Iterator<Item = &'a str>,
    ) -> Option<Vec<SeriesSummary>> {
        let all = self.summaries.as_ref()?;
        let found = names.filter_map(|name| all.iter().find(|(series, _)| series.name() == name));
        Some(found.map(|it| self.with_value(it)).collect())
    }

    fn with_value(&self, (series, summary): &(Series, CompactSummary)) -> SeriesSummary {
        let (summary, values) = (Summary::from(*summary), self.values.as_ref());
        let other = values.filter(|it| !it.is_empty()).and_then(|it| it.get(&series.to_string()));
        let value = other.map_or(Some(summary.last), Value::as_f64);
        SeriesSummary { series: series.clone(), summary, value }
    }
}

impl Tracker {
    #[boxed]
    pub(crate) async fn rollup(&self, row: &RunRow) -> Result<Rollup> {
        let mut all = self.valued(row, &Wanted::All).await?;
        let metric_events = all.iter().map(|it| it.summary.count).sum();
        let fits = all.len() <= MAX_ROLLED_UP_SERIES;
        all.retain(|_| fits);
        let other_value = |it: &SeriesSummary| {
            let value = it.value.map_or(Value::Null, Value::Float);
            (value != Value::Float(it.summary.last)).then(|| (it.series.to_string(), value))
        };
        Ok(Rollup {
            metric_events,
            artifact_count: self.shown_artifacts(row).await?.len() as u64,
            values: Some(all.iter().filter_map(other_value).collect()),
            summaries: fits
                .then(|| all.into_iter().map(|it| (it.series, it.summary.into())).collect()),
        })
    }

    /// A damaged run gets no rollup. Readers then read its points, and report the damage.
    pub(crate) async fn rollup_if_intact(&self, row: &RunRow) -> Result<Option<Rollup>> {
        match self.rollup(row).await {
            Err(error) if error.is_corrupt() => Ok(None),
            rollup => rollup.map(Some),
        }
    }
}

impl RunRow {
    /// Whether the counts in `rollup` agree with the run's seal.
    pub(crate) fn may_have(&self, rollup: &Rollup) -> bool {
        let sealed = self.first.seal.map(|seal| (seal.metric_events, seal.artifact_count));
        let is_within = |(events, artifacts)| {
            events == rollup.metric_events && artifacts >= rollup.artifact_count
        };
        !self.is_plain() || sealed.is_some_and(is_within)
    }

    /// The rollup, unless the run has gone on since or it is of format 2.
    pub(crate) fn current_rollup(&self) -> Option<&Rollup> {
        self.last().seal.and(self.rollup.as_ref()).filter(|rollup| !rollup.is_outdated())
    }
}
