//! One run that was logged twice, in two formats, and is known by its values.

use std::collections::BTreeMap;
use std::sync::mpsc;

use crate::counter::Counter;
use crate::sink::Event;
use crate::source::file_name;
use crate::{Error, Format, Log, Options, formats, words};

/// Enough for the start of every metric, and for all of most logs.
const SAMPLE_POINTS: usize = 50_000;
/// Tables round to about five digits, and event files to single precision.
const TOLERANCE: f64 = 1e-4;
/// The formats that can be one run twice. Those that release 0.1.0 read come first, so that a run
/// which it imported is recognised; event files, which round the most, come last.
const PREFERENCE: [Format; 6] = [
    Format::JsonLines,
    Format::Csv,
    Format::Json,
    Format::Parquet,
    Format::Xlsx,
    Format::TensorBoard,
];

/// The first values of each metric.
type Sample = BTreeMap<String, Vec<f64>>;

/// `None` unless `log` is one run.
pub(super) fn sample(log: &Log, options: &Options) -> Option<Sample> {
    let (sender, events) = mpsc::channel();
    let first_batch = move |event| {
        let is_enough = matches!(event, Event::Points(..));
        sender.send(event).ok();
        if is_enough { Err(Error::malformed("enough has been read")) } else { Ok(()) }
    };
    formats::read(
        log,
        (options, crate::Stage::Complete),
        &runtally_redact::Redactor::new(),
        Counter::default(),
        SAMPLE_POINTS,
        Box::new(first_batch),
    )
    .ok();
    let events: Vec<_> = events.into_iter().collect();
    let [Event::Begin(..), Event::Points(_, columns)] = &events[..] else { return None };
    Some(
        columns
            .iter()
            .map(|(series, points)| (series.to_string(), points.values().to_vec()))
            .collect(),
    )
}

/// Makes each log that repeats another a supplement of that one.
pub(super) fn join(mut logs: Vec<Log>, options: &Options) -> Vec<Log> {
    join_hparams(&mut logs);
    let rank = |log: &Log| PREFERENCE.iter().position(|format| *format == log.format());
    let (mut logs, mut kept): (Vec<_>, Vec<_>) =
        logs.into_iter().partition(|log| rank(log).is_some());
    logs.sort_by_key(rank);
    if logs.first().map(Log::format) == logs.last().map(Log::format) {
        kept.extend(logs);
        return kept;
    }
    let mut distinct: Vec<(Log, Sample)> = Vec::new();
    for mut log in logs {
        let mut values = sample(&log, options).unwrap_or_default();
        let mut others = distinct.iter_mut().filter(|(other, _)| other.format() != log.format());
        let Some((main, known)) = others.find(|(_, known)| are_alike(known, &values)) else {
            distinct.push((log, values));
            continue;
        };
        // A checkpoint's history, say, ends before the event file does.
        if reaches_further(&values, known) {
            std::mem::swap(main, &mut log);
            std::mem::swap(known, &mut values);
        }
        values.retain(|_, series| known.values().any(|other| agree(series, other)));
        let repeats: Vec<_> = values.into_keys().collect();
        log.parts.into_iter().for_each(|part| main.supplement(part, &repeats));
        if main.settings.is_empty() {
            main.settings = log.settings;
        }
    }
    kept.extend(distinct.into_iter().map(|(log, _)| log));
    kept
}

/// PyTorch's `add_hparams` writes a run's settings and results to a folder inside the run's own.
fn join_hparams(logs: &mut Vec<Log>) {
    let is_inside = |inner: &Log, outer: &Log| {
        inner.path().parent() == Some(outer.path())
            && [inner, outer].iter().all(|log| log.format() == Format::TensorBoard)
            && file_name(inner.path()).parse::<f64>().is_ok()
    };
    if let [inner, outer] = &mut logs[..]
        && is_inside(inner, outer)
    {
        inner.parts.drain(..).for_each(|part| outer.supplement(part, &[]));
        logs.remove(0);
    }
}

fn agree(a: &[f64], b: &[f64]) -> bool {
    let is_close = |(a, b): (&f64, &f64)| {
        a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= TOLERANCE * (0.1 + a.abs())
    };
    a.len().min(b.len()) >= a.len().max(b.len()).min(2) && a.iter().zip(b).all(is_close)
}

/// The series in which two runs would differ: not counters, schedules or constants.
fn telling(sample: &Sample) -> Vec<&Vec<f64>> {
    let tells = |(name, values): &(&String, &Vec<f64>)| {
        words::counter_rank(name).is_none()
            && !words::is_setting(name)
            && values.iter().any(|value| *value != values[0])
    };
    sample.iter().filter(tells).map(|(_, values)| values).collect()
}

/// Whether at least half of what the smaller log tells is in the other too.
fn are_alike(a: &Sample, b: &Sample) -> bool {
    let (a, b) = (telling(a), telling(b));
    let shared = a.iter().filter(|series| b.iter().any(|other| agree(series, other))).count();
    shared > 0 && 2 * shared >= a.len().min(b.len())
}

fn reaches_further(a: &Sample, b: &Sample) -> bool {
    let is_whole = b.values().map(Vec::len).sum::<usize>() < SAMPLE_POINTS;
    let (a, b) = (telling(a), telling(b));
    is_whole && a.iter().any(|ours| b.iter().any(|it| agree(ours, it) && ours.len() > it.len()))
}
