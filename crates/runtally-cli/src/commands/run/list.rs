use runtally::query::{Cursor, Field, Filter, Found, Order, Search, differing_keys, flatten};

use crate::context::Context;
use crate::failure::Result;
use crate::table::{Table, row};
use crate::views;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A condition such as "metrics.loss < 0.3 AND params.model = 'vit'"
    #[arg(long, value_name = "F")]
    filter: Option<String>,

    /// A sort key such as params.lr or "min(metrics.loss)"; repeat it to break ties
    #[arg(long, value_name = "KEY")]
    order_by: Vec<Order>,

    /// Sort the greatest first
    #[arg(long, requires = "order_by")]
    desc: bool,

    /// Show at most this many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,

    /// Go on after the page that printed this cursor
    #[arg(long, value_name = "CURSOR")]
    after: Option<Cursor>,
}

/// Parsed here rather than by clap, whose message would repeat a filter of any length.
pub(crate) fn parse_filter(text: Option<&str>) -> Result<Filter> {
    Ok(text
        .unwrap_or_default()
        .parse()
        .map_err(|error: runtally::query::Error| error.at("the filter"))?)
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let filter = parse_filter(self.filter.as_deref())?;
        let orders = self
            .order_by
            .iter()
            .cloned()
            .map(|order| if self.desc { order.descending() } else { order });
        let search = orders.fold(Search::new().filter(filter.clone()), Search::order_by);
        let search = self
            .after
            .into_iter()
            .fold(self.limit.into_iter().fold(search, Search::limit), Search::after);
        let Some(store) = context.store_if_any().await? else {
            return context.out.listing(&[(); 0], &Table::fields());
        };
        let (tracker, found) = (store.tracker(), search.run(&store.tracker()).await?);
        for damage in &found.damaged {
            context.out.note(damage);
        }

        if context.out.is_json() {
            let mut json = Vec::new();
            for hit in &found.hits {
                match tracker.report(hit.run().clone()).await {
                    Err(error) if error.is_corrupt() => {
                        context.out.note(error.at(format!("run {}", hit.run().id())));
                    }
                    report => json.push(views::run(&report?)),
                }
            }
            context.out.json(&json)?;
        } else {
            let mut metrics = Vec::new();
            for field in self.order_by.iter().map(Order::field).chain(filter.fields()) {
                if field.metric().is_some() && !metrics.contains(&field) {
                    metrics.push(field);
                }
            }
            context.out.table(&table(&found, &metrics))?;
        }
        if let Some(cursor) = found.next {
            context.out.note(format!("there are more; go on with --after {cursor}"));
        }
        Ok(())
    }
}

fn table(found: &Found, metrics: &[&Field]) -> Table {
    let params: Vec<_> =
        found.hits.iter().map(|hit| flatten(hit.run().manifest().params())).collect();
    let differing = differing_keys(&params);
    let mut header = row!["ID", "NAME", "STATUS"];
    header.extend(metrics.iter().map(ToString::to_string));
    header.extend(differing.iter().chain(&["CREATED"]).map(ToString::to_string));

    let mut table = Table::new(header);
    for (hit, params) in found.hits.iter().zip(&params) {
        let run = hit.run();
        let mut cells = row![run.id(), run.manifest().name().unwrap_or_default(), run.status()];
        cells.extend(
            metrics.iter().map(|field| hit.number(field).map(views::number).unwrap_or_default()),
        );
        cells.extend(differing.iter().map(|key| views::cell(params.get(*key))));
        cells.push(views::short_time(run.created_at()));
        table.push(cells);
    }
    table
}
