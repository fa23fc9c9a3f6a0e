use std::fmt;
use std::str::FromStr;

use crate::{Error, ErrorKind, Result};

/// A kind of log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// A table: wide, long, or a Weights & Biases export.
    Csv,
    /// One JSON object a line.
    JsonLines,
    /// One JSON document: records, lists of values, a data frame, or final results.
    Json,
    /// A run's folder under MLflow's `mlruns/`.
    Mlflow,
    /// MLflow's SQLite database.
    MlflowDb,
    /// TensorBoard's event files.
    TensorBoard,
    /// What a training script printed.
    Console,
    /// The `run-*.wandb` file of Weights & Biases.
    Wandb,
    /// A Parquet file. Reading it needs the feature `parquet`.
    Parquet,
    /// An Excel workbook. Reading it needs the feature `xlsx`.
    Xlsx,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[
        Self::Csv,
        Self::JsonLines,
        Self::Json,
        Self::Mlflow,
        Self::MlflowDb,
        Self::TensorBoard,
        Self::Console,
        Self::Wandb,
        Self::Parquet,
        Self::Xlsx,
    ];

    /// Its name, which [`FromStr`] reads.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::JsonLines => "jsonl",
            Self::Json => "json",
            Self::Mlflow => "mlflow",
            Self::MlflowDb => "mlflow-db",
            Self::TensorBoard => "tensorboard",
            Self::Console => "console",
            Self::Wandb => "wandb",
            Self::Parquet => "parquet",
            Self::Xlsx => "xlsx",
        }
    }

    /// False for the formats that hold all there is to say about their runs.
    pub(crate) fn takes_settings(self) -> bool {
        !matches!(self, Self::Mlflow | Self::MlflowDb | Self::Wandb)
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
