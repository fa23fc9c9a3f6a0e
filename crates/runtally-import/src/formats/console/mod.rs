//! What a training script printed: lines with values, among any other output.

mod line;
mod pairs;
mod sift;
mod transcript;

use std::collections::{HashMap, HashSet};
use std::io::BufRead;
use std::sync::Arc;

use runtally_track::{Manifest, Point};

use self::sift::sift;
use self::transcript::{Entry, Transcript};
use super::stepping_by;
use crate::sink::Sink;
use crate::source::SourceFile;
use crate::{Error, Result, words};

/// Printed beside the metrics, and none.
const BOOKKEEPING: [&str; 8] =
    ["pid", "v_num", "rank", "eta", "elapsed", "elapsed_time", "time_elapsed", "remaining"];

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
    let (mut transcript, mut line) =
        (Transcript::new(sink.options.step_column.clone()), String::new());
    while text.read_line(&mut line)? > 0 {
        transcript.take(&line)?;
        line.clear();
    }
    let (entries, unused) = sift(transcript.finish()?);
    for name in &unused {
        sink.notes.unused(name);
    }

    let step = match &sink.options.step_column {
        _ if sink.options.row_steps => None,
        Some(name) if entries.iter().all(|entry| entry.counter(name).is_none()) => {
            return Err(Error::malformed(format!("no line has {name:?}")));
        }
        Some(name) => Some(name.as_str().into()),
        None => choose_step(&entries),
    };
    sink.set_step(step.as_deref());
    let run = sink.only_run(stepping_by(step.as_deref(), Manifest::default()))?;
    let mut at = None;
    for (number, entry) in (0..).zip(&entries) {
        at =
            step.as_deref().map_or(Some(number), |name| entry.counter(name).and_then(whole).or(at));
        // The epoch stays a metric, so that it can serve as an axis.
        let epoch = entry
            .counters
            .iter()
            .filter(|(name, _)| words::is_epoch(name) && Some(name) != step.as_ref());
        for (name, value) in entry.values.iter().chain(epoch) {
            let plain = name.rsplit('/').next().unwrap_or(name);
            if BOOKKEEPING.iter().any(|it| plain.eq_ignore_ascii_case(it))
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

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "checked first")]
fn whole(count: f64) -> Option<u64> {
    (count >= 0.0 && count.fract() == 0.0).then_some(count as u64)
}

/// The finest counter that is whole, hardly falls, and gives no metric two values at one step.
fn choose_step(entries: &[Entry]) -> Option<Arc<str>> {
    let mut seen = HashSet::new();
    let all = entries.iter().flat_map(|entry| &entry.counters).map(|(name, _)| name);
    let mut names: Vec<_> = all.filter(|name| seen.insert(name.to_lowercase())).collect();
    names.sort_by_key(|name| words::counter_rank(name));
    let serves = |name: &&Arc<str>| {
        let (mut at, mut reached) = (None, HashMap::new());
        let (mut points, mut repeats, mut falls, mut epoch) = (0, 0, 0, None);
        for entry in entries {
            let next = entry.counter(name).or(at);
            let restarts = next < at && entry.epoch() > epoch;
            if restarts || next.is_some_and(|count| whole(count).is_none()) {
                return false;
            }
            falls += usize::from(next < at);
            (at, epoch) = (next, entry.epoch().or(epoch));
            for (metric, value) in &entry.values {
                let before = reached.insert(metric, (at, value.to_bits()));
                repeats +=
                    usize::from(before.is_some_and(|it| it.0 == at && it.1 != value.to_bits()));
                points += 1;
            }
        }
        // A resumed job prints some steps twice.
        falls <= 1 + entries.len() / 10 && 4 * repeats <= points
    };
    names.into_iter().find(serves).cloned()
}
