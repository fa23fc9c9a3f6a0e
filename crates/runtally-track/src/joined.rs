//! The metrics and artifacts that a run shows, from all of its segments.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;

use runtally_store::compute;

use crate::error::some_of;
use crate::metric::{Content, Detail, Wanted, despite_folds};
use crate::revision::drop_replaced_folders;
use crate::row::{Layer, RunRow, Tally};
use crate::{Artifact, Error, ErrorKind, PackedSeries, Result, Series, SeriesSummary, Summary};
use crate::{Columns, Points, RunId, Tracker};

/// A run with more metrics keeps their summaries out of its row, and so out of the index.
const MAX_TALLIED_SERIES: usize = 100;
pub(crate) const ALL_STEPS: RangeInclusive<u64> = 0..=u64::MAX;

/// Which of a run's points are read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sight {
    /// Those that it shows.
    #[default]
    Shown,
    /// Also those that resuming from a step has hidden.
    Hidden,
}

impl RunRow {
    /// In the order of writing.
    pub(crate) fn layers(&self, sight: Sight) -> Vec<Layer> {
        let (mut layers, mut limit) = (Vec::new(), u64::MAX);
        for segment in self.later.iter().rev() {
            layers.push(Layer { segment: segment.run_id.clone(), slot: segment.slot, limit });
            limit = segment
                .hides_beyond()
                .filter(|_| sight == Sight::Shown)
                .map_or(limit, |it| it.min(limit));
        }
        layers.push(Layer { segment: self.id().clone(), slot: self.first.slot, limit });
        let inherited = self.inherited.iter().rev();
        layers.extend(inherited.map(|it| Layer { limit: it.limit.min(limit), ..it.clone() }));
        layers.reverse();
        layers
    }
}

pub(crate) struct Joined<'a> {
    pub(crate) tracker: &'a Tracker,
    pub(crate) run: &'a RunId,
    pub(crate) layers: Vec<Layer>,
}

/// One series in each layer that shows some of it.
type Parts<'a> = Vec<(&'a Layer, Content)>;

impl Tracker {
    pub(crate) fn joined<'a>(&'a self, row: &'a RunRow, sight: Sight) -> Joined<'a> {
        Joined { tracker: self, run: row.id(), layers: row.layers(sight) }
    }

    /// The artifacts that a run shows, by id: of each name, those of the last segment that has it,
    /// and of each folder, its last revision.
    pub(crate) async fn shown_artifacts(&self, row: &RunRow) -> Result<Vec<Artifact>> {
        let (mut shown, mut names) = (BTreeMap::new(), HashSet::new());
        for segment in row.segments().rev() {
            let mut own = self.slot(segment.slot).artifacts().await?;
            own.retain(|artifact| artifact.name().is_none_or(|name| !names.contains(name)));
            names.extend(own.iter().filter_map(|artifact| artifact.name().map(String::from)));
            for artifact in own {
                shown.entry(artifact.id).or_insert(artifact);
            }
        }
        let mut shown = shown.into_values().collect();
        drop_replaced_folders(&mut shown);
        Ok(shown)
    }

    /// The artifacts of all of a run's segments, by id, each as the last that has it records it.
    pub(crate) async fn all_artifacts(&self, row: &RunRow) -> Result<Vec<Artifact>> {
        let mut all = BTreeMap::new();
        for segment in row.segments() {
            all.extend(
                self.slot(segment.slot).artifacts().await?.into_iter().map(|it| (it.id, it)),
            );
        }
        Ok(all.into_values().collect())
    }

    pub(crate) async fn tally(&self, row: &RunRow) -> Result<Tally> {
        let summaries = self.joined(row, Sight::Shown).summaries(&Wanted::All).await?;
        let compact = |it: &SeriesSummary| (it.series.clone(), it.summary.into());
        Ok(Tally {
            metric_events: summaries.iter().map(|it| it.summary.count).sum(),
            artifact_count: self.shown_artifacts(row).await?.len() as u64,
            summaries: (summaries.len() <= MAX_TALLIED_SERIES)
                .then(|| summaries.iter().map(compact).collect()),
        })
    }

    /// Damage leaves a run without a tally, so that whoever needs one meets the damage.
    pub(crate) async fn tally_if_intact(&self, row: &RunRow) -> Result<Option<Tally>> {
        match self.tally(row).await {
            Err(error) if error.is_corrupt() => Ok(None),
            tally => tally.map(Some),
        }
    }
}

