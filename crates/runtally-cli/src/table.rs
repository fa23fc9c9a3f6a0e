//! Columns of text that fit the terminal.

use std::io::{self, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::output::printable;

const GAP: usize = 2;
/// Text is not cut to less than this; columns are dropped instead.
const NARROWEST: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Table {
    has_header: bool,
    rows: Vec<Vec<String>>,
}

/// Makes a row out of cells of different types.
macro_rules! row {
    ($($cell:expr),+ $(,)?) => { vec![$($cell.to_string()),+] };
}
pub(crate) use row;

impl Table {
    pub(crate) fn new(header: impl IntoIterator<Item: Into<String>>) -> Self {
        let mut table = Self { has_header: true, rows: Vec::new() };
        table.push(header.into_iter().map(Into::into).collect());
        table
    }

    /// A table of labels and values, which is never cut short.
    pub(crate) fn fields() -> Self {
        Self::default()
    }

    pub(crate) fn push(&mut self, row: Vec<String>) {
        self.rows.push(row.into_iter().map(|cell| printable(&cell).into_owned()).collect());
    }

    pub(crate) fn with_rows(mut self, rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        rows.into_iter().for_each(|row| self.push(row));
        self
    }

    /// Adds a label and its value, if there is one.
    pub(crate) fn field(&mut self, label: impl Into<String>, value: Option<impl ToString>) {
        if let Some(value) = value {
            self.push(vec![label.into(), value.to_string()]);
        }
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

    pub(crate) fn write(&self, out: &mut dyn Write, max_width: Option<usize>) -> io::Result<()> {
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

/// Cuts out the middle, since names in a sweep often differ only at their end.
pub(crate) fn shorten(text: &str, width: usize) -> String {
    fn take(characters: impl Iterator<Item = char>, mut room: usize) -> Vec<char> {
        let fits = |character: &char| {
            room.checked_sub(character.width().unwrap_or(0)).map(|left| room = left).is_some()
        };
        characters.take_while(fits).collect()
    }
    if text.width() <= width {
        return text.into();
    }
    let room = width.saturating_sub(1);
    let (start, end) = (take(text.chars(), room - room / 2), take(text.chars().rev(), room / 2));
    start.into_iter().chain(['…']).chain(end.into_iter().rev()).collect()
}
