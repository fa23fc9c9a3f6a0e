//! Telling whether a log holds several runs, and which of its columns are their settings.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use runtally_text::Json;

use super::{Role, Sample, split};
use crate::record::{self, Members};
use crate::visit::{Place, Records, Visitor};
use crate::{Error, ErrorKind, Options, Result, columns, words};

/// Far more than any sweep has. A file beyond it has examples or users where runs should be.
const MAX_RUNS: usize = 20_000;
/// Another value in one of these is another run.
const RUN_IDS: &[&str] = &[
    "run",
    "run_name",
    "run_id",
    "runid",
    "run_uuid",
    "run_hash",
    "trial",
    "trial_id",
    "trial_name",
    "trial_index",
    "trial_number",
    "experiment",
    "experiment_name",
    "experiment_id",
    "exp",
    "exp_name",
    "exp_id",
    "job_id",
];
/// Another value in one of these is another run, if the steps begin again with it.
const VARIANTS: &[&str] = &[
    "name",
    "model",
    "model_name",
    "model_id",
    "method",
    "algorithm",
    "algo",
    "variant",
    "config",
    "config_name",
    "arch",
    "architecture",
    "optimizer",
    "seed",
    "fold",
];

/// How a log's rows divide into runs.
#[derive(Debug, Default)]
pub(crate) struct Grouping {
    /// The columns whose values tell the runs apart, and name them.
    pub(crate) key: Vec<String>,
    /// Whether each row is a whole run.
    pub(crate) is_by_row: bool,
    params: HashSet<String>,
}

fn is_among(name: &str, names: &[&str]) -> bool {
    names.contains(&words::of(name).join("_").as_str())
}

pub(super) fn is_label(name: &str) -> bool {
    is_among(name, RUN_IDS) || is_among(name, VARIANTS)
}

/// The columns in which rows of different series may differ, like a run's label or a metric's name.
pub(super) fn labels(sample: &Sample, options: &Options) -> Vec<String> {
    let is_given = |name: &str| options.run_column.as_deref() == Some(name);
    let tells = |name: &&str| {
        is_given(name)
            || is_label(name)
            || is_among(name, columns::METRIC_NAME)
            || sample.holds_categories(name)
    };
    sample.names().into_iter().filter(tells).map(String::from).collect()
}

/// What `row` has in the columns `key`, as text.
pub(crate) fn key_of(row: &Members, key: &[String]) -> Vec<Option<String>> {
    key.iter().map(|name| record::member(row, name).and_then(record::text)).collect()
}

impl Grouping {
    pub(super) fn of(
        sample: &Sample,
        is_row_a_run: bool,
        records: &dyn Records,
        options: &Options,
    ) -> Result<Self> {
        let step = options.step_column.as_deref();
        let survey = |key: Vec<String>| Survey::take(records, key, step);
        if options.one_run {
            return Ok(Self::default());
        }
        if let Some(column) = &options.run_column {
            if !sample.names().contains(&column.as_str()) {
                return Err(Error::malformed(format!("there is no column {column:?}")));
            }
            return survey(vec![column.clone()])?.into_grouping(false);
        }
        if is_row_a_run {
            return survey(Vec::new())?.into_grouping(true);
        }

        let mut by_id = None;
        for key in possible_keys(sample, step) {
            let is_id = key.iter().all(|name| is_among(name, RUN_IDS));
            let found = survey(key)?;
            if found.runs.len() > 1 && found.falls_within == 0 && (is_id || found.shows_runs()) {
                return found.into_grouping(false);
            }
            if is_id && found.runs.len() > 1 {
                by_id = Some(found);
            }
        }
        by_id.map_or(Ok(Self::default()), |found| found.into_grouping(false))
    }

    pub(crate) fn is_one_run(&self) -> bool {
        self.key.is_empty() && !self.is_by_row
    }

    pub(super) fn role(&self, name: &str) -> Role {
        if self.params.contains(name) {
            Role::Param(name.into())
        } else if self.key.iter().any(|column| column == name) {
            Role::Name
        } else {
            Role::Metric(name.into())
        }
    }

