//! Finding a table's separator and header from its first lines.

use std::collections::BTreeMap;

use crate::table::{csv_reader, trim};
use crate::{DecimalMark, Numbers, is_missing};

/// Among equally good separators the later wins: a comma is the likeliest to occur inside cells.
const SEPARATORS: [u8; 4] = *b",|;\t";
const SAMPLE_ROWS: usize = 200;

/// The first rows of a table, as one separator divides them. Blank rows are left out.
pub(crate) struct Sample {
    pub(crate) separator: u8,
    pub(crate) rows: Vec<Vec<String>>,
    pub(crate) header: Option<usize>,
}

impl Sample {
    pub(crate) fn best(text: &str, separator: Option<u8>, known: &[String]) -> Self {
        let declared =
            text.lines().next().and_then(|line| line.trim_matches('"').strip_prefix("sep="));
        let separator = separator.or(declared.and_then(|rest| rest.bytes().next()));
        let samples = SEPARATORS.map(|guess| Self::split(text, separator.unwrap_or(guess), known));
        let [first, others @ ..] = samples;
        others
            .into_iter()
            .fold(first, |best, next| if next.merit() >= best.merit() { next } else { best })
    }

    fn split(text: &str, separator: u8, known: &[String]) -> Self {
        let records = csv_reader(separator).from_reader(text.as_bytes()).into_records();
        let rows = records
            .map_while(Result::ok)
            .map(|row| row.iter().map(|cell| trim(cell).into()).collect());
        let rows: Vec<Vec<String>> =
            rows.filter(|row: &Vec<_>| filled(row) > 0).take(SAMPLE_ROWS).collect();
        Self { separator, header: find_header(&rows, known), rows }
    }

    /// The rows below the header.
    pub(crate) fn body(&self) -> &[Vec<String>] {
        self.header.map_or(&[], |header| &self.rows[header + 1..])
    }

    /// First several columns that most rows agree on, then numbers in those rows.
    fn merit(&self) -> (bool, usize, usize) {
        let Some(header) = self.header.map(|header| &self.rows[header]) else {
            return (false, 0, 0);
        };
        let fitting: Vec<_> = self.body().iter().filter(|row| row.len() == header.len()).collect();
        let numbers =
            fitting.iter().copied().flatten().filter(|cell| Numbers::is_number(cell)).count();
        (filled(header) > 1, 1 + fitting.len(), numbers)
    }

    /// The mark that most numbers show.
    pub(crate) fn decimal_mark(&self) -> Option<DecimalMark> {
        let shown: Vec<_> =
            self.body().iter().flatten().filter_map(|cell| DecimalMark::shown_by(cell)).collect();
        let commas = shown.iter().filter(|mark| **mark == DecimalMark::Comma).count();
        let most = if 2 * commas > shown.len() { DecimalMark::Comma } else { DecimalMark::Point };
        (!shown.is_empty()).then_some(most)
    }
}

/// The first row that has a known name, or else the first that names most of the columns.
fn find_header(rows: &[Vec<String>], known: &[String]) -> Option<usize> {
    let width = usual_width(rows);
    let numbers = |row: &[String]| row.iter().filter(|cell| Numbers::is_number(cell)).count();
    let is_known = |cell: &String| known.iter().any(|name| name.eq_ignore_ascii_case(cell));
    // Lines above the header are passed over, so none of them may look like data.
    let is_data = |row: &&Vec<String>| row.len() >= width && numbers(row) == filled(row);
    let top = rows.iter().take_while(|row| !is_data(row)).count();
    let is_wide = |row: &Vec<String>| {
        row.len() + 1 >= width && filled(row) >= width.min(2) && !row[0].starts_with("sep=")
    };
    let candidates = || rows[..top].iter().enumerate().filter(|(_, row)| is_wide(row));
    let in_words = || candidates().filter(|(_, row)| numbers(row) == 0);

    let named = in_words().chain(candidates()).find(|(_, row)| row.iter().any(is_known));
    let above_numbers = || {
        let first = rows.iter().position(|row| is_wide(row) && 2 * numbers(row) >= filled(row))?;
        let before = in_words().take_while(|(index, _)| *index < first);
        before.min_by_key(|(index, row)| {
            (std::cmp::Reverse(filled(row)), if width == 1 { first - index } else { *index })
        })
    };
    let fullest = || in_words().find(|(_, row)| 2 * filled(row) > width);
    named.or_else(above_numbers).or_else(fullest).map(|(index, _)| index)
}

/// The commonest number of cells in a row, and the greatest of several such.
fn usual_width(rows: &[Vec<String>]) -> usize {
    let mut counts = BTreeMap::<usize, usize>::new();
    for row in rows {
        *counts.entry(row.len()).or_default() += 1;
    }
    counts.into_iter().max_by_key(|(_, count)| *count).map_or(0, |(width, _)| width)
}

fn filled(row: &[String]) -> usize {
    row.iter().filter(|cell| !is_missing(cell)).count()
}
