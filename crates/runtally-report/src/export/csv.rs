use std::io::Write;

use runtally_canon::Value;

use super::stack::Stack;
use crate::{Comparison, Error, Result};

pub(super) fn write(comparisons: &[Comparison], out: &mut dyn Write) -> Result<()> {
    let (stack, mut writer) = (Stack::new(comparisons), csv::Writer::from_writer(out));
    let header = stack
        .names_metrics()
        .then_some("metric")
        .into_iter()
        .chain(stack.names.iter().map(String::as_str));
    writer.write_record(header.map(inert)).map_err(Error::writing)?;
    stack.for_each_block(|metric, columns| {
        (0..columns[0].len()).try_for_each(|row| {
            let cells = columns.iter().map(|column| column[row].map(number).unwrap_or_default());
            let metric = stack.names_metrics().then(|| inert(metric));
            writer.write_record(metric.into_iter().chain(cells)).map_err(Error::writing)
        })
    })?;
    writer.flush().map_err(Error::writing)
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn inert(text: &str) -> String {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}

fn number(number: f64) -> String {
    let text = Value::Float(number).to_string();
    text.strip_suffix(".0").map_or_else(|| text.clone(), String::from)
}
