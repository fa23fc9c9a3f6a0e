//! Which number stands for a metric in a run. Nothing here touches a store.

use std::collections::BTreeMap;

use runtally_canon::Value;
use serde::{Deserialize, Serialize};

use crate::model::row::RunRow;
use crate::{Amendment, Change, Event, RunInfo, Series, Summary};

const HOLDER_PREFIX: &str = "summary/";

/// A number that is taken from a metric's [curve](crate::Points::curve).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Statistic {
    /// Its last value.
    #[default]
    Last,
    /// Its first value.
    First,
    /// Its least finite value.
    Min,
    /// Its greatest finite value.
    Max,
    /// The mean of its values.
    Mean,
    /// None, so that the metric has no value.
    None,
}

/// What a job has done to a metric's summary by hand.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HandSet {
    /// Nothing that still stands.
    Unset,
    /// It has set this number, as a point of the metric's [holder](SummaryRules::holder). One
    /// that is set at a later step needs only its point.
    Number(Value),
    /// It has set something else, which is also the run's tag of that name.
    Other(Value),
    /// It has removed the summary.
    Removed,
}

/// Where a metric's value comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ValueSource {
    /// Its own curve.
    Curve(Statistic),
    /// The last point of its [holder](SummaryRules::holder).
    Holder,
}

/// What `metrics.NAME` means in one run, for every filter, sort, table and gate.
///
/// It is what was [set by hand](Amendment::SetSummary), until the metric is logged at a later step.
/// Otherwise it is the statistic that was [chosen](Amendment::ChooseSummary), or else the last value.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SummaryRules {
    /// By name, or by the start of names and a `*`.
    chosen: BTreeMap<String, Statistic>,
    /// With the step that the job had reached.
    by_hand: BTreeMap<String, (u64, HandSet)>,
    /// Before format 3, a job wrote to a holder without saying so.
    #[serde(skip)]
    may_have_unnamed_holders: bool,
}

impl SummaryRules {
    /// The name of the series that has the numbers which were set by hand for `metric`.
    pub fn holder(metric: &str) -> String {
        format!("{HOLDER_PREFIX}{metric}")
    }

