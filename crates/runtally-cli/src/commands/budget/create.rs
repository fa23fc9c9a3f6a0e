use runtally::ledger::{Mode, Scope, Terms, Unit};
use runtally::store::Timestamp;
use runtally::views::BudgetView;

use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The most that can be spent in all
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    total: Option<String>,
    /// The most that one call can hold
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    per_call: Option<String>,
    /// The most that can be spent in one UTC day
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    per_day: Option<String>,
    /// Holds above this need an approval
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    threshold: Option<String>,
    /// What amounts count: sats, usd (typed as 2.50; model calls need it), or any other word
    #[arg(long, default_value = "sats")]
    unit: Unit,
    #[arg(
        long,
        help = "delegated_budget (the default), delegated_budget_with_threshold, interactive, deny or system"
    )]
    mode: Option<Mode>,
    /// Whose budget it is [default: the current user]
    #[arg(long)]
    owner: Option<String>,
    /// When it stops taking holds
    #[arg(long, value_name = "TIME")]
    expires: Option<Timestamp>,
    /// Only for this run
    #[arg(long)]
    run: Option<String>,
    /// Only for this thread
    #[arg(long)]
    thread: Option<String>,
    /// Only for this autopilot
    #[arg(long)]
    autopilot: Option<String>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        let amount = |typed: &Option<String>| {
            typed.as_deref().map(|typed| self.unit.parse(typed)).transpose()
        };
        let mut terms = Terms::new(self.owner.unwrap_or_else(Context::user), self.unit.clone());
        terms = amount(&self.threshold)?.into_iter().fold(terms, Terms::threshold);
        terms = self.mode.into_iter().fold(terms, Terms::mode);
        (terms.total, terms.per_call, terms.per_day) =
            (amount(&self.total)?, amount(&self.per_call)?, amount(&self.per_day)?);
        terms.scope =
            Scope::new(self.run.as_deref(), self.thread.as_deref(), self.autopilot.as_deref());
        terms.expires_at = self.expires;

        let budget = context.store_or_new().await?.ledger().authorize(terms).await?;
        context.out.result(&BudgetView::read(&budget).await?, budget.id())
    }
}
