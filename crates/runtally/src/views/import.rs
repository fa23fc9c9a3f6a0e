use std::path::Path;

use runtally_import::{ImportedRun, Log};
use serde::Serialize;

use super::RunView;

/// A run that was read from a file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ImportView {
    /// The run.
    #[serde(flatten)]
    pub run: ImportedAs,
    /// The file or folder.
    pub path: String,
    /// Its format.
    pub format: &'static str,
    /// How many metrics have a value.
    pub metric_count: usize,
    /// How many values were read, repeats included.
    pub points_read: u64,
    /// False if it had been imported before, so that nothing changed.
    pub is_new: bool,
}

/// What there is of an imported run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum ImportedAs {
    /// It is in the store.
    Stored(Box<RunView>),
    /// This was a dry run.
    Unstored {
        /// The name that it would get.
        name: String,
    },
}

impl ImportedAs {
    fn new(name: &str, stored: Option<RunView>) -> Self {
        stored.map_or_else(|| Self::Unstored { name: name.into() }, |run| Self::Stored(run.into()))
    }
}

impl ImportView {
    pub(crate) fn of(run: &ImportedRun, log: &Log) -> Self {
        Self {
            run: ImportedAs::new(&run.name, run.report.as_ref().map(RunView::from)),
            path: log.path().display().to_string(),
            format: log.format().as_str(),
            metric_count: run.metrics,
            points_read: run.points,
            is_new: run.is_new,
        }
    }

    pub(crate) fn of_record(name: &str, run: Option<RunView>, is_new: bool, file: &Path) -> Self {
        Self {
            run: ImportedAs::new(name, run),
            path: file.display().to_string(),
            format: "run-log",
            metric_count: 0,
            points_read: 0,
            is_new,
        }
    }
}
