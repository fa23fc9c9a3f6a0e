//! Tables: a column for each metric, a row for each value, or a chart export with several runs.

use std::collections::{HashMap, HashSet};

use runtally_store::Timestamp;
use runtally_text::{Numbers, Row, Table, TableOptions, is_missing};
use runtally_track::{Manifest, Point, Series};

use super::{Text, begin_only_run};
use crate::sink::{RunRef, SeriesRef, Sink};
use crate::source::SourceFile;
use crate::{Error, ErrorKind, Options, Result, columns};

/// What a chart export puts between a run's name and a metric's.
const RUN_SEPARATOR: &str = " - ";
const TWIN_SUFFIXES: [&str; 2] = ["__MIN", "__MAX"];

pub(super) fn table_options(options: &Options) -> TableOptions {
    let known = options.step_column.as_deref().into_iter().chain(columns::STEP.iter().copied());
    TableOptions::new()
        .known_columns(known)
        .separator(options.separator)
        .decimal_mark(options.decimal_mark)
}

pub(super) fn read(file: &SourceFile, text: Text, sink: &mut Sink) -> Result<()> {
    let mut table = Table::open(text, &table_options(&sink.options)).map_err(|error| {
        match Error::from(error) {
            no_header if no_header.kind() == ErrorKind::BadRow => Error::malformed(no_header),
            other => other,
        }
    })?;
    if let Some(title) = table.title().first() {
        let lines = table.title().len();
        sink.notes
            .add(format!("passed over {lines} line(s) above the header, from \"{title:.40}\""));
    }

    let mut reader = Reader::new(file, &table, &sink.options)?;
    let skip = sink.options.skip_bad_rows;
    loop {
        match table.next_row() {
            Ok(None) => break,
            Ok(Some(row)) => {
                if let Err(error) = reader.read(row, sink) {
                    sink.notes.tolerate(error.on_line(row.line()), skip)?;
                }
            }
            Err(error) => sink.tolerate_text(error)?,
        }
    }
    for column in reader.metrics.iter().filter(|column| column.holds_numbers == Some(false)) {
        sink.notes.not_a_number(&reader.header[column.place]);
    }
    sink.notes.guessed_code_page(table.decoder().guessed_code_page());
    Ok(())
}

/// The places of the columns that are not metrics.
struct Layout {
    step: Option<usize>,
    time: Option<usize>,
    runtime: Option<usize>,
    long_form: Option<LongForm>,
}

#[derive(Clone, Copy)]
struct LongForm {
    name: usize,
    value: usize,
    run: Option<usize>,
}

impl Layout {
    fn of<R: std::io::Read>(table: &Table<R>, options: &Options) -> Result<Self> {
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
        let step = chosen(&options.step_column)?.or_else(|| find(columns::STEP));
        let long_form = find(columns::METRIC_NAME).zip(find(columns::METRIC_VALUE));
        Ok(Self {
            step: step.filter(|_| !options.row_steps),
            time,
            runtime: time.and_then(|_| find(columns::RUNTIME)),
            long_form: long_form
                .filter(|(name, _)| holds_numbers(table.sample(*name)) != Some(true))
                .map(|(name, value)| LongForm { name, value, run: find(columns::RUN) }),
        })
    }

    fn claims(&self, place: usize) -> bool {
        let long =
            self.long_form.map_or([None; 3], |long| [Some(long.name), Some(long.value), long.run]);
        [self.step, self.time, self.runtime].contains(&Some(place)) || long.contains(&Some(place))
    }
}

struct MetricColumn {
    place: usize,
    /// The run that a chart export's column belongs to.
    run: Option<String>,
    name: String,
    /// `None` until a value shows what the column holds.
    holds_numbers: Option<bool>,
    series: Option<SeriesRef>,
}

struct Reader<'a> {
    header: Vec<String>,
    layout: Layout,
    metrics: Vec<MetricColumn>,
    runs: Runs<'a>,
    numbers: Numbers,
    rows_read: u64,
    /// The current row's values, by their place in `metrics`.
    values: Vec<(usize, f64)>,
}

