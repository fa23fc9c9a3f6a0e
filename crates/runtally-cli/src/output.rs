//! Standard output for results, and standard error for notes.

use std::cell::Cell;
use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};

use runtally::redact::Redactor;
use runtally::report::text::{is_unprintable, printable};
use runtally::report::{Page, Present, TextStyle};
use serde::Serialize;

use crate::failure::{Failure, Result};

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

    /// Prints `view` as JSON, or as it is laid out for people.
    pub(crate) fn show(&self, view: &(impl Serialize + Present)) -> Result {
        if self.json { self.json(view) } else { self.page(view.page()) }
    }

    /// Prints `json` or `text`, whichever was asked for.
    pub(crate) fn result(&self, json: &impl Serialize, text: impl Display) -> Result {
        if self.json { self.json(json) } else { self.line(text) }
    }

    /// Prints `json` if that was asked for, and else nothing.
    pub(crate) fn only_json(&self, json: &impl Serialize) -> Result {
        if self.json { self.json(json) } else { Ok(()) }
    }

    pub(crate) fn line(&self, text: impl Display) -> Result {
        self.write(|out| writeln!(out, "{}", printable(&text.to_string())))
    }

    /// Fits `page` to the terminal. In a pipe or a file nothing is cut short.
    pub(crate) fn page(&self, page: impl Into<Page>) -> Result {
        let asked = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
        let measured =
            || terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into());
        let style =
            TextStyle::new().width(asked.or_else(measured)).color(uses_color(&io::stdout()));
        self.write(|out| out.write_all(page.into().to_text(style).as_bytes()))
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

    pub(crate) fn notes(&self, all: impl IntoIterator<Item: Display>) {
        all.into_iter().for_each(|text| self.note(text));
    }

    pub(crate) fn error(&self, text: impl Display) {
        self.remark("error", &text);
    }

    /// Says what happened: on standard error, and as the JSON result if none has been printed.
    pub(crate) fn report(&self, failure: &Failure) -> u8 {
        if !failure.message.is_empty() {
            self.error(&failure.message);
            if !self.has_printed.get() {
                self.only_json(&Failed { error: failure }).ok();
            }
        }
        failure.exit
    }

    /// A note whose point is a secret.
    pub(crate) fn reveal(&self, text: &str) {
        self.labelled("note", text);
    }

    fn remark(&self, label: &str, text: &dyn Display) {
        self.labelled(label, &Redactor::from_env().redact(&text.to_string()));
    }

    fn labelled(&self, label: &str, text: &str) {
        let color = if label == "error" { 31 } else { 2 };
        let label = if uses_color(&io::stderr()) && !self.json {
            format!("\x1b[{color}m{label}:\x1b[0m")
        } else {
            format!("{label}:")
        };
        writeln!(io::stderr(), "{label} {}", printable(text)).ok();
    }
}

#[derive(Serialize)]
struct Failed<'a> {
    error: &'a Failure,
}

/// Prints help, or what is wrong with the arguments, which it may quote.
pub(crate) fn report_usage(error: &clap::Error, arguments: &[OsString]) -> u8 {
    if !error.use_stderr() {
        error.print().ok();
        return 0;
    }
    for line in error.to_string().lines() {
        writeln!(io::stderr(), "{}", printable(&Redactor::from_env().redact(line))).ok();
    }
    // The arguments did not parse, so the flag is looked for by hand.
    if arguments.iter().take_while(|word| *word != "--").any(|word| word == "--json") {
        let text = error.to_string();
        let message = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
        Output::new(true).json(&Failed { error: &Failure::input(message) }).ok();
    }
    2
}

fn uses_color(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Compact JSON that also escapes the controls which JSON itself lets through.
struct NoControls;

impl serde_json::ser::Formatter for NoControls {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        for piece in fragment.split_inclusive(is_unprintable) {
            match piece.char_indices().next_back().filter(|(_, last)| is_unprintable(*last)) {
                Some((at, last)) => write!(out, "{}\\u{:04x}", &piece[..at], u32::from(last))?,
                None => out.write_all(piece.as_bytes())?,
            }
        }
        Ok(())
    }
}
