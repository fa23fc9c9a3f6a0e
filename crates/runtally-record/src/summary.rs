//! The one number that stands for each metric.

use std::collections::{BTreeMap, HashMap, HashSet};

use runtally_track::SeriesSummary;

use crate::is_a_system_metric;

/// A number that is to stand for a metric which has a curve goes beside it, under this prefix.
const BESIDE: &str = "summary/";

/// Each metric's last value, or the one that [was set](crate::Recorder::summarize) for it.
pub fn summary_of(series: &[SeriesSummary]) -> BTreeMap<String, f64> {
    Latest::of(series).summary()
}

#[derive(Debug, Default)]
pub(crate) struct Latest {
    values: HashMap<String, f64>,
    /// The metrics that only hold a summary, and so have no curve to spoil.
    only_set: HashSet<String>,
    /// Of the names whose last value is a text.
    pub(crate) texts: BTreeMap<String, String>,
}

impl Latest {
    pub(crate) fn of(series: &[SeriesSummary]) -> Self {
        let values = series.iter().map(|it| (it.series.to_string(), it.summary.last)).collect();
        Self { values, ..Self::default() }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.values.contains_key(name)
    }

    pub(crate) fn logged(&mut self, name: String, value: f64) {
        if !self.only_set.is_empty() {
            self.only_set.remove(&name);
        }
        self.texts.remove(&name);
        self.values.insert(name, value);
    }

    /// The metric that holds the summary of `name`.
    pub(crate) fn holder(&self, name: &str) -> String {
        let has_a_curve = self.has(name) && !self.only_set.contains(name);
        if has_a_curve { format!("{BESIDE}{name}") } else { name.into() }
    }

    pub(crate) fn set(&mut self, holder: String, value: f64) {
        self.texts.remove(holder.strip_prefix(BESIDE).unwrap_or(&holder));
        self.only_set.insert(holder.clone());
        self.values.insert(holder, value);
    }

    pub(crate) fn summary(&self) -> BTreeMap<String, f64> {
        let stands_in = |name: &str| name.strip_prefix(BESIDE).is_some_and(|it| self.has(it));
        let own = self.values.iter().filter(|(it, _)| !is_a_system_metric(it) && !stands_in(it));
        let shown = |(name, last): (&String, &f64)| {
            (name.clone(), *self.values.get(&format!("{BESIDE}{name}")).unwrap_or(last))
        };
        own.map(shown).collect()
    }
}