    /// The metric whose summary the series `name` holds, if it is no metric of its own.
    pub fn held_by<'a>(&self, name: &'a str) -> Option<&'a str> {
        let metric = name.strip_prefix(HOLDER_PREFIX)?;
        let is_claimed = self.by_hand.contains_key(metric) || self.may_have_unnamed_holders;
        (is_claimed && !self.by_hand.contains_key(name)).then_some(metric)
    }

    /// The holder that stands in for `metric` for as long as that has no points of its own.
    pub(crate) fn stand_in(&self, metric: &str) -> Option<Series> {
        let holder = Self::holder(metric);
        let is_claimed = self.by_hand.contains_key(metric) && !self.by_hand.contains_key(&holder);
        Series::new(&holder).ok().filter(|_| is_claimed)
    }

    /// Gives each holder among `all` that [stands in](Self::stand_in) for a metric that metric's name.
    /// `all` is in the order of its series, before and after.
    pub(crate) fn rename_stand_ins<T>(&self, all: &mut [(Series, T)]) {
        let place = |all: &[(Series, T)], name: &str| {
            all.binary_search_by_key(&name, |(series, _)| series.name()).ok()
        };
        let lone = self.by_hand.keys().filter(|metric| place(all, metric).is_none());
        let renamed: Vec<_> = lone
            .filter_map(|it| Some((place(all, self.stand_in(it)?.name())?, Series::new(it).ok()?)))
            .collect();
        for (place, series) in renamed {
            all[place].0 = series;
        }
        all.sort_by(|a, b| a.0.cmp(&b.0));
    }

    /// The statistic that was chosen for `metric`. Of several patterns, the longest counts.
    pub fn statistic(&self, metric: &str) -> Statistic {
        let fits = |(pattern, _): &(&String, _)| {
            pattern.strip_suffix('*').is_some_and(|start| metric.starts_with(start))
        };
        let by_pattern = || self.chosen.iter().filter(fits).max_by_key(|(it, _)| it.len());
        self.chosen.get(metric).or_else(|| Some(by_pattern()?.1)).copied().unwrap_or_default()
    }

    /// What was last done to the summary of `metric` by hand.
    pub fn hand_set(&self, metric: &str) -> Option<&HandSet> {
        self.by_hand.get(metric).map(|(_, what)| what)
    }

    /// The summaries that were set to something other than a number.
    pub fn others(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.by_hand.iter().filter_map(|(name, (_, what))| match what {
            HandSet::Other(value) => Some((name.as_str(), value)),
            _ => None,
        })
    }

    /// Whether the value of `metric` can come from its holder.
    pub fn may_use_holder(&self, metric: &str) -> bool {
        match self.hand_set(metric) {
            Some(what) => matches!(what, HandSet::Number(_)),
            None => self.may_have_unnamed_holders && self.held_by(&Self::holder(metric)).is_some(),
        }
    }

    /// Where the value of `metric` comes from, given the summaries of it and of its holder.
    pub fn source(&self, metric: &str, own: &Summary, holder: Option<&Summary>) -> ValueSource {
        let stands = |step: u64| step >= own.last_step;
        match self.by_hand.get(metric) {
            Some((step, HandSet::Other(_) | HandSet::Removed)) if stands(*step) => {
                ValueSource::Curve(Statistic::None)
            }
            _ if holder.is_some_and(|it| stands(it.last_step)) && self.may_use_holder(metric) => {
                ValueSource::Holder
            }
            _ => ValueSource::Curve(self.statistic(metric)),
        }
    }

    /// The result is false if `amendment` is about something else, or changes nothing.
    pub fn apply(&mut self, amendment: &Amendment) -> bool {
        match amendment {
            Amendment::ChooseSummary(pattern, statistic) => {
                self.chosen.insert(pattern.clone(), *statistic) != Some(*statistic)
            }
            Amendment::SetSummary(metric, step, what) => {
                let entry = (*step, what.clone());
                self.by_hand.insert(metric.clone(), entry.clone()) != Some(entry)
            }
            _ => false,
        }
    }

    /// Of the numbers that were set for `metric` at `step`, the last, if that was stated.
    pub(crate) fn last_set_at(&self, metric: &str, step: u64) -> Option<f64> {
        match self.by_hand.get(metric)? {
            (at, HandSet::Number(number)) if *at == step => number.as_f64(),
            _ => None,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.chosen.is_empty() && self.by_hand.is_empty()
    }

    /// The amendments that give another run these rules.
    pub(crate) fn amendments(&self) -> Vec<Amendment> {
        let chosen =
            self.chosen.iter().map(|(name, it)| Amendment::ChooseSummary(name.clone(), *it));
        chosen.chain(self.by_hand.iter().map(setting)).collect()
    }

    pub(crate) fn has_any_beyond(&self, step: u64) -> bool {
        self.by_hand.values().any(|(at, _)| *at > step)
    }

    /// The amendments that take back what was done by hand beyond `step`, in a run with `history`.
    pub(crate) fn undoing_beyond(&self, step: u64, history: &[Event]) -> Vec<Amendment> {
        let late = self.by_hand.iter().filter(|(_, (at, _))| *at > step);
        let mut then: BTreeMap<_, _> = late.map(|(name, _)| (name, (0, HandSet::Unset))).collect();
        for event in history {
            if let Change::Amend(Amendment::SetSummary(metric, at, what)) = &event.change
                && let Some(entry) = then.get_mut(metric).filter(|_| *at <= step)
            {
                *entry = (*at, what.clone());
            }
        }
        then.iter().map(|(name, entry)| setting((name, entry))).collect()
    }
}

fn setting((metric, (step, what)): (&String, &(u64, HandSet))) -> Amendment {
    Amendment::SetSummary(metric.clone(), *step, what.clone())
}

impl RunRow {
    pub(crate) fn summary_rules(&self) -> SummaryRules {
        let stated = self.labels.as_ref().map(|it| it.summary.clone()).unwrap_or_default();
        let is_a_job = self.first.manifest.as_map().contains_key("command");
        SummaryRules { may_have_unnamed_holders: is_a_job, ..stated }
    }
}

impl RunInfo {
    /// What `metrics.NAME` means in it.
    pub fn summary_rules(&self) -> SummaryRules {
        self.0.summary_rules()
    }
}
