//! The aligned table as a file: the axis, a column for each run, and statistics for each group.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use runtally::canon::Value;

use super::comparison::{Comparison, STATISTICS};
use crate::failure::{Failure, Result};

type Column = Vec<Option<f64>>;

/// The columns of all the comparisons' tables, which are stacked under one header.
struct Stack<'a> {
    comparisons: &'a [Comparison],
    names: Vec<String>,
    /// For each comparison, where its own columns are among `names`.
    places: Vec<Vec<usize>>,
}

impl<'a> Stack<'a> {
    fn new(comparisons: &'a [Comparison]) -> Self {
        let (mut names, mut places) = (Vec::new(), Vec::new());
        for comparison in comparisons {
            let statistics = ["count"].into_iter().chain(STATISTICS.map(|(name, _)| name));
            let of_groups = comparison.groups.iter().flat_map(|(group, _)| {
                statistics.clone().map(move |name| format!("{group} {name}"))
            });
            let mut own = Vec::new();
            for name in [comparison.axis.as_str().into()]
                .into_iter()
                .chain(comparison.labels.clone())
                .chain(of_groups)
            {
                let known =
                    (0..names.len()).find(|place| names[*place] == name && !own.contains(place));
                own.push(known.unwrap_or(names.len()));
                names.extend(known.is_none().then_some(name));
            }
            places.push(own);
        }
        Self { comparisons, names, places }
    }

    /// Several metrics need a first column that says which one a row is about.
    fn names_metrics(&self) -> bool {
        self.comparisons.len() > 1
    }

    fn for_each_block(&self, mut write: impl FnMut(&str, Vec<Column>) -> Result) -> Result {
        for (comparison, places) in self.comparisons.iter().zip(&self.places) {
            let aligned = comparison.align()?;
            let groups =
                comparison.groups.iter().map(|(_, members)| aligned.statistics_of(members));
            let groups = groups.collect::<Result<Vec<_>, _>>()?;
            for block in aligned.blocks()? {
                let mut own =
                    vec![aligned.x()[block.rows.clone()].iter().copied().map(Some).collect()];
                own.extend(block.columns);
                for group in &groups {
                    let rows = block.rows.clone().map(|row| group.row(row));
                    own.push(
                        rows.clone()
                            .map(|row| Some(row.map_or(0.0, |row| row.count as f64)))
                            .collect(),
                    );
                    own.extend(
                        STATISTICS
                            .map(|(_, pick)| rows.clone().map(|row| row.and_then(pick)).collect()),
                    );
                }
                let mut columns = vec![vec![None; block.rows.len()]; self.names.len()];
                for (place, column) in places.iter().zip(own) {
                    columns[*place] = column;
                }
                write(&comparison.metric, columns)?;
            }
        }
        Ok(())
    }
}

pub(super) fn csv(comparisons: &[Comparison], out: &mut dyn Write) -> Result {
    let (stack, mut writer) = (Stack::new(comparisons), csv::Writer::from_writer(out));
    let header = stack
        .names_metrics()
        .then_some("metric")
        .into_iter()
        .chain(stack.names.iter().map(String::as_str));
    writer.write_record(header.map(inert)).map_err(Failure::system)?;
    stack.for_each_block(|metric, columns| {
        (0..columns[0].len()).try_for_each(|row| {
            let cells =
                columns.iter().map(|column| column[row].map(csv_number).unwrap_or_default());
            let metric = stack.names_metrics().then(|| inert(metric));
            writer.write_record(metric.into_iter().chain(cells)).map_err(Failure::system)
        })
    })?;
    Ok(writer.flush()?)
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn inert(text: &str) -> String {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

fn csv_number(number: f64) -> String {
    let text = Value::Float(number).to_string();
    text.strip_suffix(".0").map_or_else(|| text.clone(), String::from)
}

pub(super) fn arrow(comparisons: &[Comparison], out: &mut dyn Write) -> Result {
    let stack = Stack::new(comparisons);
    let metric = stack.names_metrics().then(|| Field::new("metric", DataType::Utf8, false));
    let numbers = stack.names.iter().map(|name| Field::new(name, DataType::Float64, true));
    let schema = Arc::new(Schema::new(metric.into_iter().chain(numbers).collect::<Vec<_>>()));
    let mut writer =
        arrow_ipc::writer::FileWriter::try_new(out, &schema).map_err(Failure::system)?;
    stack.for_each_block(|metric, columns| {
        let metric = stack
            .names_metrics()
            .then(|| Arc::new(StringArray::from(vec![metric; columns[0].len()])) as ArrayRef);
        let numbers =
            columns.into_iter().map(|column| Arc::new(Float64Array::from(column)) as ArrayRef);
        let batch =
            RecordBatch::try_new(Arc::clone(&schema), metric.into_iter().chain(numbers).collect());
        batch.and_then(|batch| writer.write(&batch)).map_err(Failure::system)
    })?;
    writer.finish().map_err(Failure::system)
}

pub(super) fn json(comparisons: &[Comparison], out: &mut dyn Write) -> Result {
    let all =
        comparisons.iter().map(|comparison| comparison.json(true)).collect::<Result<Vec<_>>>()?;
    serde_json::to_writer(&mut *out, &all).map_err(Failure::system)?;
    Ok(writeln!(out)?)
}
