use std::fmt;
use std::str::FromStr;

use runtally_canon::{Map, Value};
use runtally_store::Timestamp;
use runtally_track::{Ranking, RunInfo, Summaries};

use super::{Datum, Parser};
use crate::{Error, Result};

/// Something about a run that can be filtered on or sorted by, such as `params.lr`,
/// `min(metrics.loss)` or `start_time`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Field(pub(super) Kind);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Kind {
    Metric(String, Reduction),
    Param(String),
    Tag(String),
    Attribute(Attribute),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reduction {
    Last,
    Min,
    Max,
}

impl From<Reduction> for runtally_track::Reduction {
    fn from(reduction: Reduction) -> Self {
        match reduction {
            Reduction::Last => Self::Last,
            Reduction::Min => Self::Min,
            Reduction::Max => Self::Max,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
    pub(crate) const CREATED: Self = Self(Kind::Attribute(Attribute::Created));

    /// The metric's name, if this is about a metric.
    pub fn metric(&self) -> Option<&str> {
        if let Kind::Metric(name, _) = &self.0 { Some(name) } else { None }
    }

    /// The order of runs by this field, if it is about a metric.
    pub(crate) fn ranking(&self) -> Option<Ranking> {
        let Kind::Metric(name, reduction) = &self.0 else { return None };
        Some(Ranking::by(name, (*reduction).into()))
    }

    /// The value of a field that is about one of `metrics`.
    pub(crate) fn metric_value(&self, metrics: &Summaries) -> Option<f64> {
        let Kind::Metric(name, reduction) = &self.0 else { return None };
        let summary = metrics.get(name)?;
        Some(match reduction {
            Reduction::Last => summary.last,
            Reduction::Min => summary.min,
            Reduction::Max => summary.max,
        })
    }

    pub(crate) fn value<'a>(&self, Subject { run, metrics }: &Subject<'a>) -> Option<Datum<'a>> {
        let text = |text: &'a str| Datum::Text(text.into());
        let time = |time: Timestamp| Datum::Integer(time.as_millis().into());
        let manifest = run.manifest();
        match &self.0 {
            Kind::Metric(..) => self.metric_value(metrics).map(Datum::Float),
            Kind::Param(key) => Datum::of(lookup(manifest.params(), key)?),
            Kind::Tag(key) => match lookup(manifest.tags(), key) {
                None if key == "mlflow.runName" => manifest.name().map(text),
                tag => Datum::of(tag?),
            },
            Kind::Attribute(Attribute::Id) => Some(text(run.id().as_str())),
            Kind::Attribute(Attribute::Name) => manifest.name().map(text),
            Kind::Attribute(Attribute::Project) => manifest.project().map(text),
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
}

/// The entry under `key`, or else the one that its dots lead to through nested maps.
pub(crate) fn lookup<'a>(map: &'a Map, key: &str) -> Option<&'a Value> {
    map.get(key).or_else(|| {
        key.match_indices('.')
            .find_map(|(dot, _)| lookup(map.get(&key[..dot])?.as_map()?, &key[dot + 1..]))
    })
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
            Kind::Metric(name, Reduction::Last) => write!(f, "metrics.{name}"),
            Kind::Metric(name, Reduction::Min) => write!(f, "min(metrics.{name})"),
            Kind::Metric(name, Reduction::Max) => write!(f, "max(metrics.{name})"),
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