    /// The name of the run that has `values` in the key's columns, such as `vit,seed=1`.
    pub(crate) fn name(key: &[String], values: &[Option<String>]) -> String {
        let part = |(column, value): (&String, &Option<String>)| match value {
            Some(text) if text.parse::<f64>().is_err() => text.clone(),
            Some(number) => format!("{column}={number}"),
            None => format!("no {column}"),
        };
        key.iter().zip(values).map(part).collect::<Vec<_>>().join(",")
    }
}

/// The sets of columns that may tell runs apart, the likeliest first.
fn possible_keys(sample: &Sample, step: Option<&str>) -> Vec<Vec<String>> {
    let mut names = sample.names();
    // In the long form, `name` is the metric's.
    let is_long = columns::find(names.iter().copied(), columns::METRIC_VALUE).is_some();
    names.retain(|name| Some(*name) != step && !(is_long && is_among(name, columns::METRIC_NAME)));
    let those = |test: &dyn Fn(&str) -> bool| -> Vec<String> {
        names.iter().filter(|name| test(name)).map(|name| (*name).into()).collect()
    };
    let place = |name: &String| RUN_IDS.iter().position(|id| is_among(name, &[id]));
    let id = those(&|name| is_among(name, RUN_IDS)).into_iter().min_by_key(place);
    let labels = those(&is_label);

    // Nearly every log has a learning rate, so settings are tried only where the start gives cause.
    let varies = |name: &str| sample.numbers(name).windows(2).any(|pair| pair[0] != pair[1]);
    let varying = those(&|name| words::is_setting(name) && varies(name));
    // A schedule has another value in each row, and a grid comes back to the same.
    let repeats = |name: &str| {
        let values = sample.numbers(name);
        values.iter().map(|it| it.to_bits()).collect::<HashSet<_>>().len() < values.len()
    };
    let is_grid = varying.len() > 1 && varying.iter().any(|name| repeats(name));
    let has_cause = match step {
        Some(step) => sample.numbers(step).windows(2).any(|pair| pair[1] <= pair[0]),
        None => is_grid || varying.iter().any(|name| words::is_fixed_setting(name)),
    };
    let settings = those(&|name| is_label(name) || (has_cause && words::is_setting(name)));
    let is_list_of_things = step.is_none()
        && labels.iter().all(|name| is_among(name, &["name"]))
        && !names.iter().any(|name| words::is_setting(name));

    let is_category =
        |name: &str| sample.holds_categories(name) && !split::holds_splits(sample, name);
    let categories = those(&|name| step.is_some() && has_cause && is_category(name));

    let mut keys = vec![Vec::from_iter(id), labels, settings, categories];
    keys.dedup();
    keys.retain(|key| !key.is_empty() && !is_list_of_things);
    keys
}

/// What one pass over a whole log shows about the runs that a key would divide it into.
struct Survey<'a> {
    key: Vec<String>,
    step: Option<&'a str>,
    runs: HashMap<Vec<Option<String>>, SurveyedRun>,
    columns: HashMap<String, SurveyedColumn>,
    rows: usize,
    last_step: Option<f64>,
    /// Whether the steps rise from each row to the next, whatever their runs.
    always_rises: bool,
    falls_within: usize,
}

#[derive(Default)]
struct SurveyedRun {
    first_step: Option<f64>,
    last_step: Option<f64>,
    /// The first value of each column that has been the same within every run so far.
    constants: HashMap<String, Json>,
}

#[derive(Default)]
struct SurveyedColumn {
    values: usize,
    varies_within_a_run: bool,
    content: Content,
}

/// The least telling kind of value that a column has had.
#[derive(Default, Clone, Copy, PartialEq, PartialOrd)]
enum Content {
    #[default]
    Text,
    Whole,
    Fractions,
}

