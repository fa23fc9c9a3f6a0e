//! A rule, and what it makes of a series. Nothing here touches a store.

use std::fmt;

use runtally_canon::{Comparison, Reduction, Value, json};
use serde::{Deserialize, Serialize};

use crate::{EPS_EQ, Error, Result, Series, are_equal};

/// Why a rule passed or failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GateReason {
    /// Every value at the deciding step meets the threshold.
    Satisfied,
    /// One does not.
    ThresholdNotMet,
    /// One is NaN or infinite.
    NonFiniteValue,
    /// The run has no such metric.
    MetricMissing,
    /// The run ended as failed.
    RunFailed,
    /// The run ended as failed, and the gate was told to take any status.
    AnyStatus,
}

/// The `rule_version` of a record, which says which values decide and when two are equal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Version {
    /// Within [`EPS_EQ`].
    #[default]
    Absolute = 1,
    /// As [`are_equal`] says.
    Relative = 2,
    /// Also, only the curve can decide, and the run says what `metrics.NAME` means.
    Curve = 3,
}

/// A threshold on one metric. It displays as its id, such as `min(metrics.loss) < 0.3`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    metric: String,
    pub(super) reduction: Reduction,
    comparison: Comparison,
    threshold: f64,
}

impl Rule {
    /// The rule that `metric`, at the step that `reduction` picks, stands so to `threshold`.
    pub fn new(
        metric: &str,
        reduction: Reduction,
        comparison: Comparison,
        threshold: f64,
    ) -> Result<Self> {
        Series::check_name(metric)?;
        if !threshold.is_finite() {
            let message = format!("a rule's threshold must be finite, not {threshold}");
            return Err(Error::invalid(message));
        }
        Ok(Self { metric: metric.into(), reduction, comparison, threshold })
    }

    /// The metric's name.
    pub fn metric(&self) -> &str {
        &self.metric
    }

    /// Whether the rule would hold if `value` were the one to decide.
    pub fn holds_for(&self, value: f64) -> bool {
        self.judge(&[value], Version::Curve) == GateReason::Satisfied
    }

    pub(super) fn with_reduction(&self, reduction: Reduction) -> Self {
        Self { reduction, ..self.clone() }
    }

    /// The verdict on all the values that decide.
    pub(super) fn judge(&self, values: &[f64], version: Version) -> GateReason {
        let meets = |value: &f64| {
            let is_tie = match version {
                Version::Absolute => (value - self.threshold).abs() <= EPS_EQ,
                Version::Relative | Version::Curve => are_equal(*value, self.threshold),
            };
            let order = value.total_cmp(&self.threshold);
            self.comparison.admits(if is_tie { std::cmp::Ordering::Equal } else { order })
        };
        if values.is_empty() {
            GateReason::MetricMissing
        } else if !values.iter().all(|value| value.is_finite()) {
            GateReason::NonFiniteValue
        } else if values.iter().all(meets) {
            GateReason::Satisfied
        } else {
            GateReason::ThresholdNotMet
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { metric, reduction, comparison, threshold } = self;
        let threshold = json::encode(&Value::Float(*threshold)).unwrap_or_default();
        write!(f, "{} {} {threshold}", reduction.of(metric), comparison.symbol())
    }
}
