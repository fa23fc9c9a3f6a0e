use runtally::query::{SeriesQuery, Smoothing, Writes};
use runtally::store::Timestamp;

/// The flags that choose a metric's points.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Points")]
pub(super) struct SeriesArgs {
    /// Only this step and later ones
    #[arg(long, value_name = "STEP")]
    from_step: Option<u64>,

    /// Only this step and earlier ones
    #[arg(long, value_name = "STEP")]
    to_step: Option<u64>,

    /// Only what was recorded at this time or later
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,

    /// Only what was recorded at this time or earlier
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,

    /// What to show of a step that was written more than once
    #[arg(long, value_name = "latest|all|current", default_value = "latest")]
    writes: Writes,

    /// Smooth as TensorBoard does, with a weight from 0 up to 1
    #[arg(long, value_name = "W")]
    pub(super) smooth: Option<Smoothing>,
}

impl SeriesArgs {
    /// The query for the raw points.
    pub(super) fn unsmoothed(&self, metric: &str) -> SeriesQuery {
        let steps = self.from_step.unwrap_or(0)..=self.to_step.unwrap_or(u64::MAX);
        let query = SeriesQuery::new(metric).steps(steps).writes(self.writes);
        match (self.since, self.until) {
            (None, None) => query,
            (since, until) => {
                query.times(since.unwrap_or(Timestamp::MIN)..=until.unwrap_or(Timestamp::MAX))
            }
        }
    }

    pub(super) fn query(&self, metric: &str) -> SeriesQuery {
        self.unsmoothed(metric).smoothing(self.smooth.unwrap_or_default())
    }
}
