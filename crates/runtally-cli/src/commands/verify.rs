use runtally::canon::Digest;
use runtally::report::text::count;

use crate::context::Context;
use crate::failure::{Failure, Result};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The runs to check; without any, everything that the tenant has
    #[arg(value_name = "RUN")]
    runs: Vec<String>,

    /// The seal that one run must have, as it was kept elsewhere
    #[arg(long, value_name = "HASH")]
    expect: Option<Digest>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let (store, mut ids) = (context.store().await?, Vec::new());
        for run in &self.runs {
            ids.push(store.tracker().resolve(run).await?);
        }
        let found = match (self.expect, &ids[..]) {
            (None, []) => context.watch(store.verify()).await?,
            (None, ids) => context.watch(store.verify_runs(ids)).await?,
            (Some(seal), []) => context.watch(store.verify_expecting(seal)).await?,
            (Some(seal), [id]) => context.watch(store.verify_seal(id, seal)).await?,
            (Some(_), _) => {
                return Err(Failure::input("--expect is one run's seal; name that run"));
            }
        };
        context.out.show(&found)?;
        if ids.is_empty() && found.ok {
            let runs = count(found.runs.len(), "run");
            context.out.note(format!("checked {runs}, and any budgets, pointers and receipts"));
        }
        Failure::if_problems(found.damage.len())
    }
}
