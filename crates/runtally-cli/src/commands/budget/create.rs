use runtally::ledger::{AuthorizationId, Mode, Scope, Terms, Unit};
use runtally::views::BudgetView;

use super::limits::Limits;
use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A name that stands for its id everywhere
    #[arg(long)]
    name: Option<String>,
    /// Nest it in this budget, whose limits then bind its calls too
    #[arg(long, value_name = "BUDGET")]
    parent: Option<AuthorizationId>,
    #[command(flatten)]
    limits: Limits,
    /// Holds above this need an approval
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    threshold: Option<String>,
    /// What amounts count: sats, usd (typed as 2.50; model calls need it), or any other word [default: the parent's, or sats]
    #[arg(long)]
    unit: Option<Unit>,
    #[arg(
        long,
        help = "delegated_budget (the default), delegated_budget_with_threshold, interactive, deny or system"
    )]
    mode: Option<Mode>,
    /// Whose budget it is [default: the current user]
    #[arg(long)]
    owner: Option<String>,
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
        let parent = match self.parent {
            Some(id) => Some(context.budget(id).await?.authorization().await?),
            None => None,
        };
        let inherited = parent.as_ref().map(|parent| parent.terms.unit.clone());
        let unit = self.unit.or(inherited).unwrap_or_else(Unit::sats);
        let mut terms = Terms::new(self.owner.unwrap_or_else(Context::user), unit.clone());
        terms = self.limits.parse(&unit)?.into_iter().fold(terms, Terms::with);
        terms = self
            .threshold
            .map(|typed| unit.parse(&typed))
            .transpose()?
            .into_iter()
            .fold(terms, Terms::threshold);
        terms = self.mode.into_iter().fold(terms, Terms::mode);
        (terms.name, terms.parent) = (self.name, parent.map(|parent| parent.id));
        terms.scope =
            Scope::new(self.run.as_deref(), self.thread.as_deref(), self.autopilot.as_deref());

        let budget = context.store_or_new().await?.ledger().authorize(terms).await?;
        context.out.result(&BudgetView::read(&budget).await?, budget.id())
    }
}
