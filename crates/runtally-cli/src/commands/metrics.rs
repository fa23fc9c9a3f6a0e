use std::num::NonZeroUsize;

use runtally::query::Downsampling;
use runtally::track::Columns;
use runtally::views::{PointsView, SeriesView};

use super::series::SeriesArgs;
use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Args)]
#[command(mut_group("SeriesArgs", |flags| flags.requires("name")))]
pub(crate) struct Args {
    run: String,

    /// The metric to print; without it, all are summarised
    name: Option<String>,

    /// Thin the series out to at most this many points, keeping every spike
    #[arg(long, value_name = "N", requires = "name")]
    max_points: Option<NonZeroUsize>,

    /// Thin out by largest triangles instead, which can lose a spike
    #[arg(long, requires = "max_points")]
    lttb: bool,

    /// Also print when each point was recorded
    #[arg(long, requires = "name")]
    times: bool,

    #[command(flatten)]
    series: SeriesArgs,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let run = context.run_to_read(&self.run).await?;
        let Some(name) = self.name else {
            return context.out.show(&SeriesView::all(&run).await?);
        };
        let method = if self.lttb { Downsampling::Lttb } else { Downsampling::M4 };
        let query = self
            .max_points
            .into_iter()
            .fold(self.series.query(&name), |q, max| q.max_points(max.get(), method));
        let columns = if self.times { Columns::All } else { Columns::Values };
        let points = PointsView::new(query.read(&run, columns).await?, self.times);
        if context.out.is_json() {
            return context.out.json(&points);
        }
        context.out.write(|out| write!(out, "{points}"))
    }
}
