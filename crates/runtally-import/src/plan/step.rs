//! Choosing the step: a column that is named like a counter, and is a whole number that never falls.

use std::collections::HashMap;

use super::{Sample, key_of};
use crate::columns::INDEX;
use crate::record::{self, Members};
use crate::{Error, Result, columns, words};

/// A resumed run goes back now and then. A column that falls more often than this counts nothing.
const RISES_FOR_A_FALL: usize = 10;
/// A column with no telling name must count evenly for this many rows to be taken for the step.
const ROWS_TO_SHOW_A_STRIDE: usize = 3;

/// How a column's values follow each other within a run.
#[derive(Debug, Default, Clone, Copy)]
struct Course {
    rises: usize,
    stays: usize,
    falls: usize,
}

impl Course {
    fn counts(self) -> bool {
        self.rises > 0 && self.falls * RISES_FOR_A_FALL <= self.rises
    }
}

/// The column that holds the step, or `None` if rows are to be counted. Rows that differ in one of
/// the `labels` may belong to different runs.
pub(super) fn choose(
    sample: &Sample,
    usual: Option<&str>,
    labels: &[String],
) -> Result<Option<String>> {
    let course = |name: &str| course(sample, name, labels);
    let mut counters: Vec<_> = sample
        .names()
        .into_iter()
        .filter_map(|name| Some((words::counter_rank(name)?, name)))
        .filter(|(_, name)| {
            course(name).is_some_and(|it| it.counts() || is_lone_step(sample, name))
        })
        .collect();
    counters.sort_by_key(|(rank, _)| *rank);
    let finer = || counters.iter().filter(|(_, name)| !words::is_epoch(name)).copied().collect();

    let candidates: Vec<_> = match usual.map(|name| (name, course(name))) {
        None => counters.clone(),
        Some((name, Some(seen))) if words::is_epoch(name) && seen.stays > 0 => {
            let mut steady: Vec<(usize, &str)> = finer();
            steady.retain(|(_, other)| !restarts_each_epoch(sample, other));
            let counts_within =
                |it: &&str| words::counter_rank(it).is_some() && restarts_each_epoch(sample, it);
            if steady.is_empty() && sample.names().iter().any(counts_within) {
                return Ok(None);
            }
            steady
        }
        Some((name, Some(seen))) if seen.falls > 0 && !words::is_epoch(name) => {
            let mut steady: Vec<(usize, &str)> = finer();
            steady
                .retain(|(rank, other)| *rank < 2 && course(other).is_some_and(|it| it.falls == 0));
            if steady.is_empty() && restarts_each_epoch(sample, name) {
                return Ok(None);
            }
            steady
        }
        Some(_) => Vec::new(),
    };
    let Some(&(rank, best)) = candidates.first() else {
        return Ok(usual.or_else(|| unnamed(sample)).map(String::from));
    };
    if usual.is_none() && restarts_each_epoch(sample, best) {
        return Ok(None);
    }
    let is_rival = |(other_rank, other): &&(usize, &str)| {
        *other_rank == rank && sample.numbers(other) != sample.numbers(best)
    };
    let is_global = |name: &str| words::of(name).iter().any(|word| word == "global");
    let mut alike = candidates.iter().filter(|(other, _)| *other == rank);
    match (alike.find(|(_, name)| is_global(name)), candidates.iter().find(is_rival)) {
        (Some((_, global)), _) => Ok(Some((*global).into())),
        (None, None) => Ok(Some(best.into())),
        (None, Some((_, rival))) => Err(Error::ambiguous(format!(
            "the step may be {best:?} or {rival:?}; choose with --step-column"
        ))),
    }
}

fn whole(row: &Members, name: &str) -> Option<f64> {
    record::count(record::member(row, name)?).filter(|number| number.fract() == 0.0)
}

/// `None` unless every row has a whole number there.
fn course(sample: &Sample, name: &str, labels: &[String]) -> Option<Course> {
    let within = |labels: &[String]| {
        let (mut course, mut last) = (Course::default(), HashMap::new());
        for row in sample.rows.iter().filter(|row| has_numbers(row)) {
            let value = whole(row, name)?;
            match last.insert(key_of(row, labels), value) {
                Some(before) if before < value => course.rises += 1,
                Some(before) if before > value => course.falls += 1,
                Some(_) => course.stays += 1,
                None => {}
            }
        }
        Some(course)
    };
    let by_run = within(labels)?;
    if by_run.rises + by_run.stays + by_run.falls > 0 { Some(by_run) } else { within(&[]) }
}

fn has_numbers(row: &Members) -> bool {
    row.iter().any(|(_, value)| record::number(value).is_some())
}

/// One row shows no behaviour, so there a name must speak of one step and not of how many there are.
fn is_lone_step(sample: &Sample, name: &str) -> bool {
    sample.rows.len() == 1 && !name.ends_with('s') && !words::is_fixed_setting(name)
}

/// Whether `name` falls where a new epoch begins, so that it counts within the epoch.
fn restarts_each_epoch(sample: &Sample, name: &str) -> bool {
    let Some(epoch) = sample.names().into_iter().find(|it| words::is_epoch(it) && *it != name)
    else {
        return false;
    };
    let both = |row| Some((whole(row, epoch)?, whole(row, name)?));
    let places: Vec<_> = sample.rows.iter().filter_map(both).collect();
    let epochs: Vec<_> = places.chunk_by(|one, next| one.0 == next.0).collect();
    let begins_again = |pair: &[&[(f64, f64)]]| {
        let (epoch, first) = pair[1][0];
        epoch > pair[0][0].0 && pair[0].iter().any(|(_, step)| first < *step)
    };
    epochs.windows(2).any(begins_again)
}

/// A data frame's index, or a first column that counts evenly and names no result or setting.
fn unnamed(sample: &Sample) -> Option<&str> {
    let names = sample.names();
    let first = *names.first()?;
    let values: Vec<_> = sample.rows.iter().map(|row| whole(row, first)).collect::<Option<_>>()?;
    let stride = values.get(1).map(|second| second - values[0]).filter(|stride| *stride > 0.0);
    let is_even = values.len() >= ROWS_TO_SHOW_A_STRIDE
        && values.windows(2).all(|pair| Some(pair[1] - pair[0]) == stride);
    let is_other = words::is_measure(first)
        || words::is_setting(first)
        || super::runs::is_label(first)
        || columns::time_from_number(values[0]).is_some()
        || super::CLOCKS.contains(&first.to_lowercase().as_str());
    (first == INDEX || (names.len() > 1 && is_even && !is_other)).then_some(first)
}
