//! Applying a run's [`SummaryRules`] to its series.

use runtally_store::compute;

use crate::metric::Wanted;
use crate::metric::joined::{ALL_STEPS, Joined};
use crate::model::row::RunRow;
use crate::{
    Columns, Points, Reduction, Result, Series, SeriesSummary, Statistic, Summary, Visibility,
};
use crate::{SummaryRules, Tracker, ValueSource};

impl Tracker {
    /// The `wanted` series of a run in order, each with its summary and its value.
    pub(crate) async fn valued(&self, row: &RunRow, wanted: &Wanted) -> Result<Vec<SeriesSummary>> {
        let (joined, mut all) = (self.joined(row, Visibility::Shown), Vec::new());
        let (rules, stored) = (&joined.rules, joined.stored(wanted).await?);
        for (series, summary) in &joined.renamed(wanted, stored.clone()) {
            let holder = match (first_named(&stored, &SummaryRules::holder(series.name())), wanted)
            {
                (None, Wanted::Named(name)) => joined.holder_of(name).await?.map(|it| it.1),
                (listed, _) => listed.map(|it| it.1),
            };
            let value = match rules.source(series.name(), summary, holder.as_ref()) {
                ValueSource::Holder => holder.map(|holder| holder.last),
                ValueSource::Curve(Statistic::None) => None,
                ValueSource::Curve(statistic) => match summary.statistic(statistic) {
                    None => statistic.of(&Box::pin(joined.curve(series)).await?),
                    known => known,
                },
            };
            all.push(SeriesSummary { series: series.clone(), summary: *summary, value });
        }
        Ok(all)
    }
}

impl Joined<'_> {
    /// The series that may hold a number which was set by hand for `metric`.
    pub(crate) async fn holder_of(&self, metric: &str) -> Result<Option<(Series, Summary)>> {
        if !self.rules.may_use_holder(metric) {
            return Ok(None);
        }
        Ok(self.summaries(&Wanted::Named(SummaryRules::holder(metric))).await?.into_iter().next())
    }

    /// Like [`summaries`](Self::summaries), with its stand-in for a named metric that has no points.
    pub(crate) async fn stored(&self, wanted: &Wanted) -> Result<Vec<(Series, Summary)>> {
        let own = self.summaries(wanted).await?;
        match wanted {
            Wanted::Named(metric) if own.is_empty() => match self.rules.stand_in(metric) {
                Some(holder) => self.summaries(&Wanted::named(holder.name())).await,
                None => Ok(own),
            },
            _ => Ok(own),
        }
    }

    /// Gives what is [`stored`](Self::stored) the names that people see.
    pub(crate) fn renamed(
        &self,
        wanted: &Wanted,
        mut stored: Vec<(Series, Summary)>,
    ) -> Vec<(Series, Summary)> {
        if !matches!(wanted, Wanted::Named(name) if first_named(&stored, name).is_some()) {
            self.rules.rename_stand_ins(&mut stored);
        }
        stored
    }

    pub(crate) async fn curve(&self, series: &Series) -> Result<Points> {
        let packed = self.packed(series, &ALL_STEPS).await?;
        compute(packed.len(), move || packed.unpack(Columns::All).map(Points::curve)).await?
    }
}

fn first_named<'a>(sorted: &'a [(Series, Summary)], name: &str) -> Option<&'a (Series, Summary)> {
    let place = sorted.partition_point(|(series, _)| series.name() < name);
    sorted.get(place).filter(|(series, _)| series.name() == name)
}

impl Summary {
    /// That statistic, if it is one of those that a summary has.
    pub fn statistic(&self, statistic: Statistic) -> Option<f64> {
        match statistic {
            Statistic::Last => Some(self.last),
            Statistic::Min => Some(self.min),
            Statistic::Max => Some(self.max),
            Statistic::First | Statistic::Mean | Statistic::None => None,
        }
    }
}

impl Statistic {
    /// The one that `reduction` names; `None` if that is the run's to say.
    pub(crate) fn named_by(reduction: Reduction) -> Option<Self> {
        match reduction {
            Reduction::Last => Some(Self::Last),
            Reduction::Min => Some(Self::Min),
            Reduction::Max => Some(Self::Max),
            Reduction::Value => None,
        }
    }

    pub(crate) fn of(self, curve: &Points) -> Option<f64> {
        match self {
            Self::First => curve.values().first().copied(),
            Self::Mean => Some(curve.values().iter().sum::<f64>() / curve.len() as f64),
            other => Summary::of(curve).statistic(other),
        }
    }
}

impl SeriesSummary {
    /// Its value, or its last, least or greatest one.
    pub fn figure(&self, reduction: Reduction) -> Option<f64> {
        Statistic::named_by(reduction).map_or(self.value, |it| self.summary.statistic(it))
    }
}
