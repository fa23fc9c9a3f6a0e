use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::{Points, Series};

/// A series in a few numbers. They agree with its [curve](Points::curve), so a value that was
/// replaced or hidden is neither its least nor its greatest.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Summary {
    /// The number of distinct records, replaced ones included.
    pub count: u64,
    /// How many points of the curve are NaN or infinite.
    pub non_finite: u64,
    /// The least finite value; NaN if there is none.
    #[cfg_attr(feature = "schema", schemars(with = "runtally_canon::Value"))]
    pub min: f64,
    /// The greatest finite value; NaN if there is none.
    #[cfg_attr(feature = "schema", schemars(with = "runtally_canon::Value"))]
    pub max: f64,
    /// The least step.
    pub first_step: u64,
    /// The greatest step.
    pub last_step: u64,
    /// The value at the end of the curve.
    #[cfg_attr(feature = "schema", schemars(with = "runtally_canon::Value"))]
    pub last: f64,
}

/// A series with its [`Summary`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SeriesSummary {
    /// The series.
    pub series: Series,
    /// Its summary.
    pub summary: Summary,
    /// What `metrics.NAME` means: the last value, unless the run has [another rule](crate::SummaryRules).
    pub value: Option<f64>,
}

impl Summary {
    pub(crate) const EMPTY: Self = Self {
        count: 0,
        non_finite: 0,
        min: f64::NAN,
        max: f64::NAN,
        first_step: u64::MAX,
        last_step: 0,
        last: f64::NAN,
    };

    /// The summary of `points`, each counted as a record of its own.
    pub fn of(points: &Points) -> Self {
        let each = points.steps.iter().zip(&points.values);
        each.fold(Self::EMPTY, |all, (step, value)| all.with(*step, *value))
    }

    /// The summary of its points and one more, which is counted as a record of its own.
    #[must_use]
    #[inline]
    pub fn with(self, step: u64, value: f64) -> Self {
        let finite = if value.is_finite() { value } else { f64::NAN };
        self.then(Self {
            count: 1,
            non_finite: u64::from(!value.is_finite()),
            min: finite,
            max: finite,
            first_step: step,
            last_step: step,
            last: value,
        })
    }

    /// The summary of these points and then the `later` ones, which are not empty.
    #[inline]
    pub(crate) fn then(self, later: Self) -> Self {
        // `f64::min` may return either zero, and a summary must not depend on the order of writes.
        let pick = |a: f64, b: f64, wanted| {
            if a.is_nan() || (!b.is_nan() && b.total_cmp(&a) == wanted) { b } else { a }
        };
        Self {
            count: self.count + later.count,
            non_finite: self.non_finite + later.non_finite,
            min: pick(self.min, later.min, std::cmp::Ordering::Less),
            max: pick(self.max, later.max, std::cmp::Ordering::Greater),
            first_step: self.first_step.min(later.first_step),
            last_step: self.last_step.max(later.last_step),
            last: if later.last_step >= self.last_step { later.last } else { self.last },
        }
    }

    pub(super) fn steps(&self) -> RangeInclusive<u64> {
        self.first_step..=self.last_step
    }
}

/// NaN equals NaN here.
impl PartialEq for Summary {
    fn eq(&self, other: &Self) -> bool {
        let fields = |of: &Self| {
            let values = [of.min, of.max, of.last].map(runtally_canon::cbor::float_bits);
            (of.count, of.non_finite, of.steps(), values)
        };
        fields(self) == fields(other)
    }
}

/// A [`Summary`] without its fields' names, for rows that hold many.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct CompactSummary(u64, u64, f64, f64, u64, u64, f64);

impl From<Summary> for CompactSummary {
    fn from(it: Summary) -> Self {
        Self(it.count, it.non_finite, it.min, it.max, it.first_step, it.last_step, it.last)
    }
}

impl From<CompactSummary> for Summary {
    fn from(compact: CompactSummary) -> Self {
        let CompactSummary(count, non_finite, min, max, first_step, last_step, last) = compact;
        Self { count, non_finite, min, max, first_step, last_step, last }
    }
}

impl PartialEq for CompactSummary {
    fn eq(&self, other: &Self) -> bool {
        Summary::from(*self) == Summary::from(*other)
    }
}
