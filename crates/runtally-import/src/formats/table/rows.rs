//! A table's rows as records, for planning, and for tables that hold more than one run's metrics.

use std::io::Read;

use runtally_text::{Json, Numbers, Table, is_missing};

use super::{Source, holds_numbers, number};
use crate::plan::{Plan, Role};
use crate::settings::yaml;
use crate::visit::{Place, Records, Visitor};
use crate::{Error, Result};

pub(super) struct Rows<'a> {
    pub(super) source: &'a Source<'a>,
    /// With a plan, a word in a metric's column of numbers is a bad row.
    pub(super) plan: Option<&'a Plan>,
}

impl Records for Rows<'_> {
    fn visit(&self, visitor: &mut dyn Visitor) -> Result<()> {
        let mut table = self.source.open(&visitor.progress())?;
        let (names, mut numbers) = (names(&table), table.numbers());
        let is_metric = |name: &String| {
            self.plan.is_some_and(|plan| {
                !plan.grouping.is_by_row && matches!(plan.role(name), Role::Metric(_))
            })
        };
        let is_strict = |(place, name): (usize, &Option<String>)| {
            name.as_ref().is_some_and(is_metric) && holds_numbers(table.sample(place)) == Some(true)
        };
        let strict: Vec<_> = names.iter().enumerate().map(is_strict).collect();
        loop {
            let row = match table.next_row() {
                Ok(Some(row)) => row,
                Ok(None) => return Ok(()),
                Err(error) => {
                    let can_go_on = error.kind() == runtally_text::ErrorKind::Malformed;
                    visitor.unreadable(error)?;
                    if can_go_on {
                        continue;
                    }
                    return Ok(());
                }
            };
            let cells = (0..names.len()).map(|place| row.cell(place));
            match record(&names, cells, &strict, &mut numbers) {
                Ok(json) => {
                    if visitor.record(Place::Line(row.line()), json)?.is_break() {
                        return Ok(());
                    }
                }
                Err(error) => visitor.bad_row(error.on_line(row.line()))?,
            }
        }
    }
}

/// The first rows of `table`.
pub(super) fn sample(table: &Table<impl Read>) -> Vec<Json> {
    let (names, mut numbers) = (names(table), table.numbers());
    let rows = table.sample_rows().map(|row| row.iter().map(String::as_str));
    rows.filter_map(|cells| record(&names, cells, &[], &mut numbers).ok()).collect()
}

/// `None` for a first column without a name, which is the index that pandas writes.
fn names(table: &Table<impl Read>) -> Vec<Option<String>> {
    let name = |(place, name): (usize, &String)| match (place, name.as_str()) {
        (0, "") => None,
        (_, "") => Some(format!("column {}", place + 1)),
        _ => Some(name.clone()),
    };
    table.header().iter().enumerate().map(name).collect()
}

fn record<'a>(
    names: &[Option<String>],
    cells: impl Iterator<Item = &'a str>,
    strict: &[bool],
    numbers: &mut Numbers,
) -> Result<Json> {
    let mut members = Vec::with_capacity(names.len());
    for (place, (name, cell)) in names.iter().zip(cells).enumerate() {
        let Some(name) = name.as_ref().filter(|_| !is_missing(cell)) else { continue };
        let value = match (cell.parse(), number(cell, numbers)) {
            (Ok(integer), _) if !is_padded(cell) || strict.get(place) == Some(&true) => {
                Json::Integer(integer)
            }
            // Text keeps an id's leading zeros, and shows the plan that a number was wrapped.
            (Ok(_), _) => Json::Text(cell.into()),
            (_, Ok(_)) if crate::printed::wrapped(cell).is_some() => Json::Text(cell.into()),
            (_, Ok(float)) if float.is_finite() || !cell.contains(char::is_numeric) => {
                Json::Float(float)
            }
            (_, Err(error))
                if strict.get(place) == Some(&true)
                    || error.kind() == runtally_text::ErrorKind::AmbiguousNumber
                        && !strict.is_empty() =>
            {
                return Err(Error::from(error).at(format!("column {name:?}")));
            }
            _ if let Some(members) = printed_dictionary(name, cell) => members,
            _ if cell.eq_ignore_ascii_case("true") => Json::Bool(true),
            _ if cell.eq_ignore_ascii_case("false") => Json::Bool(false),
            _ => Json::Text(cell.into()),
        };
        members.push((name.clone(), value));
    }
    Ok(Json::Object(members))
}

fn is_padded(cell: &str) -> bool {
    cell.len() > 1 && cell.starts_with('0')
}

/// A frame made from the API of Weights & Biases has two columns of printed dictionaries.
fn printed_dictionary(column: &str, cell: &str) -> Option<Json> {
    let is_one = ["summary", "config"].contains(&column) && cell.starts_with('{');
    // What Python prints for plain data is YAML too.
    is_one.then(|| yaml::parse(cell).ok()).flatten()
}
