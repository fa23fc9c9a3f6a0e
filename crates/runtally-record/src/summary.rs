//! What the job's summary is now, and what has to be stored when it changes that by hand.

use std::collections::{BTreeMap, HashMap};

use runtally_canon::Value;
use runtally_track::{Amendment, HandSet, Points, RunInfo, SeriesSummary, Statistic, Summary};
use runtally_track::{SummaryRules, ValueSource};

use crate::is_a_system_metric;

/// The [value](SummaryRules) of each of the [`logged_metrics`] that has one.
pub fn summary_of(run: &RunInfo, series: &[SeriesSummary]) -> BTreeMap<String, f64> {
    logged(run, series).filter_map(|it| Some((it.series.to_string(), it.value?))).collect()
}

/// The names of a run's `series`, but for the machine's and those that only hold a summary.
pub fn logged_metrics(run: &RunInfo, series: &[SeriesSummary]) -> Vec<String> {
    logged(run, series).map(|it| it.series.to_string()).collect()
}

fn logged<'a>(
    run: &RunInfo,
    series: &'a [SeriesSummary],
) -> impl Iterator<Item = &'a SeriesSummary> {
    let rules = run.summary_rules();
    let exists = |name: &str| series.binary_search_by_key(&name, |it| it.series.name()).is_ok();
    series.iter().filter(move |it| is_in_a_summary(it.series.name(), &rules, exists))
}

fn is_in_a_summary(name: &str, rules: &SummaryRules, exists: impl Fn(&str) -> bool) -> bool {
    !is_a_system_metric(name) && !rules.held_by(name).is_some_and(exists)
}

/// What stands for a key in a job's summary.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Entry {
    /// A metric's last value, or the number that was set.
    Number(f64),
    /// The statistic that was chosen for a metric, its value, and the metric's summary.
    Chosen(Statistic, f64, Summary),
    /// The text that was logged last, or whatever else was set.
    Other(Value),
    /// The list that was logged last, as JSON.
    Json(String),
}

#[derive(Debug)]
struct Metric {
    summary: Summary,
    /// False once a value may have been replaced, which `summary` cannot forget.
    has_its_extremes: bool,
    /// False while it only has numbers that were set.
    has_a_curve: bool,
    /// The last step at which logging has to take back what was set by hand.
    set_up_to: Option<u64>,
}

#[derive(Debug)]
pub(crate) struct Latest {
    metrics: HashMap<String, Metric>,
    rules: SummaryRules,
    /// Of the names whose last logged value is a text or a list.
    others: BTreeMap<String, Entry>,
    /// Those that are yet to be handed to the store.
    pub(crate) amendments: Vec<Amendment>,
}

impl Latest {
    pub(crate) fn of(run: &RunInfo, series: &[SeriesSummary]) -> Self {
        let rules = run.summary_rules();
        let metric = |it: &SeriesSummary| {
            // Its summary may be that of the numbers which were set for it.
            let has_its_extremes = rules.hand_set(it.series.name()).is_none();
            let metric = Metric {
                summary: it.summary,
                has_its_extremes,
                has_a_curve: true,
                set_up_to: None,
            };
            (it.series.to_string(), metric)
        };
        let (metrics, (others, amendments)) =
            (series.iter().map(metric).collect(), Default::default());
        let mut latest = Self { metrics, rules, others, amendments };
        for it in series {
            latest.note_what_is_set(&it.series.to_string());
        }
        latest
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.metrics.contains_key(name)
    }

    pub(crate) fn logged(&mut self, name: &str, step: u64, value: f64) {
        if !self.has(name) {
            if self.rules.held_by(name).is_some() {
                self.amend(Amendment::SetSummary(name.into(), 0, HandSet::Unset));
            }
            self.metrics.insert(name.into(), Metric::new());
            self.note_what_is_set(name);
        }
        self.others.remove(name);
        let Some(metric) = self.metrics.get_mut(name) else { return };
        if !std::mem::replace(&mut metric.has_a_curve, true) {
            (metric.summary, metric.has_its_extremes) = (Metric::new().summary, true);
        }
        metric.add(step, value);
        if metric.set_up_to.is_some_and(|last| step <= last) {
            self.state(name, step, HandSet::Unset);
        }
    }

    /// The result is false if that is the text which `name` has already.
    pub(crate) fn logged_other(&mut self, name: &str, step: u64, entry: Entry) -> bool {
        if matches!(self.rules.hand_set(name), Some(HandSet::Other(_))) {
            self.state(name, step, HandSet::Unset);
        }
        let is_a_repeat = matches!(entry, Entry::Other(_)) && self.others.get(name) == Some(&entry);
        self.others.insert(name.into(), entry);
        !is_a_repeat
    }

