//! Arguments that have no parser in a library.

use std::time::Duration;

use runtally::query::Filter;

use crate::failure::Result;

/// Reads a whole number of seconds, or of the unit that follows it.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("", 1)];
    let seconds = units.into_iter().find_map(|(unit, seconds)| {
        text.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(seconds)
    });
    seconds.map(Duration::from_secs).ok_or("write it as 90s, 15m, 2h or 7d")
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
