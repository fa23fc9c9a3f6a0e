//! Noticing that a job logs steps again without having gone back to one.

use std::collections::HashMap;

use runtally_store::boxed;

use crate::metric::Wanted;
use crate::model::row::Extent;
use crate::{Result, Run, Series, Summary, Visibility};

/// How far a run's metrics had got when a writer came, to be held against what it logs.
#[derive(Debug, Clone, Default)]
pub struct Redoing {
    /// Emptied once there is a warning.
    in_the_run: HashMap<String, u64>,
    /// Emptied once it needs a segment.
    in_the_segment: HashMap<String, u64>,
    greatest: Option<u64>,
    warning: Option<String>,
    needs_a_segment: bool,
}

impl Run {
    /// For a writer that is about to log to this run.
    #[boxed]
    pub async fn redoing(&self) -> Result<Redoing> {
        let row = self.info().await?.0;
        let last_steps = |all: Vec<(Series, Summary)>| -> HashMap<_, _> {
            all.into_iter().map(|(series, it)| (series.name().into(), it.last_step)).collect()
        };
        let mut joined = self.tracker().joined(&row, Visibility::Shown);
        let in_the_run = last_steps(joined.summaries(&Wanted::All).await?);
        let in_the_segment = if row.is_plain() {
            in_the_run.clone()
        } else {
            joined.extents.retain(|Extent { slot, .. }| *slot == row.last().slot);
            last_steps(joined.summaries(&Wanted::All).await?)
        };
        let greatest = in_the_run.values().copied().max();
        Ok(Redoing { in_the_run, in_the_segment, greatest, ..Redoing::default() })
    }

    /// Whether this handle has resumed its run as a [rank](crate::Resume::as_rank) of a job.
    pub fn is_a_rank(&self) -> bool {
        self.0.is_a_rank.load(std::sync::atomic::Ordering::Relaxed)
    }
}

impl Redoing {
    /// Takes note of a point.
    #[inline]
    pub fn note(&mut self, metric: &str, step: u64) {
        if self.greatest.is_none_or(|greatest| step > greatest) {
            return;
        }
        if self.in_the_segment.get(metric).is_some_and(|last| step <= *last) {
            (self.in_the_segment, self.needs_a_segment) = (HashMap::new(), true);
        }
        if let Some(last) = self.in_the_run.get(metric).filter(|last| step < **last) {
            self.warning = Some(format!(
                "{metric} is logged at step {step}, but the run has it up to step {last}. Those \
                 points stay, and give its last value; resume from a step to hide them"
            ));
            self.in_the_run = HashMap::new();
        }
    }

    /// Once, what to tell a person whose job has logged below a metric's last step.
    pub fn take_warning(&mut self) -> Option<String> {
        self.warning.take()
    }

    /// Once, true if a step of the open segment is being redone. A seal does not say which of two
    /// values in one segment came last, so a job [supersedes](Run::supersede) it before it stores them.
    pub fn take_need_of_a_segment(&mut self) -> bool {
        std::mem::take(&mut self.needs_a_segment)
    }
}
