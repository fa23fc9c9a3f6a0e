use std::path::Path;

use runtally_sample::{Report, RunDirectory, Verification};
use serde::Serialize;

/// A study's outcomes, clusters, convergence and cost.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct StudyView {
    /// The figures.
    #[serde(flatten, serialize_with = "runtally_canon::serialize_as_value")]
    pub report: Report,
    /// The study's folder, once that has been [named](Self::in_folder).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run_dir: Option<String>,
}

impl StudyView {
    /// Names the study's folder.
    #[must_use]
    pub fn in_folder(self, path: &Path) -> Self {
        Self { run_dir: Some(path.display().to_string()), ..self }
    }
}

impl From<&RunDirectory> for StudyView {
    fn from(directory: &RunDirectory) -> Self {
        Self { report: directory.report(), run_dir: None }
    }
}

/// What a check of a study's folder found.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StudyCheckView {
    /// Whether nothing is wrong.
    pub ok: bool,
    /// What is wrong, and what could not be checked.
    #[serde(flatten)]
    pub found: Verification,
}

impl From<Verification> for StudyCheckView {
    fn from(found: Verification) -> Self {
        Self { ok: found.is_intact(), found }
    }
}
