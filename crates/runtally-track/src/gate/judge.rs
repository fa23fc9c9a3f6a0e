//! Applying rules to the points that a sealed run shows.

use std::collections::{BTreeMap, HashSet};

use runtally_store::compute;

use super::rule::Version;
use super::{FailedRun, Gate, Rule, RuleOutcome, transcript_hash};
use crate::error::some_of;
use crate::id::RunName;
use crate::joined::Joined;
use crate::metric::{RecordHasher, Wanted};
use crate::row::RunRow;
use crate::{Columns, Error, ErrorKind, PackedSeries, Point, Points, Result, RunId, Series, Sight};
use crate::{Status, Summary, Tracker};

/// What a gate makes of a run that has failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnFailure {
    Fail,
    Pass,
    /// As in a transcript that has no record of the status.
    Ignore,
}

pub(super) struct Judge<'a> {
    tracker: &'a Tracker,
    row: &'a RunRow,
    joined: Joined<'a>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(tracker: &'a Tracker, row: &'a RunRow) -> Self {
        Self { tracker, row, joined: tracker.joined(row, Sight::Shown) }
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
        let by_id: BTreeMap<_, _> = rules.iter().map(|it| (it.0.to_string(), *it)).collect();
        let (series, mut outcomes) = (self.joined.series(&Wanted::All).await?, Vec::new());
        for (rule, version) in by_id.into_values() {
            outcomes.push(self.apply(rule, version, only_series(&series, rule.metric())?).await?);
        }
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
        let mut records = BTreeMap::new();
        if let Some(series) = series {
            for (segment, point) in self.deciding_points(rule, series).await? {
                let name = RunName { id: segment, ..self.tracker.run_name(&self.row.first) };
                let mut hasher = RecordHasher::new(&name, series, point.window())?;
                records.insert(hasher.hash(point.step, point.value), point);
            }
        }
        let (record_hashes, points): (Vec<_>, Vec<_>) = records.into_iter().unzip();
        let reason = rule.judge(&points, version);
        // A record names the least version that gives its verdict, so that its hash stays the same
        // wherever the versions agree.
        let agrees = rule.judge(&points, Version::Absolute) == reason;
        Ok(RuleOutcome {
            rule: rule.clone(),
            reason,
            version: if agrees { Version::Absolute } else { version },
            step: points.first().map(|point| point.step),
            values: points.iter().map(|point| point.value).collect(),
            record_hashes,
        })
    }

    /// Each with the segment that it is a record of.
    async fn deciding_points(&self, rule: &Rule, series: &Series) -> Result<Vec<(RunId, Point)>> {
        let summaries = self.joined.summaries(&Wanted::named(series.name())).await?;
        let summary = summaries.iter().find(|it| it.series == *series);
        let steps = summary.map_or(0, |it| rule.first_step(&it.summary))..=u64::MAX;
        let layers = self.joined.layered((series.name(), Some(series)), &steps).await?;
        let layers: Vec<_> =
            layers.into_iter().map(|(it, packed)| (it.segment.clone(), packed)).collect();
        let (rule, size) = (rule.clone(), layers.iter().map(|(_, packed)| packed.len()).sum());
        compute(size, move || decide(&rule, layers)).await?
    }
}

/// Where several segments have a step, only the last one's values count.
fn decide(rule: &Rule, layers: Vec<(RunId, PackedSeries)>) -> Result<Vec<(RunId, Point)>> {
    let (mut all, mut owners, mut taken) = (Points::new(), Vec::new(), HashSet::new());
    for (place, (segment, packed)) in layers.into_iter().enumerate().rev() {
        let mut points = packed.unpack(Columns::All)?;
        if !taken.is_empty() {
            points =
                points.select((0..points.len()).filter(|&at| !taken.contains(&points.steps()[at])));
        }
        if place > 0 {
            taken.extend(points.steps().iter().copied());
        }
        owners.push((segment, all.len()..all.len() + points.len()));
        all.append(&points);
    }
    let step = rule.deciding_step(&Summary::of(&all), &all);
    let deciding = owners.iter().flat_map(|(segment, share)| {
        let places = share.clone().filter(|&at| Some(all.steps()[at]) == step);
        places.filter_map(|at| Some((segment.clone(), all.get(at)?)))
    });
    Ok(deciding.collect())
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
