//! Budgets.

use runtally::Role::Read;
use runtally::ledger::{Budget, Spending};
use runtally::views::{BudgetDetails, BudgetView, LedgerEntryView};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::caller::Caller;
use crate::failure::Result;
use crate::route::Route;
use crate::typed::{Json, Nothing, route};

pub(super) fn routes() -> Vec<Route> {
    vec![
        route(("GET", "budgets", Read), "The budgets, with their balances", list),
        route(("GET", "budgets/{budget}", Read), "A budget with its open holds", show),
        route(("GET", "budgets/{budget}/log", Read), "All that happened to a budget", log),
        route(
            ("GET", "budgets/{budget}/spending", Read),
            "A budget over time, and by model, key, run and day",
            spending,
        ),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OfBudget {
    /// Its id or its name.
    budget: String,
}

impl OfBudget {
    async fn find(&self, caller: &Caller) -> Result<Budget> {
        Ok(caller.store.ledger().find(&self.budget).await?)
    }
}

async fn list(caller: Caller, _: Nothing, (): ()) -> Result<Json<Vec<BudgetView>>> {
    Json::of(&BudgetView::all(&caller.store.ledger()).await?)
}

async fn show(caller: Caller, of: OfBudget, (): ()) -> Result<Json<BudgetDetails>> {
    Json::of(&BudgetDetails::read(&of.find(&caller).await?).await?)
}

async fn log(caller: Caller, of: OfBudget, (): ()) -> Result<Json<Vec<LedgerEntryView>>> {
    Json::of(&LedgerEntryView::all(&of.find(&caller).await?).await?)
}

async fn spending(caller: Caller, of: OfBudget, (): ()) -> Result<Json<Spending>> {
    Json::of(&of.find(&caller).await?.spending().await?)
}
