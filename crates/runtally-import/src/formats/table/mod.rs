//! Tables: a column for each metric, a row for each value, or a chart export with several runs.

mod layout;

use std::collections::{HashMap, HashSet};

use runtally_store::Timestamp;
use runtally_text::{Numbers, Row, Table, TableOptions, is_missing};
use runtally_track::{Manifest, Point, Series};

pub(super) use self::layout::holds_numbers;
use self::layout::{Layout, MetricColumn};
use super::{Text, begin_only_run, stepping_by};
use crate::notes::Notes;
use crate::sink::{RunRef, Sink};
use crate::source::SourceFile;
use crate::{Error, ErrorKind, Options, Result, columns};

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
    reader.note_unused_columns(&mut sink.notes);
    // Where semicolons separate, points usually group thousands.
    if table.separator() == b';' && reader.numbers.is_mark_assumed() {
        sink.notes.add("1.234 was read with a decimal point; --decimal comma reads it as 1234");
    }
    sink.notes.guessed_code_page(table.decoder().guessed_code_page());
    Ok(())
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
        let (header, (layout, metrics)) = (table.header().to_vec(), Layout::of(table, options)?);
        let charted: HashSet<_> = metrics.iter().map(|column| &column.run).collect();
        let several = charted.len() > 1 || layout.long_form.is_some_and(|long| long.run.is_some());
        let manifest = stepping_by(layout.step.map(|place| &*header[place]), Manifest::default());
        let runs = Runs { file, manifest, several, begun: HashMap::new(), only: None };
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
            if is_missing(cell) {
                continue;
            }
            if *column.holds_numbers.get_or_insert_with(|| Numbers::is_number(cell)) {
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
            if numbers > words {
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
    manifest: Manifest,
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
            return Ok(*self.only.insert(begin_only_run(self.file, self.manifest.clone(), sink)?));
        };
        let manifest = self.manifest.clone().with("name", sink.name(name, self.several));
        let run = sink.begin(manifest, self.file.digest)?;
        self.begun.insert(name.into(), run);
        Ok(run)
    }
}

fn time(cell: &str, numbers: &mut Numbers) -> Option<Timestamp> {
    numbers.float(cell).ok().and_then(columns::time_from_number).or_else(|| cell.parse().ok())
}
