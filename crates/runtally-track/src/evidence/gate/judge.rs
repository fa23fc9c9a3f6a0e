//! Applying rules to the points that a sealed run shows.

use std::collections::BTreeMap;
use std::sync::Arc;

use runtally_canon::Digest;
use runtally_store::compute;

use super::deciding::{Records, Sought};
use super::rule::Version;
use super::{FailedRun, Gate, Rule, RuleOutcome, transcript_hash};
use crate::error::some_of;
use crate::metric::joined::Joined;
use crate::metric::{RecordHasher, Wanted};
use crate::model::id::RunName;
use crate::model::row::RunRow;
use crate::{
    Error, ErrorKind, Point, Reduction, Result, RunId, Series, Statistic, Status, Visibility,
};
use crate::{Summary, Tracker, ValueSource};

/// What a gate makes of a run that has failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnFailure {
    Fail,
    Pass,
    /// As in a transcript that has no record of the status.
    Ignore,
}

/// The values that decide a rule, by the hashes of their records.
#[derive(Default)]
struct Evidence {
    step: Option<u64>,
    values: BTreeMap<Digest, f64>,
}

impl Evidence {
    /// For a step where the seal does say which value came last.
    fn keep_only(&mut self, last: Option<f64>) {
        let is_the_last = |value: &f64| last.is_some_and(|last| last.total_cmp(value).is_eq());
        if self.values.values().any(is_the_last) {
            self.values.retain(|_, value| is_the_last(value));
        }
    }
    fn outcome(&self, rule: &Rule, version: Version) -> RuleOutcome {
        let (record_hashes, values): (_, Vec<_>) = self.values.iter().unzip();
        let reason = rule.judge(&values, version);
        RuleOutcome { rule: rule.clone(), reason, step: self.step, values, record_hashes, version }
    }
}

