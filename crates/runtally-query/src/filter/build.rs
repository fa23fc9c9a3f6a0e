//! Filters from values instead of text, so that nothing has to be quoted.

use runtally_canon::{Comparison, Reduction, Value};

use super::field::{Attribute, Kind};
use super::{Condition, Datum, Field, Filter, Test};

impl Field {
    /// A run's id.
    pub const ID: Self = Self(Kind::Attribute(Attribute::Id));
    /// Its name.
    pub const NAME: Self = Self(Kind::Attribute(Attribute::Name));
    /// Its project.
    pub const PROJECT: Self = Self(Kind::Attribute(Attribute::Project));
    /// When it was created, in milliseconds.
    pub const CREATED: Self = Self(Kind::Attribute(Attribute::Created));

    /// A parameter.
    pub fn param(key: impl Into<String>) -> Self {
        Self(Kind::Param(key.into()))
    }

    /// A tag.
    pub fn tag(key: impl Into<String>) -> Self {
        Self(Kind::Tag(key.into()))
    }

    /// The value of a metric.
    pub fn value_of(metric: impl Into<String>) -> Self {
        Self(Kind::Metric(metric.into(), Reduction::Value))
    }

    /// The last value of a metric's curve.
    pub fn last_of(metric: impl Into<String>) -> Self {
        Self(Kind::Metric(metric.into(), Reduction::Last))
    }

    /// The runs in which it compares so with `value`. None does with null.
    pub fn is(self, comparison: Comparison, value: impl Into<Value>) -> Filter {
        match literal(&value.into()) {
            Some(literal) => Filter(Condition::Test(self, Test::Compare(comparison, literal))),
            None => Filter::any([]),
        }
    }

    /// The runs in which it equals one of `values`.
    pub fn is_in(self, values: impl IntoIterator<Item: Into<Value>>) -> Filter {
        let list = values.into_iter().filter_map(|value| literal(&value.into())).collect();
        Filter(Condition::Test(self, Test::In { list, negated: false }))
    }

    /// The runs in which it [fits](crate::fits_pattern) `pattern`.
    pub fn is_like(self, pattern: &str, ignores_case: bool) -> Filter {
        let pattern = if ignores_case { &pattern.to_lowercase() } else { pattern };
        let like = Test::Like { pattern: pattern.chars().collect(), ignores_case, negated: false };
        Filter(Condition::Test(self, like))
    }

    /// The runs that lack it.
    pub fn is_missing(self) -> Filter {
        Filter(Condition::Missing(self))
    }
}

fn literal(value: &Value) -> Option<Datum<'static>> {
    Datum::of(value).map(Datum::into_owned)
}

impl Filter {
    /// The runs that match every one of `filters`.
    pub fn all(filters: impl IntoIterator<Item = Self>) -> Self {
        Self(Condition::All(filters.into_iter().map(|filter| filter.0).collect()))
    }

    /// The runs that match at least one of `filters`.
    pub fn any(filters: impl IntoIterator<Item = Self>) -> Self {
        Self(Condition::Any(filters.into_iter().map(|filter| filter.0).collect()))
    }
}

impl std::ops::Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self(Condition::Not(self.0.into()))
    }
}
