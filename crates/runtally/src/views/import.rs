use std::path::Path;

use runtally_import::{Imported, ImportedRun, LeftOut, Log, Steps};
use serde::{Serialize, Serializer};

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
    /// Whether it had been imported before, and has now been continued or amended.
    pub is_updated: bool,
    /// How many parameters it has.
    pub param_count: usize,
    /// Where its steps come from: `steps` is `logged`, `column` or `rows`, beside `step_column`.
    #[serde(flatten, serialize_with = "step_fields")]
    pub steps: Steps,
    /// The files that it was read from.
    pub files: Vec<String>,
    /// The columns, keys and files of its log that are not in it.
    pub left_out: Vec<LeftOut>,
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
    /// The run's name.
    pub fn name(&self) -> &str {
        match self {
            Self::Stored(run) => run.name.as_deref().unwrap_or_default(),
            Self::Unstored { name } => name,
        }
    }

    fn new(name: &str, stored: Option<RunView>) -> Self {
        stored.map_or_else(|| Self::Unstored { name: name.into() }, |run| Self::Stored(run.into()))
    }
}

impl ImportView {
    pub(crate) fn of(run: &ImportedRun, imported: &Imported, log: &Log) -> Self {
        Self {
            run: ImportedAs::new(&run.name, run.report.as_ref().map(RunView::from)),
            path: log.path().display().to_string(),
            format: log.format().as_str(),
            metric_count: run.metrics,
            points_read: run.points,
            is_new: run.is_new,
            is_updated: run.is_updated,
            param_count: run.params,
            steps: imported.steps.clone(),
            files: log.files().map(|file| file.display().to_string()).collect(),
            left_out: imported.left_out.clone(),
        }
    }

    pub(crate) fn of_record(name: &str, run: Option<RunView>, is_new: bool, file: &Path) -> Self {
        Self {
            param_count: run.as_ref().map_or(0, |run| run.params.len()),
            run: ImportedAs::new(name, run),
            path: file.display().to_string(),
            format: "run-log",
            metric_count: 0,
            points_read: 0,
            is_new,
            is_updated: false,
            steps: Steps::AsLogged,
            files: vec![file.display().to_string()],
            left_out: Vec::new(),
        }
    }
}

fn step_fields<S: Serializer>(steps: &Steps, out: S) -> Result<S::Ok, S::Error> {
    let (source, column) = match steps {
        Steps::Column(name) => ("column", Some(name.as_str())),
        Steps::Rows => ("rows", None),
        _ => ("logged", None),
    };
    out.collect_map([("steps", Some(source)), ("step_column", column)])
}
