use runtally::canon::Value;
use runtally::track::SeriesSummary;

use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views::{self, number};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    run: String,

    /// The metric to print; without it, all are summarised
    name: Option<String>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let run = context.run(&self.run).await?;
        let Some(name) = self.name else {
            let summaries = run.summaries().await?;
            let json: Vec<_> = summaries.iter().map(views::series).collect();
            return context.out.listing(&json, &table(&summaries));
        };
        let points = run.points(&name).await?;
        let (mut json, mut table) = (Vec::new(), Table::new(["STEP", "VALUE"]));
        for point in points.iter() {
            table.push(row![point.step, Value::Float(point.value)]);
            json.push(Value::from([("step", point.step.into()), ("value", point.value.into())]));
        }
        context.out.listing(&json, &table)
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
