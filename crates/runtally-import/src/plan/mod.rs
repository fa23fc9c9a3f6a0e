//! Deciding what each column of a log is, from its name and from how its values behave.

mod runs;
mod split;
mod step;

use std::collections::HashSet;

use runtally_text::Json;

pub(crate) use self::runs::{Grouping, key_of};
use self::split::Split;
use crate::frameworks::{self, Columns, first_match};
use crate::record::{self, Members};
use crate::visit::Records;
use crate::{Options, Result, columns, printed, words};

/// Never a metric, whatever its values.
const IDS: &[&str] = &["pid", "ppid", "process_id", "v_num", "eta_seconds", "remaining_time"];
/// Not a metric if it only rises, since then it is a clock and not a step's duration.
const CLOCKS: &[&str] = &[
    "elapsed",
    "elapsed_s",
    "elapsed_sec",
    "elapsed_seconds",
    "elapsed_time",
    "relative_time",
    "runtime",
    "time",
    "time_elapsed",
    "time_s",
    "total_time",
    "unix_time",
    "wall_clock",
    "walltime",
    "wall_time",
    "timestamp",
];
/// A count of seconds since 1970 is at least this, from 2001 on, and no duration is.
const LEAST_UNIX_TIME: f64 = 1e9;

/// The first records of a log, flattened.
pub(crate) struct Sample {
    rows: Vec<Members>,
}

impl Sample {
    pub(crate) fn new(records: impl IntoIterator<Item = Json>) -> Self {
        Self { rows: records.into_iter().filter_map(|json| record::flatten(json).ok()).collect() }
    }

    /// The columns, in the order in which they first appear.
    fn names(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        let all = self.rows.iter().flatten().map(|(name, _)| name.as_str());
        all.filter(|name| seen.insert(*name)).collect()
    }

    fn numbers(&self, name: &str) -> Vec<f64> {
        self.rows.iter().filter_map(|row| record::number(record::member(row, name)?)).collect()
    }

    /// Whether the column has text in every row, and each text twice on average.
    fn holds_categories(&self, name: &str) -> bool {
        let text =
            |row| record::member(row, name)?.as_str().filter(|it| printed::number(it).is_none());
        let texts: Option<HashSet<_>> = self.rows.iter().map(text).collect();
        texts.is_some_and(|texts| 2 * texts.len() <= self.rows.len())
    }

    fn only_rises(&self, name: &str) -> bool {
        let values = self.numbers(name);
        values.is_sorted() && values.first() < values.last()
    }

    fn has_decorated_numbers(&self) -> bool {
        let texts = self.rows.iter().flatten().filter_map(|(_, value)| value.as_str());
        texts.into_iter().any(|text| printed::decorated(text).is_some())
    }
}

/// What a column is, unless it is the step or the time.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Role {
    Metric(String),
    Param(String),
    Tag(String),
    Status,
    Started,
    Ended,
    /// It names the run or the split, and says no more.
    Name,
    Bookkeeping,
}

/// How a log is to be read.
pub(crate) struct Plan {
    /// The caller's options, with the step and the time settled.
    pub(crate) options: Options,
    pub(crate) grouping: Grouping,
    /// The column whose value, such as `val`, goes before the names of its row's metrics.
    pub(crate) split: Option<Split>,
    /// Whether this gives other runs, steps or metrics than the usual names alone would.
    pub(crate) is_revised: bool,
    pub(crate) framework: Option<&'static Columns>,
    bookkeeping: HashSet<String>,
    has_described_params: bool,
}

