//! Which step a call logs at.

/// Where [`Recorder::log`](crate::Recorder::log) puts its values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Step {
    given: Option<u64>,
    commits: bool,
}

impl Step {
    /// At the current step, which then advances by one.
    pub fn next() -> Self {
        Self { given: None, commits: true }
    }

    /// At `step`, which becomes the current one unless that is further on.
    pub fn at(step: u64) -> Self {
        Self { given: Some(step), commits: false }
    }

    /// Whether the step is complete, so that the current one moves past it.
    pub fn committing(self, commits: bool) -> Self {
        Self { commits, ..self }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Steps {
    pub(crate) current: u64,
    /// The highest that has been logged at.
    pub(crate) reached: u64,
}

impl Steps {
    pub(crate) fn starting_at(current: u64) -> Self {
        Self { current, reached: current.saturating_sub(1) }
    }

    pub(crate) fn take(&mut self, Step { given, commits }: Step) -> u64 {
        let step = given.unwrap_or(self.current);
        self.current = self.current.max(step.saturating_add(commits.into()));
        self.reached = self.reached.max(step);
        step
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_given_step_stays_open_and_an_earlier_one_moves_nothing() {
        let calls = [
            (Step::next(), 0),
            (Step::next().committing(false), 1),
            (Step::next(), 1),
            (Step::at(10), 10),
            (Step::next(), 10),
            (Step::at(3).committing(true), 3),
            (Step::next(), 11),
            (Step::at(20).committing(true), 20),
            (Step::next(), 21),
        ];
        let mut steps = Steps::default();
        assert_eq!(calls.map(|(call, _)| steps.take(call)), calls.map(|(_, step)| step));
    }
}