pub(super) struct Judge<'a> {
    tracker: &'a Tracker,
    row: &'a RunRow,
    joined: Joined<'a>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(tracker: &'a Tracker, row: &'a RunRow) -> Self {
        Self { tracker, row, joined: tracker.joined(row, Visibility::Shown) }
    }

    pub(super) async fn evaluate(
        self,
        rules: &[(&Rule, Version)],
        on_failure: OnFailure,
    ) -> Result<Gate> {
        if rules.is_empty() {
            return Err(Error::invalid("a gate needs at least one rule"));
        }
        let seal = self.row.require_sealed()?;
        let (series, mut by_id) = (self.joined.series(&Wanted::All).await?, BTreeMap::new());
        for (rule, version) in rules {
            let outcome = self.apply(rule, *version, only_series(&series, rule.metric())?).await?;
            by_id.insert(outcome.rule.to_string(), outcome);
        }
        let outcomes: Vec<_> = by_id.into_values().collect();
        let has_failed = self.row.last().status() != Status::Success;
        let failed_run = (has_failed && on_failure != OnFailure::Ignore).then_some(FailedRun {
            run_record_hash: seal.run_record_hash,
            is_accepted: on_failure == OnFailure::Pass,
        });
        Ok(Gate {
            policy_gate_hash: transcript_hash(&outcomes, failed_run)?,
            run_id: self.row.id().clone(),
            checked_at: self.tracker.now(),
            outcomes,
            seal: Some(seal.tracking_store_hash),
            failed_run,
        })
    }

    async fn apply(
        &self,
        rule: &Rule,
        version: Version,
        series: Option<&Series>,
    ) -> Result<RuleOutcome> {
        let own = match series {
            Some(series) => self.joined.stored(&Wanted::named(series.name())).await?,
            None => Vec::new(),
        };
        let is_meant =
            |it: &Series| series.is_some_and(|own| own.aggregation() == it.aggregation());
        let Some((own, series)) = own.into_iter().find(|(it, _)| is_meant(it)).zip(series) else {
            return Ok(Evidence::default().outcome(&plainly(rule), Version::Absolute));
        };
        let (rules, holder) = (&self.joined.rules, self.joined.holder_of(series.name()).await?);
        let source = rules.source(series.name(), &own.1, holder.as_ref().map(|it| &it.1));
        let rule = &match source {
            ValueSource::Curve(Statistic::Last) => plainly(rule),
            _ => rule.clone(),
        };
        let asked = Statistic::named_by(rule.reduction);
        let sought = Sought { statistic: asked.unwrap_or_default(), is_strict: true };
        let records = self.records(&own, sought).await?;
        let earlier = self.evidence(&own.0, &records, sought, Records::among_all).await?;
        let current = if version == Version::Curve {
            let mut evidence = match (asked, source) {
                (Some(_), _) | (_, ValueSource::Curve(Statistic::Last)) => {
                    self.evidence(&own.0, &records, sought, Records::on_the_curve).await?
                }
                (_, ValueSource::Curve(statistic)) => self.statistic(&own, statistic).await?,
                (_, ValueSource::Holder) => {
                    self.statistic(holder.as_ref().unwrap_or(&own), Statistic::Last).await?
                }
            };
            let stated = evidence.step.and_then(|step| rules.last_set_at(series.name(), step));
            evidence.keep_only(stated.filter(|_| asked.is_none()));
            evidence.outcome(rule, version)
        } else {
            earlier.outcome(rule, version)
        };
        // A record names the least version that gives it, so that its hash stays the same wherever
        // the versions agree.
        let earlier = [Version::Absolute, Version::Relative].map(|it| earlier.outcome(rule, it));
        let agrees = |it: &RuleOutcome| {
            (it.reason, &it.record_hashes) == (current.reason, &current.record_hashes)
        };
        Ok(earlier.into_iter().find(agrees).unwrap_or(current))
    }

    /// For a statistic that the run has as a metric's value.
    async fn statistic(&self, of: &(Series, Summary), statistic: Statistic) -> Result<Evidence> {
        if statistic == Statistic::Mean {
            // Every point counts, so the seal stands for their records.
            let (seal, curve) = (self.row.require_sealed()?, self.joined.curve(&of.0).await?);
            let values = statistic.of(&curve).map(|mean| (seal.tracking_store_hash, mean));
            return Ok(Evidence { step: None, values: values.into_iter().collect() });
        }
        let sought = Sought { statistic, is_strict: false };
        self.evidence(&of.0, &self.records(of, sought).await?, sought, Records::on_the_curve).await
    }

    async fn records(&self, of: &(Series, Summary), sought: Sought) -> Result<Arc<Records>> {
        let (series, summary) = (&of.0, of.1);
        let from = if sought.statistic == Statistic::Last { summary.last_step } else { 0 };
        let extents =
            self.joined.by_extent((series.name(), Some(series)), &(from..=u64::MAX)).await?;
        let extents: Vec<_> =
            extents.into_iter().map(|(it, packed)| (it.segment.clone(), packed)).collect();
        let size = extents.iter().map(|(_, packed)| packed.len()).sum();
        compute(size, move || Records::unpack(extents, &summary).map(Arc::new)).await?
    }

    async fn evidence(
        &self,
        series: &Series,
        records: &Arc<Records>,
        sought: Sought,
        pick: fn(&Records, Sought) -> Vec<(RunId, Point)>,
    ) -> Result<Evidence> {
        let (records, mut evidence) = (Arc::clone(records), Evidence::default());
        for (segment, point) in compute(records.len(), move || pick(&records, sought)).await? {
            let name = RunName { id: segment, ..self.tracker.run_name(&self.row.first) };
            let mut hasher = RecordHasher::new(&name, series, point.window())?;
            evidence.values.insert(hasher.hash(point.step, point.value), point.value);
            evidence.step = Some(point.step);
        }
        Ok(evidence)
    }
}

/// For a metric whose value is its last, where `last(metrics.NAME)` is recorded as `metrics.NAME`.
fn plainly(rule: &Rule) -> Rule {
    let is_last = rule.reduction == Reduction::Last;
    rule.with_reduction(if is_last { Reduction::Value } else { rule.reduction })
}

/// The series that displays as `text`, or else the only one of that name.
fn only_series<'a>(all: &'a [Series], text: &str) -> Result<Option<&'a Series>> {
    if let Some(exact) = all.iter().find(|series| series.to_string() == text) {
        return Ok(Some(exact));
    }
    match all.iter().filter(|series| series.name() == text).collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        ref several => {
            let names = some_of(several.iter());
            let message = format!("{text:?} fits several series; name one in quotes: {names}");
            Err(Error::new(ErrorKind::Ambiguous, message))
        }
    }
}
