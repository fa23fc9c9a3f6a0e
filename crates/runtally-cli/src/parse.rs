//! Arguments that have no parser in a library.

use std::time::Duration;

use runtally::query::Filter;

use crate::failure::Result;

/// Reads a duration of whole seconds, such as `15m`. A bare number is seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().map(Duration::from_secs);
    seconds
        .or_else(|| humantime::parse_duration(text).ok().filter(|it| it.subsec_nanos() == 0))
        .ok_or("write it as 90s, 15m, 2h or 7d")
}

/// Like [`duration`], but a bare 7 that was meant as days would have everything collected.
pub(crate) fn period(text: &str) -> Result<Duration, &'static str> {
    if text.parse::<u64>().is_ok_and(|count| count > 0) {
        return Err("add a unit, as in 90s, 15m, 2h or 7d");
    }
    duration(text)
}

/// Parsed here rather than by clap, whose message would repeat a filter of any length.
pub(crate) fn filter(text: Option<&str>) -> Result<Option<Filter>> {
    let filter = text.map(str::parse::<Filter>).transpose();
    Ok(filter.map_err(|error| error.at("the filter"))?)
}