impl<'a> Reader<'a> {
    fn new<R: std::io::Read>(
        file: &'a SourceFile,
        table: &Table<R>,
        options: &Options,
    ) -> Result<Self> {
        let (header, layout) = (table.header().to_vec(), Layout::of(table, options)?);
        let mut names = HashSet::new();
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
            if layout.claims(place)
                || (is_chart && is_twin(name))
                || (place == 0 && name.is_empty())
            {
                continue;
            }
            let (run, name) = match name.rsplit_once(RUN_SEPARATOR).filter(|_| is_chart) {
                Some((run, metric)) => (Some(run.to_owned()), metric.to_owned()),
                None if name.is_empty() => (None, format!("column {}", place + 1)),
                None => (None, name.clone()),
            };
            let holds_numbers = holds_numbers(table.sample(place));
            metrics.push(MetricColumn { place, run, name, holds_numbers, series: None });
        }
        let mut layout = layout;
        // A chart's first column is its x axis, whatever that is called.
        if is_chart
            && layout.step.is_none()
            && !options.row_steps
            && metrics.first().is_some_and(|x| x.run.is_none())
        {
            layout.step = Some(metrics.remove(0).place);
        }
        let charted: HashSet<_> = metrics.iter().map(|column| &column.run).collect();
        let several = charted.len() > 1 || layout.long_form.is_some_and(|long| long.run.is_some());
        let runs = Runs { file, several, begun: HashMap::new(), only: None };
        Ok(Self {
            header,
            layout,
            metrics,
            runs,
            numbers: table.numbers(),
            rows_read: 0,
            values: Vec::new(),
        })
    }

    /// Stores all of a row's values, or none.
    fn read(&mut self, row: Row<'_>, sink: &mut Sink) -> Result<()> {
        let step = match self.layout.step {
            Some(place) => {
                self.numbers.whole(row.cell(place)).map_err(|error| self.in_column(place, error))?
            }
            None => self.rows_read,
        };
        let time = self.time(row)?;
        self.read_values(row)?;
        let long = self.layout.long_form.filter(|long| !is_missing(row.cell(long.value)));
        let long_value =
            long.map(|long| self.float(row, long.value).map(|value| (row.cell(long.name), value)));
        let long_value = long_value.transpose()?;
        long_value.map_or(Ok(()), |(name, _)| Series::check_name(name)).map_err(Error::bad_row)?;
        self.rows_read += 1;

        let row_run = self.layout.long_form.and_then(|long| long.run).map(|place| row.cell(place));
        for &(metric, value) in &self.values {
            let column = &mut self.metrics[metric];
            let series = match column.series {
                Some(series) if row_run.is_none() => series,
                _ => {
                    let run = self.runs.get(row_run.or(column.run.as_deref()), sink)?;
                    *column.series.insert(sink.series(run, &column.name).map_err(Error::malformed)?)
                }
            };
            sink.push(series, Point::new(step, value).at(time))?;
        }
        if let Some((name, value)) = long_value {
            let run = self.runs.get(row_run, sink)?;
            let series = sink.series(run, name)?;
            sink.push(series, Point::new(step, value).at(time))?;
        }
        let runtime =
            self.layout.runtime.and_then(|place| self.numbers.float(row.cell(place)).ok());
        if let Some(start) =
            time.zip(runtime).and_then(|(time, runtime)| columns::start_of(time, runtime))
            && let Some(run) = self.runs.only
        {
            sink.saw_time(run, start);
        }
        Ok(())
    }

    fn read_values(&mut self, row: Row<'_>) -> Result<()> {
        self.values.clear();
        for metric in 0..self.metrics.len() {
            let column = &mut self.metrics[metric];
            let (place, cell) = (column.place, row.cell(column.place));
            if !is_missing(cell)
                && *column.holds_numbers.get_or_insert_with(|| Numbers::is_number(cell))
            {
                let value = self.float(row, place)?;
                self.values.push((metric, value));
            }
        }
        // With no step to check, this is what shows a line of prose in a column of text.
        let is_prose = || (1..self.header.len()).all(|place| row.cell(place).is_empty());
        if self.layout.step.is_none()
            && self.values.is_empty()
            && self.header.len() > 1
            && is_prose()
        {
            return Err(Error::bad_row(format!("\"{:.40}\" is not a row of data", row.cell(0))));
        }
        Ok(())
    }

    fn time(&mut self, row: Row<'_>) -> Result<Option<Timestamp>> {
        let Some(cell) =
            self.layout.time.map(|place| row.cell(place)).filter(|cell| !is_missing(cell))
        else {
            return Ok(None);
        };
        time(cell, &mut self.numbers)
            .map(Some)
            .ok_or_else(|| Error::bad_row(format!("\"{cell:.40}\" is not a time")))
    }

    #[inline]
    fn float(&mut self, row: Row<'_>, place: usize) -> Result<f64> {
        self.numbers.float(row.cell(place)).map_err(|error| self.in_column(place, error))
    }

    fn in_column(&self, place: usize, error: runtally_text::Error) -> Error {
        let role = if self.layout.step == Some(place) { "the step column" } else { "column" };
        Error::from(error).at(format!("{role} {:?}", self.header[place]))
    }
}

/// The table's runs, each begun when its first value is read.
struct Runs<'a> {
    file: &'a SourceFile,
    several: bool,
    begun: HashMap<String, RunRef>,
    only: Option<RunRef>,
}

impl Runs<'_> {
    fn get(&mut self, name: Option<&str>, sink: &mut Sink) -> Result<RunRef> {
        if let Some(run) = name.map_or(self.only, |name| self.begun.get(name).copied()) {
            return Ok(run);
        }
        let Some(name) = name else {
            return Ok(*self.only.insert(begin_only_run(self.file, Manifest::default(), sink)?));
        };
        let run = sink.begin(Manifest::named(sink.name(name, self.several)), self.file.digest)?;
        self.begun.insert(name.into(), run);
        Ok(run)
    }
}

/// Whether at least half of `cells` are numbers, so that a stray word among them is an error and
/// not a reason to drop the column.
pub(super) fn holds_numbers<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<bool> {
    let (all, numbers) =
        (cells.clone().count(), cells.filter(|cell| Numbers::is_number(cell)).count());
    (all > 0).then_some(2 * numbers >= all)
}

fn time(cell: &str, numbers: &mut Numbers) -> Option<Timestamp> {
    numbers.float(cell).ok().and_then(columns::time_from_number).or_else(|| cell.parse().ok())
}
