use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views;

#[derive(Debug, clap::Args)]
pub(crate) struct Args;

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let (mut json, mut table) =
            (Vec::new(), Table::new(["ID", "NAME", "STATUS", "CREATED", "POINTS"]));
        if let Some(store) = context.store_if_any().await? {
            let tracker = store.tracker();
            let mut listing = tracker.runs().await?;
            listing.damaged.iter().for_each(|damage| context.out.note(damage));
            listing.runs.sort_by_key(|run| std::cmp::Reverse(run.created_at()));
            for run in listing.runs {
                let report = tracker.report(run).await?;
                let (run, created) = (&report.run, views::short_time(report.run.created_at()));
                table.push(row![
                    run.id(),
                    run.label(),
                    run.status(),
                    created,
                    report.metric_events
                ]);
                json.push(views::run(&report));
            }
        }
        context.out.listing(&json, &table)
    }
}
