use std::fmt;
use std::str::FromStr;

use runtally_canon::Reduction;
use serde::{Deserialize, Serialize};

use super::Parser;
use crate::{Error, Result};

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

/// The parts of a [`Field`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Path<'a> {
    /// `metrics.NAME`, or a reduction of it such as `min(metrics.NAME)`.
    Metric(&'a str, Reduction),
    /// `params.KEY`.
    Param(&'a str),
    /// `tags.KEY`.
    Tag(&'a str),
    /// `run_id`, `run_name`, `project` or `status`, or in milliseconds `created`, `start_time` or `end_time`.
    Attribute(&'static str),
}

impl Field {
    /// The metric's name, if this is about a metric.
    pub fn metric(&self) -> Option<&str> {
        if let Kind::Metric(name, _) = &self.0 { Some(name) } else { None }
    }

    /// What it asks of a [`Record`](crate::Record).
    pub fn path(&self) -> Path<'_> {
        match &self.0 {
            Kind::Metric(name, reduction) => Path::Metric(name, *reduction),
            Kind::Param(key) => Path::Param(key),
            Kind::Tag(key) => Path::Tag(key),
            Kind::Attribute(attribute) => {
                let named = ATTRIBUTES.iter().find(|(_, known)| known == attribute);
                Path::Attribute(named.map_or("", |(name, _)| name))
            }
        }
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
        match self.path() {
            Path::Metric(name, reduction) => f.write_str(&reduction.of(name)),
            Path::Param(key) => write!(f, "params.{key}"),
            Path::Tag(key) => write!(f, "tags.{key}"),
            Path::Attribute(name) => f.write_str(name),
        }
    }
}
