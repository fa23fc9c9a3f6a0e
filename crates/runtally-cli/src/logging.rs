//! The libraries' events on standard error, for `-v` and `RUST_LOG`.

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{FilterExt, Targets, filter_fn};
use tracing_subscriber::prelude::*;

/// Each `-v` shows more. Without any, `RUST_LOG` decides, and without that nothing is shown.
pub(crate) fn start(verbosity: u8) {
    let up_to = |level| Some(Targets::new().with_default(level));
    let wanted = match verbosity {
        0 => std::env::var("RUST_LOG").ok().and_then(|text| text.parse().ok()),
        1 => up_to(LevelFilter::INFO),
        2 => up_to(LevelFilter::DEBUG),
        _ => up_to(LevelFilter::TRACE),
    };
    let Some(wanted) = wanted else { return };
    // Other crates make no promise to keep keys and passwords out of their events.
    let ours = filter_fn(|event| event.target().starts_with("runtally"));
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    tracing_subscriber::registry().with(lines.with_filter(wanted.and(ours))).try_init().ok();
}
