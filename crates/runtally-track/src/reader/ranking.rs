use crate::{Reduction, Summary};

/// An order of runs by one figure of one metric, for [`RunReader::ranked`](crate::RunReader::ranked).
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Ranking {
    metric: String,
    reduction: Reduction,
    descending: bool,
    start: Option<f64>,
}

impl Ranking {
    /// By the last, least or greatest value of `metric`, with the smallest such figure first.
    pub fn by(metric: impl Into<String>, reduction: Reduction) -> Self {
        Self { metric: metric.into(), reduction, descending: false, start: None }
    }

    /// The largest figure first.
    pub fn descending(self) -> Self {
        Self { descending: true, ..self }
    }

    /// Leaves out the runs that come before `figure`. Those that have exactly that figure stay.
    pub fn starting_at(self, figure: f64) -> Self {
        Self { start: Some(figure), ..self }
    }

    pub(super) fn metric(&self) -> &str {
        &self.metric
    }

    /// A number that ascends in this order, if a run with this summary has a place in it.
    pub(super) fn key(&self, summary: &Summary) -> Option<f64> {
        let directed = |figure: f64| if self.descending { -figure } else { figure };
        let key = directed(match self.reduction {
            Reduction::Last => summary.last,
            Reduction::Min => summary.min,
            Reduction::Max => summary.max,
        });
        let is_passed = self.start.is_some_and(|start| key < directed(start));
        (key.is_finite() && !is_passed).then_some(key)
    }
}
