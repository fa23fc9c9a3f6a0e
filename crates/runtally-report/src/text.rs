//! Single values as people read them.

use std::borrow::Cow;
use std::fmt::Write as _;

use runtally_canon::Value;
use runtally_store::Timestamp;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// About five significant digits, which is what fits a table.
pub fn number(value: f64) -> String {
    let size = value.abs();
    if !value.is_finite() {
        Value::Float(value).to_string()
    } else if value.fract() == 0.0 && size < 1e9 {
        value.to_string()
    } else if (1e-3..1e6).contains(&size) {
        let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
        if size < 1e4 { rounded.to_string() } else { format!("{value:.0}") }
    } else {
        let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
        format!("{rounded:e}")
    }
}

/// A value, or nothing.
pub fn cell(value: Option<&Value>) -> String {
    value.map(Value::to_string).unwrap_or_default()
}

/// `1 run`, `2 runs`.
pub fn count(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// Whole seconds as `90s`, `15m`, `2h` or `7d`, in the largest unit that fits.
pub fn duration(duration: std::time::Duration) -> String {
    let seconds = duration.as_secs();
    let mut units = [("d", 86_400), ("h", 3600), ("m", 60)].into_iter();
    let (unit, size) = units
        .find(|(_, size)| seconds >= *size && seconds.is_multiple_of(*size))
        .unwrap_or(("s", 1));
    format!("{}{unit}", seconds / size)
}

/// To the minute, in UTC.
pub fn short_time(time: Timestamp) -> String {
    format!("{:.16}", time.to_string()).replace('T', " ")
}

/// Whether this is a control character, or one that reorders the text after it.
pub fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with escapes in place of whatever could command a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unprintable(character) {
            write!(shown, "{}", character.escape_default()).ok();
        } else {
            shown.push(character);
        }
    }
    shown.into()
}

/// `text` in at most `width` columns. The middle goes, since names in a sweep often differ only at their end.
pub fn shorten(text: &str, width: usize) -> String {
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
