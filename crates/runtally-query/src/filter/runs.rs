//! Filters and fields, applied to the runs of a store.

use runtally_store::Timestamp;
use runtally_track::{Facet, Rule, RunInfo, Summaries};

use super::field::{Attribute, Kind};
use super::{Condition, Datum, Field, Filter, Test};
use crate::{Error, ErrorKind, Result};

/// MLflow's tag for a run's name, which stands for ours where it is not set.
pub(super) const RUN_NAME_TAG: &str = "mlflow.runName";

/// A run, with the summaries of the metrics that a search looks at.
pub(crate) struct Subject<'a> {
    pub(crate) run: &'a RunInfo,
    pub(crate) metrics: &'a Summaries,
}

impl Field {
    /// What the index has its values under, if it has them all.
    pub(crate) fn facet(&self) -> Option<Facet> {
        let facet = match &self.0 {
            Kind::Attribute(Attribute::Id) => return None,
            Kind::Tag(key) if key == RUN_NAME_TAG => return None,
            Kind::Metric(name, reduction) => Facet::Metric(name.clone(), *reduction),
            Kind::Param(key) => Facet::Param(key.clone()),
            Kind::Tag(key) => Facet::Tag(key.clone()),
            Kind::Attribute(Attribute::Name) => Facet::Name,
            Kind::Attribute(Attribute::Project) => Facet::Project,
            Kind::Attribute(Attribute::Status) => Facet::Status,
            Kind::Attribute(Attribute::Created) => Facet::Created,
            Kind::Attribute(Attribute::Started) => Facet::Started,
            Kind::Attribute(Attribute::Ended) => Facet::Ended,
        };
        facet.is_indexed().then_some(facet)
    }

    pub(crate) fn value<'a>(&self, Subject { run, metrics }: &Subject<'a>) -> Option<Datum<'a>> {
        let text = |text: &'a str| Datum::Text(text.into());
        let time = |time: Timestamp| Datum::Integer(time.as_millis().into());
        match &self.0 {
            Kind::Metric(name, which) => metrics.series(name)?.figure(*which).map(Datum::Float),
            Kind::Param(key) => Datum::of(run.param(key)?),
            Kind::Tag(key) => match run.tag(key) {
                None if key == RUN_NAME_TAG => run.name().map(text),
                tag => Datum::of(tag?),
            },
            Kind::Attribute(Attribute::Id) => Some(text(run.id().as_str())),
            Kind::Attribute(Attribute::Name) => run.name().map(text),
            Kind::Attribute(Attribute::Project) => run.project().map(text),
            Kind::Attribute(Attribute::Status) => Some(text(run.status().as_str())),
            Kind::Attribute(Attribute::Created) => Some(time(run.created_at())),
            Kind::Attribute(Attribute::Started) => run.started_at().map(time),
            Kind::Attribute(Attribute::Ended) => run.ended_at().map(time),
        }
    }

    /// The value in the form that runs are sorted by. Ids and names stay text.
    pub(crate) fn sort_key(&self, subject: &Subject<'_>) -> Option<Datum<'static>> {
        let value = self.value(subject)?;
        Some(
            if matches!(self.0, Kind::Attribute(_)) { value } else { value.for_sorting() }
                .into_owned(),
        )
    }

    /// What `run` has in this field, such that runs which sort as equals have the same text. A
    /// metric gives `None`.
    pub fn text_in(&self, run: &RunInfo) -> Option<String> {
        Some(self.sort_key(&Subject { run, metrics: &Summaries::default() })?.text().into())
    }
}

impl Filter {
    /// The filter as a gate's rules. It may only compare metrics with numbers, joined by `AND`.
    pub fn to_rules(&self) -> Result<Vec<Rule>> {
        let refuse = || {
            let message = "a rule compares a metric with a number, as in metrics.accuracy >= 0.9";
            Error::new(ErrorKind::InvalidFilter, message)
        };
        let (mut rules, mut unseen) = (Vec::new(), vec![&self.0]);
        while let Some(condition) = unseen.pop() {
            match condition {
                Condition::All(parts) if !parts.is_empty() => unseen.extend(parts.iter().rev()),
                Condition::Any(parts) if parts.len() == 1 => unseen.extend(parts),
                Condition::Test(Field(Kind::Metric(name, which)), Test::Compare(how, literal)) => {
                    let threshold = literal.as_f64().ok_or_else(refuse)?;
                    rules.push(Rule::new(name, *which, *how, threshold)?);
                }
                _ => return Err(refuse()),
            }
        }
        Ok(rules)
    }

    pub(crate) fn matches_run(&self, run: &Subject<'_>) -> bool {
        self.0.holds(&|field| field.value(run))
    }
}
