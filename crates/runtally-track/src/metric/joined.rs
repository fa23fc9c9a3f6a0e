//! The metrics and artifacts that a run shows, from all of its segments.

use std::collections::{BTreeMap, HashSet};
use std::ops::RangeInclusive;

use runtally_store::{boxed, compute};

use crate::artifact::revision::drop_replaced_folders;
use crate::error::some_of;
use crate::metric::{Content, Detail, Repeats, Wanted, despite_folds};
use crate::model::row::{Extent, RunRow};
use crate::remote::Operation;
use crate::remote::operations::GetSummaries;
use crate::{Artifact, Error, ErrorKind, PackedSeries, Result, Series, Summary};
use crate::{Columns, Points, RunId, SummaryRules, Tracker};

pub(crate) const ALL_STEPS: RangeInclusive<u64> = 0..=u64::MAX;

/// Which of a run's points are read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Visibility {
    /// Those that it shows.
    #[default]
    Shown,
    /// The same, but a series that has only one step comes as its [curve](Points::curve), whole.
    Curve,
    /// Also those that resuming from a step has hidden.
    Hidden,
}

impl RunRow {
    /// In the order of writing.
    pub(crate) fn extents(&self, visibility: Visibility) -> Vec<Extent> {
        let (mut extents, mut limit, mut is_replaced) = (Vec::new(), u64::MAX, false);
        for segment in self.later.iter().rev() {
            let (slot, step) = (segment.slot, segment.hides_beyond());
            extents.push(Extent { segment: segment.run_id.clone(), slot, limit, is_replaced });
            limit =
                step.filter(|_| visibility != Visibility::Hidden).map_or(limit, |it| it.min(limit));
            is_replaced |= segment.replaces();
        }
        extents.push(Extent {
            segment: self.id().clone(),
            slot: self.first.slot,
            limit,
            is_replaced,
        });
        extents.extend(self.inherited.iter().rev().map(|it| Extent {
            limit: it.limit.min(limit),
            is_replaced: it.is_replaced || is_replaced,
            ..it.clone()
        }));
        extents.reverse();
        extents
    }
}

pub(crate) struct Joined<'a> {
    pub(crate) tracker: &'a Tracker,
    pub(crate) run: &'a RunId,
    pub(crate) extents: Vec<Extent>,
    /// For [`Visibility::Curve`].
    pub(crate) is_numbered: bool,
    pub(crate) rules: SummaryRules,
}

/// One series in each extent that shows some of it.
type Parts<'a> = Vec<(&'a Extent, Content)>;

impl Tracker {
    pub(crate) fn joined<'a>(&'a self, row: &'a RunRow, visibility: Visibility) -> Joined<'a> {
        let (is_numbered, rules) = (visibility == Visibility::Curve, row.summary_rules());
        Joined {
            tracker: self,
            run: row.id(),
            extents: row.extents(visibility),
            is_numbered,
            rules,
        }
    }

    /// The artifacts that a run shows, by id: of each name, those of the last segment that has it,
    /// and of each folder, its last revision. Going back to a step hides the media beyond it.
    #[boxed]
    pub(crate) async fn shown_artifacts(&self, row: &RunRow) -> Result<Vec<Artifact>> {
        let (mut shown, mut names) = (BTreeMap::new(), HashSet::new());
        let extents = row.extents(Visibility::Shown).into_iter().skip(row.inherited.len());
        for extent in extents.filter(|extent| !extent.is_replaced).rev() {
            let mut own = self.slot(extent.slot).artifacts().await?;
            if extent.slot == row.last().slot && row.last().seal.is_none() {
                let drafts = self.slot(extent.slot).drafts(&own).await?;
                own.extend(drafts.into_iter().map(|(_, draft)| draft));
            }
            own.retain(|artifact| artifact.step().is_none_or(|step| step <= extent.limit));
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
}

impl Joined<'_> {
    async fn parts(&self, wanted: &Wanted, detail: Detail) -> Result<BTreeMap<Series, Parts<'_>>> {
        let mut all = BTreeMap::<_, Parts<'_>>::new();
        for extent in self.extents.iter().filter(|extent| !extent.is_replaced) {
            for content in self.tracker.slot(extent.slot).contents(wanted, detail).await? {
                if content.first_step() <= extent.limit {
                    all.entry(content.series().clone()).or_default().push((extent, content));
                }
            }
        }
        Ok(all)
    }

    /// In order.
    pub(crate) async fn series(&self, wanted: &Wanted) -> Result<Vec<Series>> {
        if self.tracker.server().is_some() || !self.rules.is_empty() {
            let stored = self.stored(wanted).await?;
            return Ok(self.renamed(wanted, stored).into_iter().map(|it| it.0).collect());
        }
        Ok(despite_folds(|| self.parts(wanted, Detail::Records)).await?.into_keys().collect())
    }

    /// In order.
    pub(crate) async fn summaries(&self, wanted: &Wanted) -> Result<Vec<(Series, Summary)>> {
        GetSummaries { of: self.selection(), wanted: wanted.clone() }.on(self.tracker).await
    }

