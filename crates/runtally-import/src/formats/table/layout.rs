//! Which column holds what, as the header and the first rows show it.

use std::collections::HashSet;
use std::io::Read;

use runtally_text::Table;

use super::{is_number, time};
use crate::sink::SeriesRef;
use crate::{Error, Options, Result, columns};

/// What a chart export puts between a run's name and a metric's.
const RUN_SEPARATOR: &str = " - ";
const TWIN_SUFFIXES: [&str; 2] = ["__MIN", "__MAX"];
/// What a spreadsheet shows for a number that it could not compute.
const FAILED_FORMULAS: [&str; 5] = ["#DIV/0!", "#NAME?", "#NUM!", "#REF!", "#VALUE!"];

/// The places of the columns that are not metrics.
pub(super) struct Layout {
    pub(super) step: Option<usize>,
    pub(super) time: Option<usize>,
    pub(super) runtime: Option<usize>,
    pub(super) long_form: Option<LongForm>,
    /// A chart's x axis, where that is not the step.
    pub(super) unused_axis: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct LongForm {
    pub(super) name: usize,
    pub(super) value: usize,
    pub(super) run: Option<usize>,
}

pub(super) struct MetricColumn {
    pub(super) place: usize,
    /// The run that a chart export's column belongs to.
    pub(super) run: Option<String>,
    pub(super) name: String,
    /// `None` until a value shows what the column holds.
    pub(super) holds_numbers: Option<bool>,
    /// How many numbers, and how many words, a column that is taken for text has had.
    pub(super) passed_over: (u64, u64),
    pub(super) series: Option<SeriesRef>,
}

impl Layout {
    pub(super) fn of<R: Read>(
        table: &Table<R>,
        options: &Options,
    ) -> Result<(Self, Vec<MetricColumn>)> {
        let mut layout = Self::by_names(table, options)?;
        let mut metrics = layout.metrics(table)?;
        // A chart's first column is its x axis, whatever that is called.
        if layout.step.is_none()
            && matches!(&metrics[..], [x, y, ..] if x.run.is_none() && y.run.is_some())
        {
            let x = metrics.remove(0).place;
            if options.row_steps || has_fractions(table, x) {
                layout.unused_axis = Some(x);
            } else {
                layout.step = Some(x);
            }
        }
        Ok((layout, metrics))
    }

    fn by_names<R: Read>(table: &Table<R>, options: &Options) -> Result<Self> {
        let find =
            |wanted: &[&str]| columns::find(table.header().iter().map(String::as_str), wanted);
        let chosen = |name: &Option<String>| {
            let missing = |name| Error::malformed(format!("there is no column {name:?}"));
            name.as_deref().map(|name| find(&[name]).ok_or_else(|| missing(name))).transpose()
        };
        let holds_times = |place: &usize| {
            table
                .sample(*place)
                .next()
                .is_some_and(|cell| time(cell, &mut table.numbers()).is_some())
        };
        let time =
            chosen(&options.time_column)?.or_else(|| find(columns::TIME).filter(holds_times));
        let usual_step = || {
            let (usual, filled) = (find(columns::STEP)?, |place| table.sample(place).count());
            let is_a_metric = find(&[columns::EPOCH]) == Some(usual) && has_fractions(table, usual);
            let fuller = find(&[columns::HISTORY_STEP]).filter(|&it| filled(it) > filled(usual));
            fuller.or((!is_a_metric).then_some(usual))
        };
        let step = chosen(&options.step_column)?.or_else(usual_step);
        let long_form = find(columns::METRIC_NAME).zip(find(columns::METRIC_VALUE));
        Ok(Self {
            step: step.filter(|_| !options.row_steps),
            time,
            runtime: time.and_then(|_| find(columns::RUNTIME)),
            long_form: long_form
                .filter(|(name, _)| holds_numbers(table.sample(*name)) != Some(true))
                .map(|(name, value)| LongForm { name, value, run: find(columns::RUN) }),
            unused_axis: None,
        })
    }

    fn metrics<R: Read>(&self, table: &Table<R>) -> Result<Vec<MetricColumn>> {
        let (header, mut names) = (table.header(), HashSet::new());
        if let Some(twice) =
            header.iter().find(|name| !name.is_empty() && !names.insert(name.as_str()))
        {
            return Err(Error::malformed(format!("two columns are called {twice:?}; rename one")));
        }
        let is_twin = |name: &str| {
            TWIN_SUFFIXES
                .iter()
                .filter_map(|suffix| name.strip_suffix(suffix))
                .any(|of| names.contains(of))
        };
        let is_chart = header.iter().any(|name| is_twin(name) && name.contains(RUN_SEPARATOR));

        let mut metrics = Vec::new();
        for (place, name) in header.iter().enumerate() {
            // A first column without a name is the index that pandas writes.
            if self.claims(place) || (is_chart && is_twin(name)) || (place == 0 && name.is_empty())
            {
                continue;
            }
            let (run, name) = match name.rsplit_once(RUN_SEPARATOR).filter(|_| is_chart) {
                Some((run, metric)) => (Some(run.to_owned()), metric.to_owned()),
                None if name.is_empty() => (None, format!("column {}", place + 1)),
                None => (None, name.clone()),
            };
            let counts_epochs = name.eq_ignore_ascii_case(columns::EPOCH)
                && table.sample(place).any(|cell| crate::printed::position(cell).is_some());
            let holds_numbers =
                holds_numbers(table.sample(place)).map(|holds| holds || counts_epochs);
            metrics.push(MetricColumn {
                place,
                run,
                name,
                holds_numbers,
                passed_over: (0, 0),
                series: None,
            });
        }
        Ok(metrics)
    }

    fn claims(&self, place: usize) -> bool {
        let long =
            self.long_form.map_or([None; 3], |long| [Some(long.name), Some(long.value), long.run]);
        [self.step, self.time, self.runtime].contains(&Some(place)) || long.contains(&Some(place))
    }
}

/// Whether at least half of `cells` are numbers, so that a stray word among them is an error and
/// not a reason to drop the column.
pub(crate) fn holds_numbers<'a>(cells: impl Iterator<Item = &'a str>) -> Option<bool> {
    let (mut all, mut numbers, mut failed) = (0, 0, 0);
    for cell in cells {
        all += 1;
        numbers += usize::from(is_number(cell));
        failed += usize::from(FAILED_FORMULAS.contains(&cell));
    }
    (all > 0).then_some(numbers > 0 && 2 * (numbers + failed) >= all)
}

fn has_fractions<R: Read>(table: &Table<R>, place: usize) -> bool {
    let mut numbers = table.numbers();
    table.sample(place).any(|cell| numbers.float(cell).is_ok_and(|value| value.fract() > 0.0))
}
