use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use runtally_store::KeyPart;
use serde::{Deserialize, Serialize};

use crate::{Error, ErrorKind, Result};

/// How the producer arrived at a series' values. It is a label: nothing is computed from it.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Aggregation {
    /// Single observations.
    #[default]
    Raw,
    /// Sums.
    Sum,
    /// Means.
    Mean,
    /// Minima.
    Min,
    /// Maxima.
    Max,
    /// The quantile at this probability, which is above 0 and at most 1.
    Quantile(f64),
}

impl Aggregation {
    /// Reads the contract's `aggregation` and `quantile_p`.
    pub fn from_parts(label: &str, quantile: Option<f64>) -> Result<Self> {
        let all = [Self::Raw, Self::Sum, Self::Mean, Self::Min, Self::Max];
        let found = match quantile {
            Some(p) => (label == "quantile").then_some(Self::Quantile(p)),
            None => all.into_iter().find(|known| known.label() == label),
        };
        found.ok_or_else(|| {
            invalid("an aggregation is raw, sum, mean, min, max, or quantile with its probability")
        })
    }

    /// The contract's `aggregation`.
    pub fn label(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Sum => "sum",
            Self::Mean => "mean",
            Self::Min => "min",
            Self::Max => "max",
            Self::Quantile(_) => "quantile",
        }
    }

    /// The contract's `quantile_p`.
    pub fn quantile(self) -> Option<f64> {
        match self {
            Self::Quantile(p) => Some(p),
            _ => None,
        }
    }

    /// One number for each aggregation: the top bit is free, since a probability is positive.
    fn rank(self) -> u64 {
        match self {
            Self::Raw => 0,
            Self::Sum => 1,
            Self::Mean => 2,
            Self::Min => 3,
            Self::Max => 4,
            Self::Quantile(p) => 1 << 63 | p.to_bits(),
        }
    }
}

impl PartialEq for Aggregation {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Aggregation {}

impl PartialOrd for Aggregation {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Aggregation {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}

impl Hash for Aggregation {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.rank().hash(state);
    }
}

impl KeyPart for Aggregation {
    fn append_to(&self, key: &mut Vec<u8>) {
        self.rank().append_to(key);
    }
}

/// A metric's name with its [`Aggregation`]. It displays as `loss`, `loss (mean)` or
/// `latency (quantile 0.99)`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "(String, Aggregation)", try_from = "(String, Aggregation)")]
pub struct Series {
    name: Arc<str>,
    aggregation: Aggregation,
}

/// No name in MLflow can have brackets, so none of its metrics is taken for a companion.
const COMPANION: &str = " (negative steps)";

impl Series {
    /// The name of the series that has the points of `name` at steps below zero, each at its
    /// distance from zero. Steps are unsigned here, but some tools log -1 for "before training".
    pub fn companion_name(name: &str) -> String {
        format!("{name}{COMPANION}")
    }

    /// Whether `name` is [a companion's](Self::companion_name).
    pub fn is_companion_name(name: &str) -> bool {
        name.ends_with(COMPANION)
    }

    /// The longest name or window id, in bytes.
    pub const MAX_NAME_BYTES: usize = 1024;

    /// The raw series called `name`, which is any text without control characters.
    pub fn new(name: &str) -> Result<Self> {
        Self::aggregated(name, Aggregation::Raw)
    }

    /// The series called `name` with this label.
    pub fn aggregated(name: &str, aggregation: Aggregation) -> Result<Self> {
        Self::check_name(name)?;
        if let Some(p) = aggregation.quantile().filter(|&p| !(p > 0.0 && p <= 1.0)) {
            return Err(invalid(format!("a quantile is above 0 and at most 1, not {p}")));
        }
        Ok(Self { name: name.into(), aggregation })
    }

    /// Fails unless `name` can be a metric's.
    pub fn check_name(name: &str) -> Result<()> {
        if !(1..=Self::MAX_NAME_BYTES).contains(&name.len()) {
            let (limit, len) = (Self::MAX_NAME_BYTES, name.len());
            return Err(invalid(format!("a metric's name has 1 to {limit} bytes, not {len}")));
        }
        if name.contains(char::is_control) {
            return Err(invalid(format!("the metric name {name:?} has a control character")));
        }
        Ok(())
    }

    /// The metric's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The label.
    pub fn aggregation(&self) -> Aggregation {
        self.aggregation
    }
}

impl From<Series> for (String, Aggregation) {
    fn from(series: Series) -> Self {
        (series.name().into(), series.aggregation)
    }
}

impl TryFrom<(String, Aggregation)> for Series {
    type Error = Error;

    fn try_from((name, aggregation): (String, Aggregation)) -> Result<Self> {
        Self::aggregated(&name, aggregation)
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.aggregation {
            Aggregation::Raw => f.write_str(&self.name),
            Aggregation::Quantile(p) => write!(f, "{} (quantile {p})", self.name),
            other => write!(f, "{} ({})", self.name, other.label()),
        }
    }
}

pub(crate) fn invalid(message: impl fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidMetric, message)
}
