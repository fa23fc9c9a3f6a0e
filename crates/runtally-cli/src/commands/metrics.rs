use std::num::NonZeroUsize;

use runtally::canon::Value;
use runtally::query::Downsampling;
use runtally::store::Timestamp;
use runtally::track::{Columns, Points, SeriesSummary};
use serde::{Serialize, Serializer};

use super::series::SeriesArgs;
use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views::{self, number};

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
        let run = context.run(&self.run).await?;
        let Some(name) = self.name else {
            let summaries = run.summaries().await?;
            let json: Vec<_> = summaries.iter().map(views::series).collect();
            return context.out.listing(&json, &table(&summaries));
        };
        let method = if self.lttb { Downsampling::Lttb } else { Downsampling::M4 };
        let query = self
            .max_points
            .into_iter()
            .fold(self.series.query(&name), |q, max| q.max_points(max.get(), method));
        let points =
            query.read(&run, if self.times { Columns::All } else { Columns::Values }).await?;
        if context.out.is_json() {
            return context.out.json(&PointsView { points: &points, with_times: self.times });
        }
        // Row by row, since a table would hold millions of cells as text.
        let width =
            points.steps().last().map_or(0, |last| last.to_string().len()).max("STEP".len());
        context.out.write(|out| {
            writeln!(
                out,
                "{:>width$}  {}VALUE",
                "STEP",
                if self.times { format!("{:26}", "TIME") } else { String::new() }
            )?;
            points.iter().try_for_each(|point| {
                let time = self.times.then(|| {
                    format!("{:26}", point.time.map(|t| t.to_string()).unwrap_or_default())
                });
                writeln!(
                    out,
                    "{:>width$}  {}{}",
                    point.step,
                    time.unwrap_or_default(),
                    Value::Float(point.value)
                )
            })
        })
    }
}

struct PointsView<'a> {
    points: &'a Points,
    with_times: bool,
}

#[derive(Serialize)]
struct PointView {
    step: u64,
    value: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<Timestamp>,
}

impl Serialize for PointsView<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.points.iter().map(|point| PointView {
            step: point.step,
            value: point.value.into(),
            time: point.time.filter(|_| self.with_times),
        }))
    }
}

pub(super) fn table(summaries: &[SeriesSummary]) -> Table {
    let mut table = Table::new(["METRIC", "POINTS", "LAST", "MIN", "MAX", "NON-FINITE", "STEPS"]);
    for SeriesSummary { series, summary: s, .. } in summaries {
        let steps = format!("{} to {}", s.first_step, s.last_step);
        table.push(row![
            series,
            s.count,
            number(s.last),
            number(s.min),
            number(s.max),
            s.non_finite,
            steps
        ]);
    }
    table
}
