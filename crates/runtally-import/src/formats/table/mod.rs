//! Tables: a column for each metric, a row for each value, or a chart export with several runs.

mod layout;
mod rows;

use std::collections::{HashMap, HashSet};

use runtally_redact::Redactor;
use runtally_store::Timestamp;
use runtally_text::{Numbers, Row, Table, TableOptions, is_missing};
use runtally_track::{Manifest, Point, Series};

pub(super) use self::layout::holds_numbers;
use self::layout::{Layout, MetricColumn};
use self::rows::Rows;
use super::{records, stepping_by};
use crate::counter::Counter;
use crate::notes::Notes;
use crate::plan::{Plan, Role, Sample};
use crate::record::Step;
use crate::sink::{RunRef, Sink};
use crate::source::{SourceFile, Text, stem};
use crate::{Error, ErrorKind, Options, Result, columns, frameworks, printed, words};

/// The columns of a chart that was downloaded from TensorBoard.
const DOWNLOAD: [&str; 3] = ["Wall time", "Step", "Value"];

/// A table that can be opened more than once.
pub(super) struct Source<'a> {
    pub(super) text: &'a dyn Fn(&Counter) -> Result<Text>,
    pub(super) options: &'a Options,
}

impl Source<'_> {
    fn open(&self, progress: &Counter) -> Result<Table<Box<dyn std::io::Read>>> {
        let table = Table::open((self.text)(progress)?, &table_options(self.options));
        table.map_err(|error| match Error::from(error) {
            no_header if no_header.kind() == ErrorKind::BadRow => Error::malformed(no_header),
            other => other,
        })
    }
}

pub(super) fn table_options(options: &Options) -> TableOptions {
    let known = options.step_column.as_deref().into_iter().chain(columns::STEP.iter().copied());
    TableOptions::new()
        .known_columns(known)
        .separator(options.separator)
        .decimal_mark(options.decimal_mark)
}

pub(super) fn read(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let options = sink.options.clone();
    let text = |progress: &Counter| file.text(progress, options.encoding);
    read_from(&Source { text: &text, options: &options }, file, sink)
}

pub(super) fn read_from(source: &Source<'_>, file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let mut table = source.open(&sink.progress)?;
    if table.header() == DOWNLOAD || is_one_unnamed_metric(table.header(), file, source.options) {
        sink.name_the_download(file);
    }
    if let Some(title) = table.title().first() {
        let lines = table.title().len();
        sink.notes
            .add(format!("passed over {lines} line(s) above the header, from \"{title:.40}\""));
    }

    let plan = plan(&table, source)?;
    if !plan.is_plain() {
        let rows = Rows { source, plan: Some(&plan) };
        return records::read_as_planned(&rows, &plan, Manifest::default(), sink);
    }

    let mut reader = Reader::new(&table, &plan, sink)?;
    loop {
        match table.next_row() {
            Ok(None) => break,
            Ok(Some(row)) => {
                if let Err(error) = reader.read(row, sink) {
                    sink.tolerate(error.on_line(row.line()))?;
                }
            }
            Err(error) => sink.tolerate_text(error)?,
        }
    }
    reader.note_unused_columns(&mut sink.notes);
    // Where semicolons separate, points usually group thousands.
    if table.separator() == b';' && reader.numbers.is_mark_assumed() {
        sink.notes.add("1.234 was read with a decimal point; --decimal comma reads it as 1234");
    }
    Ok(())
}

/// Whether the table has only a step, a time and `value`, and its file or the caller names that.
fn is_one_unnamed_metric(header: &[String], file: &SourceFile, options: &Options) -> bool {
    let is_place = |name: &&String| {
        name.is_empty()
            || columns::is_one_of(name, columns::STEP)
            || columns::is_one_of(name, columns::TIME)
    };
    let others: Vec<_> = header.iter().filter(|name| !is_place(name)).collect();
    matches!(others[..], [only] if only.eq_ignore_ascii_case("value"))
        && (options.metric.is_some() || words::is_measure(&stem(&file.path)))
}

fn plan(table: &Table<impl std::io::Read>, source: &Source<'_>) -> Result<Plan> {
    let (layout, metrics) = Layout::of(table, source.options)?;
    let (header, mut options) = (table.header(), source.options.clone());
    // The name as the header spells it.
    let usual_step = layout.step.map(|place| header[place].as_str());
    options.step_column = options.step_column.and(usual_step.map(String::from));
    // The long form and a chart have their own ways of naming runs, which `Reader` knows.
    let names: Vec<_> = header.iter().map(String::as_str).collect();
    let is_long = layout.long_form.is_some() && frameworks::by_columns(&names).is_none();
    let is_chart = metrics.iter().any(|column| column.run.is_some());
    options.one_run |= is_chart
        || (is_long
            && options.run_column.is_none()
            && layout.long_form.is_some_and(|it| it.run.is_some()));
    options.row_steps |= is_chart && usual_step.is_none();
    Plan::of(&Sample::new(rows::sample(table)), usual_step, &Rows { source, plan: None }, &options)
}

