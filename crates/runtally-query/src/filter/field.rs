use std::fmt;
use std::str::FromStr;

use runtally_store::Timestamp;
use runtally_track::{Facet, Reduction, RunInfo, Summaries};
use serde::{Deserialize, Serialize};

use super::{Datum, Parser};
use crate::{Error, Result};

/// MLflow's tag for a run's name, which stands for ours where it is not set.
pub(super) const RUN_NAME_TAG: &str = "mlflow.runName";

/// Something about a run that can be filtered on or sorted by, such as `params.lr`,
/// `min(metrics.loss)` or `start_time`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Field(pub(super) Kind);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Metric(String, Reduction),
    Param(String),
    Tag(String),
    Attribute(Attribute),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Attribute {
    Id,
    Name,
    Project,
    Status,
    Created,
    Started,
    Ended,
}

/// The first name of each is the one shown.
pub(super) const ATTRIBUTES: [(&str, Attribute); 10] = [
    ("run_id", Attribute::Id),
    ("run_name", Attribute::Name),
    ("project", Attribute::Project),
    ("status", Attribute::Status),
    ("created", Attribute::Created),
    ("start_time", Attribute::Started),
    ("end_time", Attribute::Ended),
    ("id", Attribute::Id),
    ("name", Attribute::Name),
    ("created_at", Attribute::Created),
];

/// A run, with the summaries of the metrics that a search looks at.
pub(crate) struct Subject<'a> {
    pub(crate) run: &'a RunInfo,
    pub(crate) metrics: &'a Summaries,
}

impl Field {
    /// The metric's name, if this is about a metric.
    pub fn metric(&self) -> Option<&str> {
        if let Kind::Metric(name, _) = &self.0 { Some(name) } else { None }
    }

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

impl FromStr for Field {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Parser::whole(text, Parser::field)
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Metric(name, reduction) => f.write_str(&reduction.of(name)),
            Kind::Param(key) => write!(f, "params.{key}"),
            Kind::Tag(key) => write!(f, "tags.{key}"),
            Kind::Attribute(attribute) => f.write_str(
                ATTRIBUTES
                    .iter()
                    .find(|(_, known)| known == attribute)
                    .map_or("", |(name, _)| name),
            ),
        }
    }
}