    pub(crate) async fn read_summaries(&self, wanted: &Wanted) -> Result<Vec<(Series, Summary)>> {
        let detail = if self.extents.len() == 1 { Detail::Curve } else { Detail::Points };
        let read = || async {
            let mut summaries = Vec::new();
            for (series, parts) in self.parts(wanted, detail).await? {
                summaries.push((series, self.summary(&parts).await?));
            }
            Ok(summaries)
        };
        despite_folds(|| Box::pin(read())).await
    }

    /// Points are read only where steps repeat or an extent is cut short.
    async fn summary(&self, parts: &Parts<'_>) -> Result<Summary> {
        let (mut all, mut repeats) = (Summary::EMPTY, Repeats::default());
        for (extent, content) in parts {
            let slot = self.tracker.slot(extent.slot);
            let (own, its_repeats) = if content.last_step() > extent.limit {
                content.recount(&slot, extent.limit).await?
            } else {
                content.records(&slot).await?
            };
            let shared = own.first_step.max(all.first_step)..=own.last_step.min(all.last_step);
            (all, repeats) =
                (all.then(own), repeats.and(its_repeats).and(Repeats::within(&shared)));
        }
        let Some(steps) = repeats.steps() else { return Ok(all) };
        for steps in [steps, ALL_STEPS] {
            if let Some(curve) = Box::pin(self.curve_summary(parts, all, steps)).await? {
                return Ok(curve);
            }
        }
        Err(crate::run::sealing::misdescription(parts[0].1.series()))
    }

    async fn curve_summary(
        &self,
        parts: &Parts<'_>,
        records: Summary,
        steps: RangeInclusive<u64>,
    ) -> Result<Option<Summary>> {
        let mut extents = Vec::new();
        for (extent, content) in parts {
            extents
                .push(content.packed(&self.tracker.slot(extent.slot), &steps, extent.limit).await?);
        }
        let size = extents.iter().map(PackedSeries::len).sum();
        let summarize = move || {
            let unpack = |it: PackedSeries| Ok(it.unpack(Columns::All)?.within(&steps));
            Ok(records.of_the_curve(extents.into_iter().map(unpack).collect::<Result<_>>()?))
        };
        compute(size, summarize).await?
    }

    async fn pack(&self, parts: &Parts<'_>, steps: &RangeInclusive<u64>) -> Result<PackedSeries> {
        let mut all = PackedSeries::empty();
        for (extent, content) in parts {
            all.append(content.packed(&self.tracker.slot(extent.slot), steps, extent.limit).await?);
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

    /// The points of `series`. If that is `None`, those of the first series called `name`.
    pub(crate) async fn try_packed(
        &self,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Option<PackedSeries>> {
        let own = self.packed_as_stored((name, series), steps).await?;
        match self.rules.stand_in(name).filter(|_| own.is_none()) {
            Some(holder) => self.packed_as_stored((holder.name(), None), steps).await,
            None => Ok(own),
        }
    }

    #[boxed]
    async fn packed_as_stored(
        &self,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Option<PackedSeries>> {
        if let Some(server) = self.tracker.server() {
            return server.points(self, (name, series), steps).await;
        }
        let read = || async {
            let Some(parts) = self.parts_of((name, series)).await? else { return Ok(None) };
            let step = parts[0].1.first_step();
            let may_have_only_that = |(extent, content): &(&Extent, Content)| {
                let last = content.last_step();
                content.first_step() == step && (last == step || last > extent.limit)
            };
            if !self.is_numbered || !parts.iter().all(may_have_only_that) {
                return self.pack(&parts, steps).await.map(Some);
            }
            let packed = self.pack(&parts, &ALL_STEPS).await?;
            compute(packed.len(), move || packed.numbered().map(Some)).await?
        };
        despite_folds(|| Box::pin(read())).await
    }

    async fn parts_of(&self, (name, series): (&str, Option<&Series>)) -> Result<Option<Parts<'_>>> {
        let mut named = self.parts(&Wanted::named(name), Detail::Points).await?.into_iter();
        Ok(named.find(|(found, _)| series.is_none_or(|it| it == found)).map(|(_, parts)| parts))
    }

    /// Like [`try_packed`](Self::try_packed), extent by extent.
    pub(crate) async fn by_extent(
        &self,
        (name, series): (&str, Option<&Series>),
        steps: &RangeInclusive<u64>,
    ) -> Result<Vec<(&Extent, PackedSeries)>> {
        let read = || async {
            let mut extents = Vec::new();
            for (extent, content) in self.parts_of((name, series)).await?.into_iter().flatten() {
                let slot = self.tracker.slot(extent.slot);
                extents.push((extent, content.packed(&slot, steps, extent.limit).await?));
            }
            Ok(extents)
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
                all.push((series, points.within(&(last..=last))));
            }
            self.rules.rename_stand_ins(&mut all);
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
