//! How the libraries' values are shown, as text and as JSON.

use runtally::canon::Value;
use runtally::store::Timestamp;
use runtally::track::{Artifact, Report, Seal, SeriesSummary};

/// About five significant digits, which is what fits a table.
pub(crate) fn number(value: f64) -> String {
    let size = value.abs();
    if !value.is_finite() {
        Value::Float(value).to_string()
    } else if value.fract() == 0.0 && size < 1e9 {
        value.to_string()
    } else if (1e-3..1e6).contains(&size) {
        let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
        if size < 1e4 { rounded.to_string() } else { format!("{value:.0}") }
    } else {
        let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
        format!("{rounded:e}")
    }
}

pub(crate) fn cell(value: Option<&Value>) -> String {
    value.map(Value::to_string).unwrap_or_default()
}

/// `1 run`, `2 runs`.
pub(crate) fn count(count: impl std::fmt::Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// A struct's fields, for adding to or merging.
pub(crate) fn fields(
    source: &impl serde::Serialize,
) -> crate::failure::Result<runtally::canon::Map> {
    Ok(Value::of(source)?.to()?)
}

/// Reads a whole number of seconds, or of the unit that follows it.
pub(crate) fn parse_duration(text: &str) -> Result<std::time::Duration, &'static str> {
    let units = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("", 1)];
    let seconds = units.into_iter().find_map(|(unit, seconds)| {
        text.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(seconds)
    });
    seconds.map(std::time::Duration::from_secs).ok_or("write it as 90s, 15m, 2h or 7d")
}

/// What [`parse_duration`] reads, in the largest unit that fits.
pub(crate) fn duration(duration: std::time::Duration) -> String {
    let seconds = duration.as_secs();
    let mut units = [("d", 86_400), ("h", 3600), ("m", 60)].into_iter();
    let (unit, size) = units
        .find(|(_, size)| seconds >= *size && seconds.is_multiple_of(*size))
        .unwrap_or(("s", 1));
    format!("{}{unit}", seconds / size)
}

/// The one item whose hash starts with `text`.
pub(crate) fn by_hash<'a, T>(
    items: &'a [T],
    hash: fn(&T) -> runtally::canon::Digest,
    text: &str,
    noun: &str,
) -> crate::failure::Result<&'a T> {
    let start = text.trim().to_lowercase();
    let mut found = items.iter().filter(|item| hash(item).to_string().starts_with(&start));
    let why = match found.next().filter(|_| !start.is_empty()) {
        Some(first) if found.all(|other| hash(other) == hash(first)) => return Ok(first),
        Some(_) => format!("{text:?} fits several {noun}s; give more of the hash"),
        None => format!("no {noun} has the hash {text:?}; `runtally {noun} list` shows them"),
    };
    Err(crate::failure::Failure::input(why))
}

/// To the minute, in UTC.
pub(crate) fn short_time(time: Timestamp) -> String {
    format!("{:.16}", time.to_string()).replace('T', " ")
}

fn time(time: Option<Timestamp>) -> Value {
    time.map(|time| time.to_string()).into()
}

pub(crate) fn run(
    Report { run, metric_events, artifact_count, .. }: &Report,
) -> runtally::canon::Map {
    let (manifest, seal) = (run.manifest(), run.seal());
    let hash = |part: fn(&Seal) -> runtally::canon::Digest| Value::from(seal.map(part));
    let fields = [
        ("run_id", run.id().as_str().into()),
        ("name", manifest.name().into()),
        ("project", manifest.project().into()),
        ("status", run.status().as_str().into()),
        ("params", manifest.params().clone().into()),
        ("tags", manifest.tags().clone().into()),
        ("created_at", time(Some(run.created_at()))),
        ("started_at", time(run.started_at())),
        ("ended_at", time(run.ended_at())),
        ("metric_events", (*metric_events).into()),
        ("artifact_count", (*artifact_count).into()),
        ("manifest_hash", manifest.hash().ok().into()),
        ("replay_token", run.replay_token().into()),
        ("tracking_store_hash", hash(|seal| seal.tracking_store_hash)),
        ("run_record_hash", hash(|seal| seal.run_record_hash)),
        ("metric_stream_hash", hash(|seal| seal.metric_stream_hash)),
        ("artifact_index_hash", hash(|seal| seal.artifact_index_hash)),
        ("trace_final_hash", hash(|seal| seal.trace_final_hash)),
    ];
    fields.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

pub(crate) fn series(SeriesSummary { series, summary, .. }: &SeriesSummary) -> Value {
    Value::from([
        ("name", series.name().into()),
        ("aggregation", series.aggregation().label().into()),
        ("quantile_p", series.aggregation().quantile().into()),
        ("count", summary.count.into()),
        ("non_finite", summary.non_finite.into()),
        ("min", summary.min.into()),
        ("max", summary.max.into()),
        ("last", summary.last.into()),
        ("first_step", summary.first_step.into()),
        ("last_step", summary.last_step.into()),
    ])
}

pub(crate) fn artifact(artifact: &Artifact) -> Value {
    let tombstone = artifact.tombstone.as_ref();
    Value::from([
        ("artifact_id", artifact.id.to_string().into()),
        ("name", artifact.name().into()),
        ("artifact_class", artifact.class().into()),
        ("artifact_digest", artifact.digest.into()),
        ("artifact_size_bytes", artifact.size.into()),
        ("metadata", artifact.metadata.clone().into()),
        ("status", artifact_status(artifact).into()),
        ("created_at", time(Some(artifact.created_at))),
        ("tombstoned_at", time(tombstone.map(|tombstone| tombstone.at))),
        ("collected_at", time(artifact.collected_at)),
        ("tombstone_reason", tombstone.map(|tombstone| &tombstone.reason).into()),
    ])
}

pub(crate) fn artifact_status(artifact: &Artifact) -> &'static str {
    match (artifact.collected_at, &artifact.tombstone) {
        (Some(_), _) => "collected",
        (None, Some(_)) => "tombstoned",
        (None, None) => "active",
    }
}
