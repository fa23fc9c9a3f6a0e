//! What Prometheus is told. Nothing in it is about a tenant or a run.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::http::StatusCode;

const BOUNDS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, f64::INFINITY];
const REQUESTS: &str = "runtally_http_requests_total";
const SECONDS: &str = "runtally_http_request_duration_seconds";

/// By a route's labels.
#[derive(Debug, Default)]
pub(crate) struct Counters(Mutex<BTreeMap<Arc<str>, Histogram>>);

#[derive(Debug, Clone, Default)]
struct Histogram {
    by_status: BTreeMap<u16, u64>,
    at_most: [u64; BOUNDS.len()],
    seconds: f64,
}

impl Counters {
    pub(crate) fn record(&self, labels: &Arc<str>, status: StatusCode, took: Duration) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (histogram, seconds) = (all.entry(Arc::clone(labels)).or_default(), took.as_secs_f64());
        *histogram.by_status.entry(status.as_u16()).or_default() += 1;
        histogram.seconds += seconds;
        for (count, bound) in histogram.at_most.iter_mut().zip(BOUNDS) {
            *count += u64::from(seconds <= bound);
        }
    }
}

/// Prometheus's text format.
impl fmt::Display for Counters {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        writeln!(out, "# HELP {REQUESTS} Requests that were answered.\n# TYPE {REQUESTS} counter")?;
        for (labels, histogram) in &all {
            for (status, count) in &histogram.by_status {
                writeln!(out, "{REQUESTS}{{{labels},status=\"{status}\"}} {count}")?;
            }
        }
        writeln!(out, "# HELP {SECONDS} Time until a response began.\n# TYPE {SECONDS} histogram")?;
        for (labels, Histogram { at_most: at_most @ [.., count], seconds, .. }) in &all {
            for (count, bound) in at_most.iter().zip(BOUNDS) {
                let bound = if bound.is_finite() { bound.to_string() } else { "+Inf".into() };
                writeln!(out, "{SECONDS}_bucket{{{labels},le=\"{bound}\"}} {count}")?;
            }
            writeln!(
                out,
                "{SECONDS}_sum{{{labels}}} {seconds}\n{SECONDS}_count{{{labels}}} {count}"
            )?;
        }
        Ok(())
    }
}