/// Reads the rows of a table whose every column is a metric, which is most tables and most bytes.
struct Reader {
    header: Vec<String>,
    layout: Layout,
    metrics: Vec<MetricColumn>,
    runs: Runs,
    numbers: Numbers,
    rows_read: u64,
    /// The current row's values, by their place in `metrics`.
    values: Vec<(usize, f64)>,
}

impl Reader {
    fn new(table: &Table<impl std::io::Read>, plan: &Plan, sink: &mut Sink) -> Result<Self> {
        let (header, (layout, mut metrics)) =
            (table.header().to_vec(), Layout::of(table, &plan.options)?);
        sink.follow(plan);
        metrics.retain(|column| {
            let is_bookkeeping =
                column.run.is_none() && plan.role(&column.name) == Role::Bookkeeping;
            if is_bookkeeping {
                sink.notes.bookkeeping(&column.name);
            }
            !is_bookkeeping
        });
        let charted: HashSet<_> = metrics.iter().map(|column| &column.run).collect();
        let several = charted.len() > 1 || layout.long_form.is_some_and(|long| long.run.is_some());
        let manifest = stepping_by(layout.step.map(|place| &*header[place]), Manifest::default());
        let runs = Runs { manifest, several, begun: HashMap::new(), only: None };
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
            Some(place) => Step::parse(row.cell(place), &mut self.numbers)
                .map_err(|error| self.in_column(place, error))?,
            None => self.rows_read.into(),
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
                _ if step.is_negative => {
                    let run = self.runs.get(row_run.or(column.run.as_deref()), sink)?;
                    sink.push_named(run, &column.name, step, value, time)?;
                    continue;
                }
                Some(series) if row_run.is_none() => series,
                _ => {
                    let run = self.runs.get(row_run.or(column.run.as_deref()), sink)?;
                    *column.series.insert(sink.series(run, &column.name).map_err(Error::malformed)?)
                }
            };
            sink.push(series, Point::new(step.distance, value).at(time))?;
        }
        if let Some((name, value)) = long_value {
            let run = self.runs.get(row_run, sink)?;
            sink.push_named(run, name, step, value, time)?;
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
            if is_missing(cell) {
                continue;
            }
            if *column.holds_numbers.get_or_insert_with(|| is_number(cell)) {
                let value = self.float(row, place)?;
                self.values.push((metric, value));
            } else {
                let (numbers, words) = &mut column.passed_over;
                *if cell.parse::<f64>().is_ok() { numbers } else { words } += 1;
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

    fn note_unused_columns(&self, notes: &mut Notes) {
        if let Some(axis) = self.layout.unused_axis.map(|place| &self.header[place]) {
            notes.add(format!("the axis {axis:?} was left out, and the rows are the steps"));
        }
        for column in self.metrics.iter().filter(|column| column.holds_numbers == Some(false)) {
            let (name, (numbers, words)) = (&self.header[column.place], column.passed_over);
            if words > 0 && Redactor::is_a_secrets_name(name) {
                notes.hide(std::slice::from_ref(name));
            } else if numbers > words {
                notes.add(format!(
                    "column {name:?} has {numbers} numbers, but starts with text and was skipped"
                ));
            } else {
                notes.not_a_number(name);
            }
        }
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
        number(row.cell(place), &mut self.numbers).or_else(|error| {
            let is_epoch = self.header[place].eq_ignore_ascii_case(columns::EPOCH);
            let epoch = printed::position(row.cell(place)).filter(|_| is_epoch);
            epoch.map(|epoch| epoch as f64).ok_or_else(|| self.in_column(place, error))
        })
    }

    fn in_column(&self, place: usize, error: runtally_text::Error) -> Error {
        let role = if self.layout.step == Some(place) { "the step column" } else { "column" };
        Error::from(error).at(format!("{role} {:?}", self.header[place]))
    }
}

/// The table's runs, each begun when its first value is read.
struct Runs {
    manifest: Manifest,
    several: bool,
    begun: HashMap<String, RunRef>,
    only: Option<RunRef>,
}

impl Runs {
    fn get(&mut self, name: Option<&str>, sink: &mut Sink) -> Result<RunRef> {
        if let Some(run) = name.map_or(self.only, |name| self.begun.get(name).copied()) {
            return Ok(run);
        }
        let Some(name) = name else {
            return Ok(*self.only.insert(sink.only_run(self.manifest.clone())?));
        };
        let run = sink.begin(name, self.several, self.manifest.clone(), None)?;
        self.begun.insert(name.into(), run);
        Ok(run)
    }
}

fn time(cell: &str, numbers: &mut Numbers) -> Option<Timestamp> {
    numbers.float(cell).ok().and_then(columns::time_from_number).or_else(|| cell.parse().ok())
}

#[inline]
fn number(cell: &str, numbers: &mut Numbers) -> runtally_text::Result<f64> {
    numbers.float(cell).or_else(|error| printed::wrapped(cell).ok_or(error))
}

fn is_number(cell: &str) -> bool {
    Numbers::is_number(cell) || printed::wrapped(cell).is_some()
}
