//! Files of one folder whose names show that each is a piece of one run.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use super::twins;
use crate::formats::Likeness;
use crate::log::{Naming, Part};
use crate::source::stem;
use crate::{Log, Options, columns, naming, words};

/// The words of a file's name that may name a run, which leaves out splits and the like of `log`.
pub(super) fn own_words(path: &Path) -> Vec<String> {
    let mut own = words::of(&stem(path));
    own.retain(|word| !words::is_generic(word) && !words::is_split(word));
    own
}

/// Joins `train.csv` with `val.csv`, `loss.csv` with `accuracy.csv`, and TensorBoard's downloads of
/// one run with each other.
pub(super) fn join(folder: &Path, files: Vec<(Log, Likeness)>, options: &Options) -> Vec<Log> {
    let (mut logs, mut runs) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    let has_company = files.len() > 1;
    for (mut log, likeness) in files {
        if let Some((run, _)) = naming::download(log.path()).filter(|(run, _)| run != ".") {
            log.name = run;
        }
        match (has_company && likeness == Likeness::Log).then(|| piece(&log, options)).flatten() {
            Some((run, naming)) => runs.entry(run).or_default().push((log, naming)),
            None => logs.push(log),
        }
    }
    for (run, pieces) in runs {
        let names: HashSet<_> = pieces.iter().map(|(_, naming)| naming.apply("value")).collect();
        if pieces.len() < 2 || names.len() < pieces.len() {
            logs.extend(pieces.into_iter().map(|(log, _)| log));
            continue;
        }
        let format = pieces[0].0.format();
        let part =
            |(log, naming): (Log, Naming)| Part { naming, ..Part::new(log.path(), log.format()) };
        let mut log = Log::new(folder, format, pieces.into_iter().map(part).collect());
        if !run.is_empty() {
            log.name = run;
        }
        logs.push(log);
    }
    logs
}

/// The run that `log` may be a piece of (empty for the folder's own), and its metrics' names there.
fn piece(log: &Log, options: &Options) -> Option<(String, Naming)> {
    if let Some((run, tag)) = naming::download(log.path()) {
        return Some((if run == "." { String::new() } else { run }, Naming::Called(tag)));
    }
    let (stem, own) = (stem(log.path()), own_words(log.path()));
    let is_metric = |word: &String| words::is_measure(word) || words::is_setting(word);
    if own.first().is_some_and(is_metric)
        && own.iter().skip(1).all(|word| word == "rate" || is_metric(word))
    {
        let sample = twins::sample(log, options)?;
        let metrics = sample.keys().filter(|name| *name != columns::EPOCH);
        return (metrics.count() == 1).then_some((String::new(), Naming::Called(stem)));
    }
    let splits: Vec<_> =
        words::of(&stem).into_iter().filter(|word| words::is_split(word)).collect();
    let [split] = &splits[..] else { return None };
    Some((own.join("_"), Naming::Under(split.clone())))
}

/// The run that a folder's files of final results make up together.
pub(super) fn finals(folder: &Path, parts: Vec<Part>) -> Option<Log> {
    let mut parts = parts.into_iter();
    let first = parts.next()?;
    let mut log = Log::of_file(&first.path, first.format);
    // A file of one line has always been a log, under the name that its path gives.
    if parts.len() > 0 || first.format != crate::Format::JsonLines {
        log.name = naming::by_folder(folder);
    }
    parts.for_each(|part| log.supplement(part, &[]));
    Some(log)
}
