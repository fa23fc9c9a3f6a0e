//! One reader for each format, and telling the formats apart.

mod json;
mod table;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;

use runtally_text::{Decoder, Json};
use runtally_track::Manifest;

use crate::sink::{RunRef, Sink};
use crate::source::{SourceFile, default_name};
use crate::{Error, ErrorKind, Log, Options, Result};

/// How much of a file is looked at to tell its format and its step.
const SAMPLE_BYTES: usize = 64 << 10;

/// A kind of log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// A table: wide, long, or a Weights & Biases export.
    Csv,
    /// One JSON object a line.
    JsonLines,
    /// One JSON document: an array of records, or Hugging Face's `trainer_state.json`.
    Json,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[Self::Csv, Self::JsonLines, Self::Json];

    /// Its name, which [`FromStr`] reads.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::JsonLines => "jsonl",
            Self::Json => "json",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|format| format.as_str() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|format| format.as_str()).collect();
            Error::new(ErrorKind::UnknownFormat, format!("a format is one of {}", names.join(", ")))
        })
    }
}

pub(crate) fn detect(path: &Path, options: &Options) -> Result<Format> {
    if let Some(format) = options.format {
        return Ok(format);
    }
    let mut decoder = Decoder::with_encoding(File::open(path)?, options.encoding);
    Ok(detect_text(decoder.peek(SAMPLE_BYTES)?.0))
}

fn detect_text(start: &str) -> Format {
    let lines: Vec<_> = start.lines().filter(|line| !runtally_text::is_filler(line)).collect();
    let Some(first) = lines.first().map(|line| line.trim()) else { return Format::Csv };
    let is_record =
        |line: &str| line.starts_with('{') && line.trim_end().trim_end_matches(',').ends_with('}');
    let records = lines.iter().filter(|line| is_record(line)).count();
    let is_array = first
        .strip_prefix('[')
        .is_some_and(|rest| rest.is_empty() || rest.trim().starts_with(['{', ']']));
    match Json::parse(first) {
        Ok(whole) if whole.get("log_history").is_some() => Format::Json,
        Ok(Json::Object(_)) => Format::JsonLines,
        _ if is_array => Format::Json,
        _ if 2 * records >= lines.len() => Format::JsonLines,
        _ if first.starts_with('{') => Format::Json,
        _ => Format::Csv,
    }
}

pub(crate) fn read(log: &Log, sink: &mut Sink) -> Result<()> {
    let read_text = match log.format() {
        Format::Csv => table::read,
        Format::JsonLines => json::read_lines,
        Format::Json => json::read_document,
    };
    let file = SourceFile::snapshot(log.path())?;
    let content: Box<dyn Read> = Box::new(file.open(&sink.progress)?);
    read_text(&file, Decoder::with_encoding(content, sink.options.encoding), sink)?;
    sink.finish_all(&[file])
}

type Text = Decoder<Box<dyn Read>>;

/// Begins the one run that `file` holds.
fn begin_only_run(file: &SourceFile, manifest: Manifest, sink: &mut Sink) -> Result<RunRef> {
    sink.begin(manifest.with("name", sink.name(&default_name(&file.path), false)), file.digest)
}
