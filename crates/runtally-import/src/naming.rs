//! The names that runs get from their paths.

use std::path::Path;

use crate::source::{file_name, stem};

/// File names that say nothing about a run, so that its folder's name serves instead. A run's id
/// follows from its name, so this list cannot change.
const GENERIC_STEMS: &[&str] = &[
    "events",
    "history",
    "log",
    "logs",
    "metrics",
    "progress",
    "results",
    "scalars",
    "train",
    "train_log",
    "trainer_state",
    "training",
    "training_log",
    "validation",
    "wandb_export",
];

/// The name that a run gets from its log's path.
pub(crate) fn by_path(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let own = if path.is_dir() { file_name(&path) } else { stem(&path) };
    let is_generic =
        GENERIC_STEMS.iter().any(|stem| own.eq_ignore_ascii_case(stem)) || own.contains("tfevents");
    let mut folders = path.ancestors().skip(1).map(file_name).filter(|name| !name.is_empty());
    match folders.find(|folder| !folder.starts_with("checkpoint-")) {
        Some(folder) if is_generic && path.is_dir() => format!("{folder}/{own}"),
        Some(folder) if is_generic => folder,
        _ => own,
    }
}

/// The name of a run that is a whole folder. One that a tool has merely numbered, or always calls
/// the same, also takes the name of the folder above.
pub(crate) fn by_folder(folder: &Path) -> String {
    let folder = std::path::absolute(folder).unwrap_or_else(|_| folder.into());
    let (own, above) = (file_name(&folder), folder.parent().map(file_name).unwrap_or_default());
    if ["catboost_info", "dvclive"].contains(&own.as_str()) && !above.is_empty() {
        above
    } else if own.parse::<u64>().is_ok() {
        format!("{above}/{own}")
    } else {
        by_path(&folder)
    }
}

/// The run and the metric in the name of a download from TensorBoard, `run-RUN-tag-METRIC.csv`.
pub(crate) fn download(path: &Path) -> Option<(String, String)> {
    let stem = stem(path);
    let (run, tag) = stem.strip_prefix("run")?.strip_prefix(['-', '_'])?.split_once("-tag-")?;
    // A browser numbers a file whose name is taken, as in `loss (1)`.
    let copy = tag.strip_suffix(')').and_then(|tag| tag.rsplit_once(" ("));
    let tag = copy.filter(|(_, number)| number.parse::<u32>().is_ok()).map_or(tag, |(tag, _)| tag);
    Some((run.into(), tag.into())).filter(|_| !tag.is_empty())
}
