//! What a training script printed: lines with values, among any other output.

mod crash;
mod line;
mod pairs;
mod place;
mod sift;
mod step;
mod transcript;

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::BufRead;
use std::sync::Arc;

use runtally_track::{Manifest, Point};

use self::crash::Crash;
use self::sift::sift;
use self::step::{step_of, whole};
use self::transcript::{Entry, Transcript};
use super::stepping_by;
use crate::closing::Outcome;
use crate::sink::{RunRef, Sink};
use crate::source::SourceFile;
use crate::{Result, columns, words};

/// Printed beside the metrics, and none.
const BOOKKEEPING: [&str; 9] =
    ["pid", "v_num", "rank", "eta", "elapsed", "elapsed_time", "time_elapsed", "remaining", "wall"];

/// What the start of a text shows.
pub(super) struct Glance {
    pub(super) has_values: bool,
    /// Whether it reports on training, several times.
    pub(super) is_surely_a_log: bool,
}

pub(super) fn glance(start: &str) -> Glance {
    let mut transcript = Transcript::new(None);
    start.lines().try_for_each(|line| transcript.take(line)).ok();
    let (entries, _) = sift(transcript.finish().unwrap_or_default());
    let measures = |entry: &&Entry| entry.values.iter().any(|(name, _)| words::is_measure(name));
    Glance {
        has_values: !entries.is_empty(),
        is_surely_a_log: entries.iter().filter(measures).count() > 1
            || entries.iter().filter(|entry| entry.has_own_counter).count() > 2,
    }
}

pub(super) fn read(file: &SourceFile, sink: &mut Sink) -> Result<()> {
    let mut text = file.text(&sink.progress, sink.options.encoding)?;
    let (mut transcript, mut bytes) =
        (Transcript::new(sink.options.step_column.clone()), Vec::new());
    let (mut crash, mut has_invalid_bytes) = (Crash::default(), false);
    while text.read_until(b'\n', &mut bytes)? > 0 {
        let line = String::from_utf8_lossy(&bytes);
        has_invalid_bytes |= matches!(line, Cow::Owned(_));
        let reports = transcript.reports;
        transcript.take(&line)?;
        crash.take(&line, transcript.reports > reports);
        bytes.clear();
    }
    if has_invalid_bytes {
        sink.notes.add("words that are not UTF-8 were left out; --encoding names another encoding");
    }
    let (entries, unused) = sift(transcript.finish()?);
    for name in &unused {
        sink.notes.unused(name);
    }

    let mut runs = if sink.options.one_run { vec![entries] } else { by_repetition(entries) };
    let several = runs.len() > 1;
    let mut last = None;
    for entries in &mut runs {
        let step = step_of(entries, &sink.options)?;
        sink.set_step(step.as_deref());
        let manifest = stepping_by(step.as_deref(), Manifest::default());
        let run = match entries.first().and_then(|entry| entry.repetition.as_ref()) {
            Some(name) if several => sink.begin(name, true, manifest, None),
            _ => sink.only_run(manifest),
        }?;
        store(entries, step.as_ref(), run, sink)?;
        last = Some(run);
    }
    if let Some(run) = last.filter(|_| crash.has_happened()) {
        sink.set_outcome(run, Outcome::Failed);
    }
    Ok(())
}

/// The entries of each fold, seed or trial, if training begins anew in each. Otherwise all as one.
fn by_repetition(entries: Vec<Entry>) -> Vec<Vec<Entry>> {
    let mut places = HashMap::new();
    let mut starts = Vec::new();
    for entry in entries.iter().filter(|entry| !entry.counters.is_empty()) {
        places.entry(entry.repetition.clone()).or_insert_with(|| {
            starts.push(&entry.counters);
            starts.len() - 1
        });
    }
    if starts.len() < 2 || starts.iter().any(|start| *start != starts[0]) {
        return vec![entries];
    }
    let mut runs: Vec<Vec<_>> = std::iter::repeat_with(Vec::new).take(starts.len()).collect();
    for entry in entries {
        runs[places.get(&entry.repetition).copied().unwrap_or(0)].push(entry);
    }
    runs
}

fn store(entries: &[Entry], step: Option<&Arc<str>>, run: RunRef, sink: &mut Sink) -> Result<()> {
    let mut at = None;
    for (number, entry) in (0..).zip(entries) {
        at = step.map_or(Some(number), |name| entry.counter(name).and_then(whole).or(at));
        // The epoch stays a metric, so that it can serve as an axis.
        let epoch =
            entry.counters.iter().filter(|(name, _)| words::is_epoch(name) && Some(name) != step);
        for (name, value) in entry.values.iter().chain(epoch) {
            let plain = name.rsplit('/').next().unwrap_or(name);
            if columns::is_one_of(plain, &BOOKKEEPING)
                && !sink.options.keep.iter().any(|kept| **kept == **name)
            {
                sink.notes.bookkeeping(name);
                continue;
            }
            let series = sink.series(run, name)?;
            sink.push(series, Point::new(at.unwrap_or(0), *value))?;
        }
    }
    Ok(())
}
