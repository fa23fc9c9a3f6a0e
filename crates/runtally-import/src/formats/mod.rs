//! One reader for each format.

mod detect;
mod json;
pub(crate) mod mlflow;
mod table;
pub(crate) mod tensorboard;

use std::fmt;
use std::io::Read;
use std::str::FromStr;

use runtally_text::Decoder;
use runtally_track::Manifest;

pub(crate) use self::detect::detect;
use crate::sink::{RunRef, Sink};
use crate::source::{SourceFile, default_name};
use crate::{Error, ErrorKind, Log, Result, columns};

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
    /// A run's folder under MLflow's `mlruns/`.
    Mlflow,
    /// MLflow's SQLite database.
    MlflowDb,
    /// TensorBoard's event files.
    TensorBoard,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] =
        &[Self::Csv, Self::JsonLines, Self::Json, Self::Mlflow, Self::MlflowDb, Self::TensorBoard];

    /// Its name, which [`FromStr`] reads.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::JsonLines => "jsonl",
            Self::Json => "json",
            Self::Mlflow => "mlflow",
            Self::MlflowDb => "mlflow-db",
            Self::TensorBoard => "tensorboard",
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

pub(crate) fn read(log: &Log, sink: &mut Sink) -> Result<()> {
    let read_text = match log.format() {
        Format::Csv => table::read,
        Format::JsonLines => json::read_lines,
        Format::Json => json::read_document,
        Format::Mlflow => return mlflow::read_folder(log, sink),
        Format::MlflowDb => return mlflow::read_database(log, sink),
        Format::TensorBoard => return tensorboard::read(log, sink),
    };
    let file = SourceFile::snapshot(log.path())?;
    let content: Box<dyn Read> = Box::new(file.open(&sink.progress)?);
    read_text(&file, Decoder::with_encoding(content, sink.options.encoding), sink)?;
    sink.finish_all(&[file])
}

type Text = Decoder<Box<dyn Read>>;

/// Says what the steps count, if that is epochs, so that they can serve as that axis.
fn stepping_by(column: Option<&str>, manifest: Manifest) -> Manifest {
    match column {
        Some(name) if name.eq_ignore_ascii_case(columns::EPOCH) => {
            manifest.with("step_name", columns::EPOCH)
        }
        _ => manifest,
    }
}

/// Begins the one run that `file` holds.
fn begin_only_run(file: &SourceFile, manifest: Manifest, sink: &mut Sink) -> Result<RunRef> {
    sink.begin(manifest.with("name", sink.name(&default_name(&file.path), false)), file.digest)
}
