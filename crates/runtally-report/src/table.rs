//! Columns of text that fit a width.

use std::fmt::{self, Write};

use unicode_width::UnicodeWidthStr;

use crate::text::{printable, shorten};

const GAP: usize = 2;
/// Text is not cut to less than this; columns are dropped instead.
const NARROWEST: usize = 16;

/// Rows of text. Control characters in a cell are shown as escapes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Table {
    has_header: bool,
    rows: Vec<Vec<String>>,
}

/// Makes a row for a [`Table`] out of cells of different types.
#[macro_export]
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { ::std::vec![$(::std::string::ToString::to_string(&$cell)),+] };
}

/// A value that takes one row in a table of its kind.
pub trait Row {
    /// The names of the columns.
    const HEADER: &'static [&'static str];

    /// A cell for each column; see [`row!`](crate::row).
    fn cells(&self) -> Vec<String>;
}

impl Table {
    /// A table with these columns. Where they do not fit, the widest narrow and the last are dropped.
    pub fn new(header: impl IntoIterator<Item: Into<String>>) -> Self {
        let mut table = Self { has_header: true, rows: Vec::new() };
        table.push(header.into_iter().map(Into::into).collect());
        table
    }

    /// A table with a row for each of `items`.
    pub fn of<R: Row>(items: &[R]) -> Self {
        Self::new(R::HEADER.iter().copied()).with_rows(items.iter().map(Row::cells))
    }

    /// A table of labels and values, which is never cut short.
    pub fn fields() -> Self {
        Self::default()
    }

    /// Adds a row.
    pub fn push(&mut self, row: Vec<String>) {
        self.rows.push(row.into_iter().map(|cell| printable(&cell).into_owned()).collect());
    }

    /// Adds rows.
    pub fn with_rows(mut self, rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        rows.into_iter().for_each(|row| self.push(row));
        self
    }

    /// Adds a label and its value, if there is one.
    pub fn field(&mut self, label: impl Into<String>, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.push(vec![label.into(), value.to_string()]);
        }
    }

    /// Whether it has no row but the header.
    pub fn is_empty(&self) -> bool {
        self.rows.len() == usize::from(self.has_header)
    }

    pub(crate) fn has_header(&self) -> bool {
        self.has_header
    }

    /// The header too, if there is one.
    pub(crate) fn rows(&self) -> &[Vec<String>] {
        &self.rows
    }

    /// For each column, whether it is aligned to the right.
    pub(crate) fn numeric_columns(&self) -> Vec<bool> {
        let is_number =
            |cell: &String| cell.is_empty() || cell.trim_matches(['$', '%']).parse::<f64>().is_ok();
        let is_numeric = |column: usize| {
            self.rows.iter().skip(1).filter_map(|row| row.get(column)).all(is_number)
        };
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        (0..columns).map(|column| self.has_header && column > 0 && is_numeric(column)).collect()
    }

    pub(crate) fn write(&self, out: &mut dyn Write, max_width: Option<usize>) -> fmt::Result {
        let to_right = self.numeric_columns();
        let columns = to_right.len();
        let cells = |column: usize| self.rows.iter().filter_map(move |row| row.get(column));
        let natural =
            (0..columns).map(|column| cells(column).map(|cell| cell.width()).max().unwrap_or(0));
        let widths =
            fit(natural.collect(), max_width.filter(|_| self.has_header).unwrap_or(usize::MAX));

        for row in &self.rows {
            let mut line = String::new();
            for ((cell, &width), &to_right) in row.iter().zip(&widths).zip(&to_right) {
                let cell = shorten(cell, width);
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                line.extend(if to_right { [padding, cell] } else { [cell, padding] });
                line.extend([' '; GAP]);
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        match columns - widths.len() {
            0 => Ok(()),
            hidden => writeln!(
                out,
                "{}",
                shorten(&format!("({hidden} more in --json)"), max_width.unwrap_or(usize::MAX))
            ),
        }
    }
}

/// Drops the last columns and narrows the widest until all fit in `room`.
fn fit(mut widths: Vec<usize>, room: usize) -> Vec<usize> {
    let total = |widths: &[usize], cap: usize| {
        widths.iter().map(|width| cap.min(*width) + GAP).sum::<usize>().saturating_sub(GAP)
    };
    while widths.len() > 1 && total(&widths, NARROWEST) > room {
        widths.pop();
    }
    let mut cap = widths.iter().copied().max().unwrap_or(0).min(room);
    while cap > 1 && total(&widths, cap) > room {
        cap -= 1;
    }
    widths.into_iter().map(|width| width.min(cap)).collect()
}