impl<'a> Survey<'a> {
    fn take(records: &dyn Records, key: Vec<String>, step: Option<&'a str>) -> Result<Self> {
        let (runs, columns) = Default::default();
        let mut survey = Self {
            key,
            step,
            runs,
            columns,
            rows: 0,
            last_step: None,
            always_rises: true,
            falls_within: 0,
        };
        records.visit(&mut survey).map(|()| survey)
    }

    /// Whether a key that is no run's id still divides the log into things that behave like runs.
    fn shows_runs(&self) -> bool {
        let is_complete = self.runs.keys().flatten().all(Option::is_some);
        let has_label = self.key.iter().any(|name| is_label(name));
        let is_by_row = self.runs.len() == self.rows;
        let mut starts = self.runs.values().map(|run| run.first_step);
        let first = starts.next().flatten();
        is_complete
            && match self.step {
                None => is_by_row || has_label,
                Some(_) if is_by_row => has_label && !self.always_rises,
                Some(_) => starts.all(|start| start == first),
            }
    }

    fn into_grouping(mut self, is_row_a_run: bool) -> Result<Grouping> {
        let is_by_row = is_row_a_run || self.runs.len() == self.rows;
        if if is_by_row { self.rows } else { self.runs.len() } > MAX_RUNS {
            let message =
                format!("the log has more than {MAX_RUNS} runs; --one-run reads it as one");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        let names = || self.columns.keys().map(String::as_str);
        let is_long = !is_row_a_run && columns::find(names(), columns::METRIC_VALUE).is_some();
        let is_param = |name: &str, column: &SurveyedColumn| {
            let is_chosen = column.content == Content::Text || words::is_setting(name);
            let is_result = words::is_measure(name) || name.contains('/');
            match (is_by_row, column.varies_within_a_run) {
                _ if is_among(name, RUN_IDS) || is_among(name, &["name"]) => false,
                _ if is_long && is_among(name, columns::METRIC_NAME) => false,
                _ if is_among(name, columns::TIME) || words::is_epoch(name) && !is_chosen => false,
                (true, _) => is_chosen || (column.content == Content::Whole && !is_result),
                (false, true) => false,
                (false, false) => is_chosen || (column.values == self.rows && !is_result),
            }
        };
        let params = self.columns.iter().filter(|(name, column)| is_param(name, column));
        let params = params.map(|(name, _)| name.clone()).collect();
        // A column that is the same in all runs does not help to name them.
        let differs = |place: usize| {
            let mut values = self.runs.keys().map(|values| &values[place]);
            values.next().is_some_and(|first| values.any(|other| other != first))
        };
        let telling: Vec<_> = (0..self.key.len()).filter(|place| differs(*place)).collect();
        if !telling.is_empty() {
            self.key = telling.into_iter().map(|place| self.key[place].clone()).collect();
        }
        Ok(Grouping { key: self.key, is_by_row, params })
    }
}

impl Visitor for Survey<'_> {
    fn record(&mut self, _: Place, json: Json) -> Result<ControlFlow<()>> {
        let Ok(row) = record::flatten(json) else { return Ok(ControlFlow::Continue(())) };
        let step = self.step.and_then(|name| record::count(record::member(&row, name)?));
        let run = self.runs.entry(key_of(&row, &self.key)).or_default();
        self.rows += 1;
        self.always_rises &= std::mem::replace(&mut self.last_step, step) < step;
        self.falls_within += usize::from(step.is_some() && step < run.last_step);
        (run.first_step, run.last_step) = (run.first_step.or(step), step.or(run.last_step));

        for (name, value) in row.into_iter().filter(|(_, value)| !record::is_absent(value)) {
            let column = self.columns.entry(name.clone()).or_default();
            let content = match record::number(&value) {
                None => Content::Text,
                Some(number) if number.fract() == 0.0 => Content::Whole,
                Some(_) => Content::Fractions,
            };
            if content > column.content {
                column.content = content;
            }
            column.values += 1;
            if !column.varies_within_a_run {
                column.varies_within_a_run =
                    *run.constants.entry(name).or_insert(value.clone()) != value;
            }
        }
        Ok(if self.runs.len() > MAX_RUNS {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    }
}
