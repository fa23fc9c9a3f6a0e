//! Standard output for results, and standard error for notes.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, IsTerminal, Write};

use serde::Serialize;

use crate::failure::{Failure, Result};
use crate::table::Table;

#[derive(Debug)]
pub(crate) struct Output {
    json: bool,
    has_printed: Cell<bool>,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json, has_printed: Cell::new(false) }
    }

    pub(crate) fn is_json(&self) -> bool {
        self.json
    }

    pub(crate) fn has_printed(&self) -> bool {
        self.has_printed.get()
    }

    /// The terminal's width; `None` for a pipe or a file, where nothing is cut short.
    pub(crate) fn width(&self) -> Option<usize> {
        let asked = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
        let measured =
            || terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into());
        asked.or_else(measured).filter(|width| *width > 0 && !self.json)
    }

    /// Prints `json` or `text`, whichever was asked for.
    pub(crate) fn result(&self, json: &impl Serialize, text: impl Display) -> Result {
        if self.json { self.json(json) } else { self.line(text) }
    }

    /// Prints `json` or `table`, whichever was asked for.
    pub(crate) fn listing(&self, json: &impl Serialize, table: &Table) -> Result {
        if self.json { self.json(json) } else { self.table(table) }
    }

    /// Prints `fields` as JSON, or one a line.
    pub(crate) fn record(&self, fields: &runtally::canon::Map) -> Result {
        let rows =
            runtally::query::flatten(fields).into_iter().filter(|(_, value)| !value.is_null());
        self.listing(
            fields,
            &Table::fields().with_rows(rows.map(|(key, value)| vec![key, value.to_string()])),
        )
    }

    pub(crate) fn line(&self, text: impl Display) -> Result {
        self.write(|out| writeln!(out, "{}", printable(&text.to_string())))
    }

    pub(crate) fn table(&self, table: &Table) -> Result {
        self.write(|out| table.write(out, self.width()))
    }

    pub(crate) fn json(&self, value: &impl Serialize) -> Result {
        self.write(|out| {
            value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, NoControls))?;
            writeln!(out)
        })
    }

    /// A reader that has gone away is no failure: the command still finishes, with its own code.
    pub(crate) fn write(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result {
        self.has_printed.set(true);
        let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        match write(&mut out).and_then(|()| out.flush()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::system(format!("cannot write to standard output: {error}")))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn note(&self, text: impl Display) {
        self.remark("note", &text);
    }

    pub(crate) fn error(&self, text: impl Display) {
        self.remark("error", &text);
    }

    fn remark(&self, label: &str, text: &dyn Display) {
        let color = if label == "error" { 31 } else { 2 };
        let label = if uses_color(&io::stderr()) && !self.json {
            format!("\x1b[{color}m{label}:\x1b[0m")
        } else {
            format!("{label}:")
        };
        writeln!(io::stderr(), "{label} {}", printable(&without_passwords(&text.to_string()))).ok();
    }
}

pub(crate) fn uses_color(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Control characters, and those that reorder the text after them.
fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with escapes in place of whatever could command a terminal.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        if is_unsafe(character) {
            write!(shown, "{}", character.escape_default()).ok();
        } else {
            shown.push(character);
        }
    }
    shown.into()
}

/// `text` with `***` for the password of any URL, such as one given where a run was expected.
pub(crate) fn without_passwords(text: &str) -> String {
    let hide = |word: &str| {
        let (scheme, rest) = word.split_once("://")?;
        let (credentials, host) = rest.rsplit_once('@')?;
        Some(format!("{scheme}://{}:***@{host}", credentials.split_once(':')?.0))
    };
    text.split(' ')
        .map(|word| hide(word).unwrap_or_else(|| word.into()))
        .collect::<Vec<_>>()
        .join(" ")
}

/// Compact JSON that also escapes the controls which JSON itself lets through.
struct NoControls;

impl serde_json::ser::Formatter for NoControls {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        for piece in fragment.split_inclusive(is_unsafe) {
            match piece.char_indices().next_back().filter(|(_, last)| is_unsafe(*last)) {
                Some((at, last)) => write!(out, "{}\\u{:04x}", &piece[..at], u32::from(last))?,
                None => out.write_all(piece.as_bytes())?,
            }
        }
        Ok(())
    }
}
