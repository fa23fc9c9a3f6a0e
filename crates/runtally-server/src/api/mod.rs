//! Our own API.

mod artifacts;
mod charts;
mod events;
mod handles;
mod reading;
mod series;
mod service;
mod spend;
mod writing;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::route::Route;

pub(crate) fn routes() -> Vec<Route> {
    let all = [
        service::routes,
        reading::routes,
        series::routes,
        charts::routes,
        writing::routes,
        artifacts::routes,
        events::routes,
        spend::routes,
        handles::routes,
    ];
    all.into_iter().flat_map(|routes| routes()).collect()
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OfRun {
    /// A run's id, its name, or the start of its id.
    run: String,
}

/// `text` as what it spells, for a field whose type has no form in a query but that.
fn parsed<T>(text: Option<&str>) -> crate::failure::Result<Option<T>>
where
    T: std::str::FromStr<Err: Into<runtally::Error>>,
{
    Ok(text.map(str::parse).transpose()?)
}