impl Plan {
    /// Plans the log that starts with `sample`, where `usual_step` has one of the usual names.
    ///
    /// If a column may tell several runs apart, this reads all of `records` to find out.
    pub(crate) fn of(
        sample: &Sample,
        usual_step: Option<&str>,
        records: &dyn Records,
        options: &Options,
    ) -> Result<Self> {
        let (names, mut options) = (sample.names(), options.clone());
        let framework = frameworks::by_columns(&names);
        let is_row_a_run = framework.is_some_and(|tool| tool.rows.is_some()) && !options.one_run;
        let is_given = options.step_column.is_some() || options.row_steps;
        let step = match framework.and_then(|tool| tool.step) {
            _ if is_given => options.step_column.clone(),
            _ if is_row_a_run => None,
            Some(step) => Some(step.to_owned()),
            None => step::choose(sample, usual_step, &runs::labels(sample, &options))?,
        };
        let has_other_step = !is_given && step.as_deref() != usual_step;
        (options.row_steps, options.step_column) = (step.is_none(), step);

        let unix_time = options.time_column.is_none().then(|| unix_time(sample, &names)).flatten();
        options.time_column = options.time_column.or(unix_time.map(String::from));

        let grouping = Grouping::of(sample, is_row_a_run, records, &options)?;
        let split = Split::find(sample, options.step_column.as_deref())
            .filter(|_| !options.one_run && !grouping.is_by_row);
        let has = |wanted| columns::find(names.iter().copied(), wanted).is_some();
        let is_newly_long = has(columns::LATER_METRIC_NAME) && has(columns::METRIC_VALUE);
        let is_spare_counter = |name: &str| {
            has_other_step
                && options.step_column.is_some()
                && words::counter_rank(name).is_some()
                && !name.to_lowercase().ends_with(columns::EPOCH)
                && sample.numbers(name).is_sorted()
        };
        // The time of day, and the `_runtime` beside it, date the points and the run.
        let usual_time = columns::find(names.iter().copied(), columns::TIME).map(|it| names[it]);
        let dates = |name: &str| {
            sample.rows.iter().any(|row| record::member(row, name).and_then(record::time).is_some())
        };
        let is_stopwatch = |name: &str| {
            let dater = if columns::RUNTIME.contains(&name) { usual_time } else { Some(name) };
            sample.only_rises(name) && !dater.is_some_and(dates)
        };
        let is_bookkeeping = |name: &&&str| {
            let plain = words::of(name).join("_");
            IDS.contains(&plain.as_str())
                || (CLOCKS.contains(&plain.as_str()) && !is_row_a_run && is_stopwatch(name))
                || is_spare_counter(name)
        };
        let bookkeeping = names.iter().filter(is_bookkeeping).map(|name| (*name).into()).collect();
        let is_described =
            |name: &&str| framework.is_some_and(|it| first_match(it.params, name).is_some());
        Ok(Self {
            is_revised: has_other_step
                || split.is_some()
                || is_newly_long
                || !grouping.is_one_run()
                || sample.has_decorated_numbers(),
            has_described_params: names.iter().any(is_described),
            options,
            grouping,
            split,
            framework,
            bookkeeping,
        })
    }

    /// Whether the log is one run whose columns are all metrics or bookkeeping.
    pub(crate) fn is_plain(&self) -> bool {
        self.grouping.is_one_run() && self.split.is_none() && !self.has_described_params
    }

    pub(crate) fn role(&self, name: &str) -> Role {
        let is = |chosen: &Option<String>| {
            chosen.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(name))
        };
        if is(&self.options.step_column)
            || is(&self.options.time_column)
            || self.options.keep.iter().any(|kept| kept == name)
        {
            return Role::Metric(name.into());
        }
        match self.framework.and_then(|tool| self.described_role(tool, name)) {
            _ if self.split.as_ref().is_some_and(|split| split.column == name) => Role::Name,
            Some(role) => role,
            None if self.bookkeeping.contains(name) => Role::Bookkeeping,
            None => self.grouping.role(name),
        }
    }

    fn described_role(&self, tool: &Columns, name: &str) -> Option<Role> {
        let called = |patterns| first_match(patterns, name).map(String::from);
        let of_row = tool.rows.as_ref().filter(|_| !self.grouping.is_one_run()).and_then(|rows| {
            let roles = [
                (rows.status, Role::Status),
                (rows.started, Role::Started),
                (rows.ended, Role::Ended),
            ];
            let role = roles.into_iter().find(|(column, _)| *column == name).map(|(_, role)| role);
            role.or_else(|| rows.name.contains(&name).then_some(Role::Name))
        });
        let metric = |short: String| {
            // The objectives `values_0` and `values_1` would otherwise be called `0` and `1`.
            Role::Metric(if short.parse::<u64>().is_ok() { name.into() } else { short })
        };
        of_row
            .or_else(|| called(tool.bookkeeping).map(|_| Role::Bookkeeping))
            .or_else(|| called(tool.params).map(Role::Param))
            .or_else(|| called(tool.metrics).map(metric))
            .or_else(|| called(tool.tags).map(Role::Tag))
    }
}

/// A clock that holds the time of day, where no column has one of the usual names for that.
fn unix_time<'a>(sample: &Sample, names: &[&'a str]) -> Option<&'a str> {
    let holds_times = |name: &&str| {
        let values = sample.numbers(name);
        values.len() == sample.rows.len() && values.iter().all(|it| *it >= LEAST_UNIX_TIME)
    };
    let is_clock = |name: &&str| CLOCKS.contains(&words::of(name).join("_").as_str());
    let has_usual = columns::find(names.iter().copied(), columns::TIME).is_some();
    names.iter().copied().filter(|_| !has_usual).filter(is_clock).find(holds_times)
}
