//! Numbers as spreadsheets and people write them.

use std::str::FromStr;

use crate::error::excerpt;
use crate::{Error, ErrorKind, Result};

const MISSING: [&str; 9] = ["", "-", "–", "—", "na", "n/a", "#n/a", "null", "none"];

/// Whether a cell says that there is no value. `nan` is a value.
#[inline]
pub fn is_missing(cell: &str) -> bool {
    cell.len() <= 4 && MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// What separates a number's whole part from its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl FromStr for DecimalMark {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(Error::new(ErrorKind::Malformed, "a decimal mark is `point` or `comma`")),
        }
    }
}

impl DecimalMark {
    /// The decimal mark and the thousands separator.
    fn characters(self) -> (char, char) {
        match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        }
    }

    /// `cell` in the form that Rust parses, if it is a number with this mark.
    fn rewrite(self, cell: &str) -> Option<String> {
        let (mark, thousands) = self.characters();
        let bracketed = cell.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
        let negative = cell.strip_prefix(['-', '−']).or(bracketed).or(cell.strip_suffix('-'));
        let digits = negative.or(cell.strip_prefix('+')).unwrap_or(cell);
        let percent = digits.strip_suffix('%').map(str::trim_end);
        let digits = percent.unwrap_or(digits);

        let (whole, fraction) =
            digits.split_at(digits.find([mark, 'e', 'E']).unwrap_or(digits.len()));
        let separators = [thousands, ' ', '\u{a0}', '\u{202f}', '\'', '’'];
        let groups: Vec<_> = whole.split(separators).collect();
        if let [first, others @ ..] = &groups[..]
            && !others.is_empty()
        {
            let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
            (leads && others.iter().all(|group| group.len() == 3)).then_some(())?;
        }
        (!fraction.contains(thousands) && !whole.starts_with(['+', '-'])).then_some(())?;
        let sign = if negative.is_some() { "-" } else { "" };
        let scale = if percent.is_some() { "e-2" } else { "" };
        let plain = format!("{sign}{}{}{scale}", groups.concat(), fraction.replace(mark, "."));
        plain.parse::<f64>().is_ok().then_some(plain)
    }

    /// The mark that `cell` must have, if it is a number with one mark only.
    pub(crate) fn shown_by(cell: &str) -> Option<Self> {
        match (Self::Point.rewrite(cell), Self::Comma.rewrite(cell)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        }
    }
}

/// Reads the numbers of one file, which all have the same [`DecimalMark`].
///
/// Besides Rust's own forms it takes thousands separators, percentages, and negatives written
/// with `−`, in brackets, or with the sign last.
#[derive(Debug, Clone, Copy, Default)]
pub struct Numbers {
    mark: Option<DecimalMark>,
    is_assumed: bool,
}

impl Numbers {
    /// A reader for `mark`. If that is not known, the first number that has a mark decides.
    pub fn new(mark: Option<DecimalMark>) -> Self {
        Self { mark, is_assumed: false }
    }

    /// Whether numbers such as `12.500` were read with a decimal point that no other has shown.
    pub fn is_mark_assumed(&self) -> bool {
        self.is_assumed
    }

    /// Whether `cell` is a number with either mark.
    pub fn is_number(cell: &str) -> bool {
        cell.parse::<f64>().is_ok()
            || [DecimalMark::Point, DecimalMark::Comma]
                .iter()
                .any(|mark| mark.rewrite(cell).is_some())
    }

    /// The nearest float.
    #[inline]
    pub fn float(&mut self, cell: &str) -> Result<f64> {
        if self.mark == Some(DecimalMark::Point)
            && !self.is_assumed
            && let Ok(plain) = cell.parse()
        {
            return Ok(plain);
        }
        self.plain(cell)?.parse().map_err(|_| not_a("number", cell))
    }

    /// The exact whole number from 0 up, however it is written: `12`, `12.0` or `1.2e1`.
    #[inline]
    pub fn whole(&mut self, cell: &str) -> Result<u64> {
        if let Ok(plain) = cell.parse() {
            return Ok(plain);
        }
        let exact = self.plain(cell).map(|plain| exact_whole(&plain));
        match exact {
            Ok(_) if self.is_assumed && cell.contains('.') => Err(ambiguous(cell, "point")),
            Err(error) if error.kind() == ErrorKind::AmbiguousNumber => Err(error),
            other => other.ok().flatten().ok_or_else(|| not_a("whole number from 0 up", cell)),
        }
    }

    fn plain(&mut self, cell: &str) -> Result<String> {
        if (self.mark.is_none() || self.is_assumed) && cell.contains(['.', ',']) {
            match (self.mark, DecimalMark::shown_by(cell)) {
                (None, Some(shown)) => self.mark = Some(shown),
                (None, None) if !Self::is_number(cell) => {}
                (None, None) if cell.contains(',') => return Err(ambiguous(cell, "comma")),
                (None, None) => *self = Self { mark: Some(DecimalMark::Point), is_assumed: true },
                (assumed, shown) => self.is_assumed = shown != assumed,
            }
        }
        self.mark.unwrap_or(DecimalMark::Point).rewrite(cell).ok_or_else(|| {
            if Self::is_number(cell) {
                not_a("number with the file's decimal mark", cell)
            } else {
                not_a("number", cell)
            }
        })
    }
}

/// Works on the digits, since a float would round beyond 2^53.
fn exact_whole(plain: &str) -> Option<u64> {
    let (digits, exponent) = plain.split_once(['e', 'E']).unwrap_or((plain, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let fraction = fraction.trim_end_matches('0');
    let digits: u128 = format!("0{whole}{fraction}").parse().ok()?;
    let shift = exponent.parse::<i32>().ok()?.checked_sub(fraction.len().try_into().ok()?)?;
    let scale = 10_u128.checked_pow(shift.unsigned_abs())?;
    let scaled = if shift < 0 {
        digits.is_multiple_of(scale).then(|| digits / scale)
    } else {
        digits.checked_mul(scale)
    };
    scaled?.try_into().ok()
}

fn ambiguous(cell: &str, mark: &str) -> Error {
    let message = format!("{} may have a decimal {mark} or a thousands {mark}", excerpt(cell));
    Error::new(ErrorKind::AmbiguousNumber, message)
}

fn not_a(what: &str, cell: &str) -> Error {
    Error::new(ErrorKind::Malformed, format!("{} is not a {what}", excerpt(cell)))
}