    /// The step at which the holder of `name` is to get `value`, which is not below `reached`.
    pub(crate) fn set_number(&mut self, name: &str, reached: u64, value: f64) -> u64 {
        let holder = SummaryRules::holder(name);
        let last = |name: &str| self.metrics.get(name).map(|it| it.summary.last_step);
        let step = [last(name), last(&holder)].into_iter().flatten().fold(reached, u64::max);
        // A holder of an earlier attempt is known only under its metric's name.
        let before = self.metrics.get(&holder).or(self.metrics.get(name)).map(|it| it.summary);
        let replaces_one =
            before.is_some_and(|it| it.last_step == step && it.last.total_cmp(&value).is_ne());
        let is_stated = matches!(self.rules.hand_set(name), Some(HandSet::Number(_)));

        self.metrics.entry(holder).or_insert_with(Metric::new).add(step, value);
        let own = self.metrics.entry(name.into()).or_insert_with(Metric::new);
        if !own.has_a_curve {
            own.add(step, value);
        }
        if replaces_one || !is_stated {
            self.amend(Amendment::SetSummary(name.into(), step, HandSet::Number(value.into())));
        }
        self.others.remove(name);
        self.note_what_is_set(name);
        step
    }

    /// For anything but a number.
    pub(crate) fn set(&mut self, name: &str, reached: u64, what: HandSet) {
        self.others.remove(name);
        let last = self.metrics.get(name).map_or(0, |it| it.summary.last_step);
        if self.rules.hand_set(name) != Some(&what) {
            self.state(name, reached.max(last), what);
        }
    }

    pub(crate) fn amend(&mut self, amendment: Amendment) {
        if self.rules.apply(&amendment) {
            self.amendments.push(amendment);
        }
    }

    fn state(&mut self, name: &str, step: u64, what: HandSet) {
        self.amend(Amendment::SetSummary(name.into(), step, what));
        self.note_what_is_set(name);
    }

    fn note_what_is_set(&mut self, name: &str) {
        let holder = self.holder(name).map(|it| it.last_step);
        let Some(metric) = self.metrics.get_mut(name) else { return };
        metric.set_up_to = match self.rules.hand_set(name) {
            Some(HandSet::Other(_) | HandSet::Removed) => Some(u64::MAX),
            Some(HandSet::Number(_)) => holder.or(Some(metric.summary.last_step)),
            _ => holder.filter(|_| self.rules.may_use_holder(name)),
        };
    }

    fn holder(&self, name: &str) -> Option<Summary> {
        self.metrics.get(&SummaryRules::holder(name)).map(|it| it.summary)
    }

    /// The summary, and the statistics that only the stored points can tell.
    pub(crate) fn entries(&self) -> (BTreeMap<String, Entry>, HashMap<String, Statistic>) {
        let (mut entries, mut unknown) = (BTreeMap::new(), HashMap::new());
        let is_shown = |name: &str| is_in_a_summary(name, &self.rules, |it| self.has(it));
        for (name, metric) in self.metrics.iter().filter(|(name, _)| is_shown(name)) {
            let (own, holder) = (metric.summary, self.holder(name));
            let entry = match self.rules.source(name, &own, holder.as_ref()) {
                ValueSource::Holder => holder.map(|it| Entry::Number(it.last)),
                ValueSource::Curve(Statistic::Last) => Some(Entry::Number(own.last)),
                ValueSource::Curve(Statistic::None) => None,
                ValueSource::Curve(statistic) => {
                    let known = own.statistic(statistic).filter(|_| metric.has_its_extremes);
                    unknown.extend(known.is_none().then(|| (name.clone(), statistic)));
                    known.map(|value| Entry::Chosen(statistic, value, own))
                }
            };
            entries.extend(entry.map(|entry| (name.clone(), entry)));
        }
        entries
            .extend(self.rules.others().map(|(name, it)| (name.into(), Entry::Other(it.clone()))));
        entries.extend(self.others.clone());
        (entries, unknown)
    }
}

impl Metric {
    fn new() -> Self {
        let summary = Summary::of(&Points::new());
        Self { summary, has_its_extremes: true, has_a_curve: false, set_up_to: None }
    }

    fn add(&mut self, step: u64, value: f64) {
        self.has_its_extremes &= self.summary.count == 0 || step > self.summary.last_step;
        self.summary = self.summary.with(step, value);
    }
}
