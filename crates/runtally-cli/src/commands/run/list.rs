use std::collections::BTreeSet;

use runtally::query::{Cursor, Filter, Order, Search};
use runtally::report::Table;
use runtally::track::{Among, Tracker};
use runtally::views::RunList;

use crate::context::Context;
use crate::failure::Result;
use crate::parse;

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

    /// List the deleted runs instead
    #[arg(long)]
    deleted: bool,

    /// Go on after the page that printed this cursor
    #[arg(long, value_name = "CURSOR")]
    after: Option<Cursor>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let filter = parse::filter(self.filter.as_deref())?.unwrap_or_default();
        let among = if self.deleted { Among::Deleted } else { Among::Undeleted };
        let search = Search::new()
            .filter(filter.clone())
            .order_by_all(self.order_by.clone(), self.desc)
            .among(among)
            .paged(self.limit, self.after);
        let Some(store) = context.store_if_any().await? else {
            return context.out.only_json(&RunList::default().runs);
        };
        let found = search.run(&store.tracker()).await?;
        let more = found.next.as_ref().map(|it| format!("there are more; go on with --after {it}"));
        let mut damaged = found.damaged.clone();
        if context.out.is_json() {
            let list = RunList::read(&store.tracker(), found).await?;
            context.out.json(&list.runs)?;
            damaged = list.damaged;
        } else {
            if found.hits.is_empty() && !self.deleted {
                context.out.notes(unknown_fields(&store.tracker(), &filter).await?);
            }
            let fields = self.order_by.iter().map(Order::field).chain(filter.fields());
            let lost = RunList::lost_among(&store.tracker(), &found).await?;
            context.out.page(Table::of_hits(&found.hits, &lost, fields))?;
        }
        context.out.notes(more);
        context.fail_if_left_out(&damaged)
    }
}

/// A misspelt name is the likeliest reason for an empty list.
async fn unknown_fields(tracker: &Tracker, filter: &Filter) -> Result<BTreeSet<String>> {
    let mut notes = BTreeSet::new();
    for field in filter.fields() {
        let Ok(has_it) = format!("{field} IS NOT NULL").parse() else { continue };
        if Search::new().filter(has_it).limit(1).run(tracker).await?.hits.is_empty() {
            notes.insert(format!("no run has {field}"));
        }
    }
    Ok(notes)
}
