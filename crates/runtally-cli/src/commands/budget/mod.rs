mod create;
mod limits;

use std::time::Duration;

use runtally::canon::Value;
use runtally::ledger::{
    Amount, AuthorizationId, Budget, Call, Charge, Request, Reservation, RetryClass, Scope,
    Standing, Unit,
};
use runtally::views::{BudgetDetails, BudgetView, HoldView, LedgerEntryView, RecoveredView};

use crate::context::Context;
use crate::failure::Result;
use crate::parse;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Create a budget, and print its id
    Create(create::Args),
    /// Change a budget's limits, expiry or warning in place; `none` removes one
    Set(limits::Set),
    /// Hold an amount for a call; exits 0 only for the one caller that may make it
    Reserve(Reserve),
    /// Spend what a call cost, and free the rest of its hold
    Commit {
        #[command(flatten)]
        target: Target,
        /// The actual cost [default: the whole hold]
        #[arg(long, value_name = "N", allow_hyphen_values = true)]
        amount: Option<String>,
        /// The provider's id for the payment
        #[arg(long, value_name = "ID")]
        correlation_id: Option<String>,
    },
    /// Free the hold of a call that was not paid for
    Release(Target),
    /// Keep the hold of a call whose outcome is unknown, until it is reconciled
    Unknown(Target),
    /// Settle a hold whose outcome was unknown
    Reconcile {
        #[command(flatten)]
        target: Target,
        /// What the call turned out to cost
        #[arg(
            long,
            value_name = "N",
            allow_hyphen_values = true,
            required_unless_present = "release"
        )]
        amount: Option<String>,
        /// Nothing was paid
        #[arg(long, conflicts_with = "amount")]
        release: bool,
    },
    /// Replace a call's estimated cost with the real one
    Correct {
        #[command(flatten)]
        target: Target,
        /// What the call really cost
        #[arg(long, value_name = "N", allow_hyphen_values = true)]
        amount: String,
        /// Why, for the budget's log
        #[arg(long, default_value = "")]
        reason: String,
    },
    /// Agree to a hold of exactly this amount for this call
    Approve {
        #[command(flatten)]
        target: Target,
        #[arg(long, value_name = "N", allow_hyphen_values = true)]
        amount: String,
    },
    /// End a budget; its holds can still be settled
    Revoke {
        id: AuthorizationId,
        #[arg(long, default_value = "")]
        reason: String,
    },
    /// Mark stale holds as of unknown outcome; it frees nothing
    Recover {
        /// The budget [default: all]
        id: Option<AuthorizationId>,
        /// How old a hold must be, such as 90s, 15m or 2h
        #[arg(long, value_name = "AGE", default_value = "15m", value_parser = parse::duration)]
        older_than: Duration,
    },
    /// Show a budget's terms, balance and open holds
    Show { id: AuthorizationId },
    /// List the budgets
    List,
    /// Print a budget's log
    Log { id: AuthorizationId },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Target {
    id: AuthorizationId,
    /// The run that makes the call
    #[arg(long, value_name = "R")]
    run: String,
    /// The call's id within that run
    #[arg(long, value_name = "C")]
    call: String,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Reserve {
    #[command(flatten)]
    target: Target,
    /// The most that the call can cost
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    amount: String,
    /// The call must never be made twice, even if its outcome is unknown
    #[arg(long)]
    dedupe: bool,
    /// The key under which the provider will know the call
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
    /// Names this caller, so that it can repeat the request [default: a new caller]
    #[arg(long, value_name = "TOKEN")]
    holder: Option<String>,
    /// The model that is paid for, by which the dashboard sums up
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// The thread that makes the call
    #[arg(long)]
    thread: Option<String>,
    /// The autopilot that makes the call
    #[arg(long)]
    autopilot: Option<String>,
}

/// A call on a budget that exists.
struct Opened {
    budget: Budget,
    unit: Unit,
    call: Call,
}

impl Target {
    async fn open(self, context: &Context) -> Result<Opened> {
        let budget = context.budget(self.id).await?;
        Ok(Opened {
            unit: budget.authorization().await?.terms.unit,
            budget,
            call: Call::new(self.run, self.call),
        })
    }
}

impl Opened {
    fn amount(&self, typed: Option<&str>) -> Result<Option<Amount>> {
        Ok(typed.map(|typed| self.unit.parse(typed)).transpose()?)
    }

    fn print(
        &self,
        context: &Context,
        reservation: &Reservation,
        standing: Option<Standing>,
    ) -> Result {
        let amount = self.unit.format(reservation.cost.unwrap_or(reservation.amount));
        if reservation.is_overrun() {
            context
                .out
                .note(format!("overrun: the hold was {}", self.unit.format(reservation.amount)));
        }
        let text = format!("{} {amount}", reservation.state);
        context.out.result(&HoldView::new(reservation.clone(), standing), text)
    }
}

impl Reserve {
    async fn run(self, context: &Context) -> Result {
        let it = self.target.open(context).await?;
        let class =
            if self.dedupe { RetryClass::DedupeReconcileRequired } else { RetryClass::SafeRetry };
        let request =
            Request::new(it.call.clone(), it.unit.parse(&self.amount)?).retry_class(class);
        let request =
            request.scope(Scope::new(None, self.thread.as_deref(), self.autopilot.as_deref()));
        let request = self.idempotency_key.into_iter().fold(request, Request::idempotency_key);
        let request = self.model.into_iter().fold(request, Request::model);
        let hold =
            it.budget.reserve(self.holder.into_iter().fold(request, Request::holder)).await?;
        it.print(context, hold.reservation(), Some(hold.standing()))
    }
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Create(args) => args.run(context).await,
            Self::Set(args) => args.run(context).await,
            Self::Reserve(args) => args.run(context).await,
            Self::Correct { target, amount, reason } => {
                let it = target.open(context).await?;
                let (cost, author) = (it.unit.parse(&amount)?, Context::user());
                it.print(context, &it.budget.correct(&it.call, cost, &author, &reason).await?, None)
            }
            Self::Commit { target, amount, correlation_id } => {
                let it = target.open(context).await?;
                let charge =
                    it.amount(amount.as_deref())?.map_or_else(Charge::whole_hold, Charge::new);
                let charge = correlation_id.into_iter().fold(charge, Charge::correlation_id);
                it.print(context, &it.budget.commit(&it.call, charge).await?, None)
            }
            Self::Release(target) => {
                let it = target.open(context).await?;
                it.print(context, &it.budget.release(&it.call).await?, None)
            }
            Self::Unknown(target) => {
                let it = target.open(context).await?;
                it.print(context, &it.budget.mark_unknown(&it.call).await?, None)
            }
            Self::Reconcile { target, amount, .. } => {
                let it = target.open(context).await?;
                let charge = it.amount(amount.as_deref())?.map(Charge::new);
                it.print(context, &it.budget.reconcile(&it.call, charge).await?, None)
            }
            Self::Approve { target, amount } => {
                let it = target.open(context).await?;
                let amount = it.unit.parse(&amount)?;
                it.budget.approve(&it.call, amount, &Context::user()).await?;
                let json =
                    Value::from([("call", Value::of(&it.call)?), ("amount", amount.get().into())]);
                context
                    .out
                    .result(&json, format!("approved {} for {}", it.unit.format(amount), it.call))
            }
            Self::Revoke { id, reason } => {
                let budget = context.budget(id).await?;
                budget.revoke(&reason).await?;
                context
                    .out
                    .result(&BudgetView::read(&budget).await?, format!("revoked {}", budget.id()))
            }
            Self::Recover { id, older_than } => {
                if id.is_some() {
                    context.store().await?;
                }
                context
                    .list(async |it| RecoveredView::recover(&it.ledger(), id, older_than).await)
                    .await
            }
            Self::Show { id } => {
                context.out.show(&BudgetDetails::read(&context.budget(id).await?).await?)
            }
            Self::List => context.list(async |store| BudgetView::all(&store.ledger()).await).await,
            Self::Log { id } => {
                context.out.show(&LedgerEntryView::all(&context.budget(id).await?).await?)
            }
        }
    }
}
