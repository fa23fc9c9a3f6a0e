use runtally::report::text::count;

use super::expect::ExpectArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The runs to check; without any, everything that the tenant has
    #[arg(value_name = "RUN")]
    runs: Vec<String>,

    #[command(flatten)]
    expect: ExpectArgs,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let store = context.store().await?;
        let found = context.watch(store.verify_runs(&self.runs, self.expect.expected())).await?;
        context.out.show(&found)?;
        if self.runs.is_empty() && found.ok {
            let runs = count(found.runs.len(), "run");
            context.out.note(format!("checked {runs}, and any budgets, pointers and receipts"));
        }
        if found.damage.iter().any(|damage| damage.message.contains("the index")) {
            context.out.note("`runtally reindex` builds the index again");
        }
        Failure::if_problems(found.damage.len())
    }
}