impl Joined<'_> {
    async fn parts(&self, wanted: &Wanted, detail: Detail) -> Result<BTreeMap<Series, Parts<'_>>> {
        let mut all = BTreeMap::<_, Parts<'_>>::new();
        for layer in &self.layers {
            for content in self.tracker.slot(layer.slot).contents(wanted, detail).await? {
                if content.first_step() <= layer.limit {
                    all.entry(content.series().clone()).or_default().push((layer, content));
                }
            }
        }
        Ok(all)
    }

    /// In order.
    pub(crate) async fn series(&self, wanted: &Wanted) -> Result<Vec<Series>> {
        if self.tracker.server().is_some() {
            return Ok(self.summaries(wanted).await?.into_iter().map(|it| it.series).collect());
        }
        Ok(despite_folds(|| self.parts(wanted, Detail::Summary)).await?.into_keys().collect())
    }

    /// In order.
    pub(crate) async fn summaries(&self, wanted: &Wanted) -> Result<Vec<SeriesSummary>> {
        if let Some(server) = self.tracker.server() {
            return server.summaries(self, wanted).await;
        }
        let detail = if self.layers.len() == 1 { Detail::Summary } else { Detail::Points };
        let read = || async {
            let mut summaries = Vec::new();
            for (series, parts) in self.parts(wanted, detail).await? {
                summaries.push(SeriesSummary { series, summary: self.summary(&parts).await? });
            }
            Ok(summaries)
        };
        despite_folds(|| Box::pin(read())).await
    }

    /// Points are read only where layers repeat steps or are cut short.
    async fn summary(&self, parts: &Parts<'_>) -> Result<Summary> {
        let mut all = Summary::EMPTY;
        for (layer, content) in parts {
            let slot = self.tracker.slot(layer.slot);
            let mut own = content.summary(&slot).await?;
            if all.count > 0 && own.first_step <= all.last_step {
                return self.pack(parts, &ALL_STEPS).await?.summary().await;
            }
            if own.last_step > layer.limit {
                own = content.recount(&slot, layer.limit).await?;
            }
            all = all.then(own);
        }
        Ok(all)
    }

    async fn pack(&self, parts: &Parts<'_>, steps: &RangeInclusive<u64>) -> Result<PackedSeries> {
        let mut all = PackedSeries::empty();
        for (layer, content) in parts {
            all.append(content.packed(&self.tracker.slot(layer.slot), steps, layer.limit).await?);
        }
        Ok(all)
    }

    /// The series that `text` stands for: the first of that name, or the one that displays so.
    pub(crate) async fn find(&self, text: &str) -> Result<Series> {
        if let Some(series) = self.series(&Wanted::named(text)).await?.into_iter().next() {
            return Ok(series);
        }
        let all = self.series(&Wanted::All).await?;
        all.iter().find(|series| series.to_string() == text).cloned().ok_or_else(|| {
            let known = match all.len() {
                0 => "it has none".to_owned(),
                _ => format!("it has {}", some_of(all.iter())),
            };
            let message = format!("run {} has no metric {text:?}; {known}", self.run);
            Error::new(ErrorKind::MetricNotFound, message)
        })
    }

    /// What the layers have of `series`, or without one of the first series called `name`.
    pub(crate) async fn try_packed(
        &self,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Option<PackedSeries>> {
        if let Some(server) = self.tracker.server() {
            return server.points(self, (name, series), steps).await;
        }
        let layers = self.layered((name, series), steps).await?.into_iter();
        Ok(layers.map(|(_, packed)| packed).reduce(|mut all, later| {
            all.append(later);
            all
        }))
    }

    /// Like [`try_packed`](Self::try_packed), layer by layer.
    pub(crate) async fn layered(
        &self,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Vec<(&Layer, PackedSeries)>> {
        let read = || async {
            let mut named = self.parts(&Wanted::named(name), Detail::Points).await?.into_iter();
            let found = named.find(|(found, _)| series.is_none_or(|series| series == found));
            let mut layers = Vec::new();
            for (layer, content) in found.into_iter().flat_map(|(_, parts)| parts) {
                let slot = self.tracker.slot(layer.slot);
                layers.push((layer, content.packed(&slot, steps, layer.limit).await?));
            }
            Ok(layers)
        };
        despite_folds(|| Box::pin(read())).await
    }

    /// Each series with all that was written at its greatest step.
    pub(crate) async fn last_points(&self) -> Result<Vec<(Series, Points)>> {
        let read = || async {
            let mut all = Vec::new();
            for (series, parts) in self.parts(&Wanted::All, Detail::Points).await? {
                let last = self.summary(&parts).await?.last_step;
                let packed = self.pack(&parts, &(last..=last)).await?;
                let points = compute(packed.len(), move || packed.unpack(Columns::All)).await??;
                let at_the_last = (0..points.len()).filter(|&at| points.steps()[at] == last);
                all.push((series, points.select(at_the_last)));
            }
            Ok(all)
        };
        despite_folds(|| Box::pin(read())).await
    }

    pub(crate) async fn packed(
        &self,
        series: &Series,
        steps: &RangeInclusive<u64>,
    ) -> Result<PackedSeries> {
        self.try_packed((series.name(), Some(series)), steps).await?.ok_or_else(|| {
            Error::new(
                ErrorKind::MetricNotFound,
                format!("run {} has no metric {series}", self.run),
            )
        })
    }

    /// Like [`find`](Self::find) and then [`packed`](Self::packed), with half the reads.
    pub(crate) async fn find_packed(
        &self,
        text: &str,
        steps: &RangeInclusive<u64>,
    ) -> Result<PackedSeries> {
        match self.try_packed((text, None), steps).await? {
            Some(packed) => Ok(packed),
            None => self.packed(&self.find(text).await?, steps).await,
        }
    }
}
