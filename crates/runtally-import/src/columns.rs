//! The names that tools give to the columns which are not metrics.

use std::time::Duration;

use runtally_store::Timestamp;

/// The likeliest first.
pub(crate) const STEP: &[&str] = &["step", "global_step", "_step", "iteration", "iter", "epoch"];
/// Weights & Biases writes it on every row, while the user's own step may be on only some.
pub(crate) const HISTORY_STEP: &str = "_step";
/// It is the step only while it is whole; some trainers log fractions of one.
pub(crate) const EPOCH: &str = "epoch";
pub(crate) const TIME: &[&str] = &["_timestamp", "timestamp", "wall_time", "wall time"];
/// Seconds since the start, which Weights & Biases writes beside `_timestamp`.
pub(crate) const RUNTIME: &[&str] = &["_runtime"];
/// In the long form, one column names the metric, another holds its value, and one may name the run.
pub(crate) const METRIC_NAME: &[&str] =
    &["name", "metric", "metric_name", "key", "tag", "metric.name", "metricname", "variable"];
/// Those of [`METRIC_NAME`] that release 0.1.0 did not know.
pub(crate) const LATER_METRIC_NAME: &[&str] = METRIC_NAME.split_at(5).1;
pub(crate) const METRIC_VALUE: &[&str] = &["value", "metric_value", "metricvalue"];
pub(crate) const RUN: &[&str] = &["run", "run_name", "run_id"];

/// The place in `names` of the first of `wanted` that is there, in any case.
pub(crate) fn find<'a>(names: impl Iterator<Item = &'a str>, wanted: &[&str]) -> Option<usize> {
    let rank = |name: &str| wanted.iter().position(|wanted| name.eq_ignore_ascii_case(wanted));
    names
        .enumerate()
        .filter_map(|(place, name)| Some((rank(name)?, place)))
        .min()
        .map(|(_, place)| place)
}

/// Whether `name` is one of `wanted`, in any case.
pub(crate) fn is_one_of(name: &str, wanted: &[&str]) -> bool {
    wanted.iter().any(|wanted| name.eq_ignore_ascii_case(wanted))
}

/// A count of seconds, or of a smaller unit, since 1970. Its size tells the unit; anything before
/// 1973 is taken for a duration rather than a time.
pub(crate) fn time_from_number(count: f64) -> Option<Timestamp> {
    let units = [(1e17, 1e9), (1e14, 1e6), (1e11, 1e3), (1e8, 1.0)];
    let (_, per_second) = units.into_iter().find(|(least, _)| count >= *least)?;
    time_from_seconds(count / per_second)
}

pub(crate) fn time_from_seconds(seconds: f64) -> Option<Timestamp> {
    let rounded = Duration::try_from_secs_f64(seconds + 0.0005).ok()?;
    Timestamp::from_millis(rounded.as_millis().try_into().ok()?)
}

/// When a run began, if `runtime` seconds had passed at `time`.
pub(crate) fn start_of(time: Timestamp, runtime: f64) -> Option<Timestamp> {
    time_from_seconds(time.as_millis() as f64 / 1e3 - runtime)
}

/// The column that a data frame's index becomes, where it is more than the rows' numbers.
pub(crate) const INDEX: &str = "(index)";
