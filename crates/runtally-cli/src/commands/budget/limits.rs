//! The flags that `budget create` and `budget set` share.

use runtally::ledger::{AuthorizationId, Limit, Unit};
use runtally::views::BudgetDetails;

use crate::context::Context;
use crate::failure::{Failure, Result};

#[derive(Debug, clap::Args)]
pub(crate) struct Limits {
    /// The most that can be spent in all
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    total: Option<String>,
    /// The most that one call can hold
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    per_call: Option<String>,
    /// The most that can be spent in one UTC day
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    per_day: Option<String>,
    /// The most that can be spent in one week from Monday, in UTC
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    per_week: Option<String>,
    /// The most that can be spent in one month of the calendar, in UTC
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    per_month: Option<String>,
    /// When it stops taking holds
    #[arg(long, value_name = "TIME")]
    expires: Option<String>,
    /// Warn when this percentage of a limit is spent, once a period
    #[arg(long, value_name = "PERCENT")]
    warn_at: Option<String>,
}

impl Limits {
    /// Those that are given.
    pub(super) fn parse(&self, unit: &Unit) -> Result<Vec<Limit>> {
        fn one<T>(
            typed: Option<&String>,
            parse: impl Fn(&str) -> Result<T>,
            limit: fn(Option<T>) -> Limit,
        ) -> Option<Result<Limit>> {
            let value = Some(typed?.as_str()).filter(|text| !text.eq_ignore_ascii_case("none"));
            Some(value.map(parse).transpose().map(limit))
        }
        let amount = |text: &str| Ok(unit.parse(text)?);
        let percent = |text: &str| {
            let percent = text.trim_end_matches('%').parse();
            percent.map_err(|_| Failure::input("--warn-at takes a whole percentage from 1 to 100"))
        };
        [
            one(self.total.as_ref(), amount, Limit::Total),
            one(self.per_call.as_ref(), amount, Limit::PerCall),
            one(self.per_day.as_ref(), amount, Limit::PerDay),
            one(self.per_week.as_ref(), amount, Limit::PerWeek),
            one(self.per_month.as_ref(), amount, Limit::PerMonth),
            one(self.expires.as_ref(), |text| Ok(text.parse()?), Limit::ExpiresAt),
            one(self.warn_at.as_ref(), percent, Limit::WarnAt),
        ]
        .into_iter()
        .flatten()
        .collect()
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Set {
    #[arg(value_name = "BUDGET")]
    id: AuthorizationId,
    #[command(flatten)]
    limits: Limits,
    /// Why, for the budget's log
    #[arg(long, default_value = "")]
    reason: String,
}

impl Set {
    pub(super) async fn run(self, context: &Context) -> Result {
        let budget = context.budget(self.id).await?;
        let limits = self.limits.parse(&budget.authorization().await?.terms.unit)?;
        if limits.is_empty() {
            return Err(Failure::input(
                "give a limit to change, such as --total 20 or --per-day none",
            ));
        }
        budget.set(&limits, &Context::user(), &self.reason).await?;
        context.out.show(&BudgetDetails::read(&budget).await?)
    }
}
