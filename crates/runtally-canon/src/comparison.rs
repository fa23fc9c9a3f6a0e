//! The parts of a condition that filters and gates share. A gate's transcript commits to their names.

use serde::{Deserialize, Serialize};

/// Which of a metric's steps decides.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reduction {
    /// The one that gives the metric its value, as in `metrics.NAME`.
    #[serde(rename = "last")]
    Value,
    /// The greatest step.
    #[serde(rename = "end")]
    Last,
    /// The first step that has the least value.
    Min,
    /// The first step that has the greatest value.
    Max,
}

impl Reduction {
    /// `metric` as a filter or a rule names this figure of it.
    pub fn of(self, metric: &str) -> String {
        match self {
            Self::Value => format!("metrics.{metric}"),
            Self::Last => format!("last(metrics.{metric})"),
            Self::Min => format!("min(metrics.{metric})"),
            Self::Max => format!("max(metrics.{metric})"),
        }
    }
}

/// How a value must stand to a threshold.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Comparison {
    /// `=`
    Equal,
    /// `!=`
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `>`
    Greater,
    /// `>=`
    AtLeast,
}

impl Comparison {
    /// Whether it holds for a value that stands in this `order` to the threshold. What counts as
    /// equal is the caller's to decide, so no tolerance applies here.
    ///
    /// ```
    /// use runtally_canon::Comparison;
    ///
    /// assert!(Comparison::AtMost.admits(3.cmp(&3)));
    /// assert!(!Comparison::Less.admits("b".cmp("a")));
    /// ```
    pub fn admits(self, order: std::cmp::Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
        }
    }

    /// How a filter writes it.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Greater => ">",
            Self::AtLeast => ">=",
        }
    }
}
