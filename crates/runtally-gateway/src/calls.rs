//! Reading back what a gateway has recorded.

use std::collections::HashMap;

use runtally_ledger::{Amount, AuthorizationId, Budget, CallFilter, Event, Reservation};
use runtally_llm::{Bodies, CallRecord};
use runtally_store::{Timestamp, boxed};
use serde::Serialize;

use crate::Result;

/// A call through a gateway that has been settled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CallView {
    /// The budget of its key.
    pub budget: AuthorizationId,
    /// Its id in that budget.
    pub call: String,
    /// The run that it was put down to.
    pub run: String,
    /// When its hold was taken.
    pub at: Timestamp,
    /// The name of its key.
    pub key: String,
    /// The model that it asked for.
    pub model: Option<String>,
    /// Its worst case, in billionths of a dollar.
    pub held: Amount,
    /// What it was charged; `None` if its model has no price.
    pub cost: Option<Amount>,
    /// Whether that is an estimate, which can be corrected.
    pub is_estimated: bool,
    /// `None` if its gateway died during it.
    #[serde(flatten)]
    pub record: Option<CallRecord>,
    /// If they were kept, and have been asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bodies: Option<Bodies>,
}

impl CallView {
    /// The calls that `budget` and the budgets in it have paid for, in the order of their holds.
    #[boxed]
    pub async fn all(budget: &Budget, filter: &CallFilter, with_bodies: bool) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for budget in budget.family().await? {
            let (mut log, mut estimated) = (budget.log().await?, HashMap::new());
            while let Some(page) = log.next_page().await? {
                for entry in page {
                    let (Event::Changed(hold) | Event::Corrected { reservation: hold, .. }) =
                        entry.item.event
                    else {
                        continue;
                    };
                    if !filter.admits(&hold) {
                        continue;
                    }
                    let (call, kept) = (
                        hold.call.clone(),
                        if with_bodies { budget.result(&hold.call).await? } else { None },
                    );
                    let Some(view) = Self::of(&budget, hold, kept.and_then(|kept| kept.to().ok()))
                    else {
                        continue;
                    };
                    if let Some(place) = estimated.remove(&call) {
                        all[place] = view;
                    } else {
                        estimated.extend(view.is_estimated.then_some((call, all.len())));
                        all.push(view);
                    }
                }
            }
        }
        all.sort_by_key(|view| view.at);
        Ok(all)
    }

    fn of(budget: &Budget, hold: Reservation, bodies: Option<Bodies>) -> Option<Self> {
        Some(Self {
            budget: budget.id().clone(),
            cost: (!hold.is_cost_unknown()).then(|| hold.cost.unwrap_or_default()),
            record: CallRecord::of(&hold),
            key: hold.key.filter(|_| !hold.state.is_open())?,
            call: hold.call.id,
            run: hold.call.run,
            at: hold.reserved_at,
            model: hold.model,
            held: hold.amount,
            is_estimated: hold.is_estimated,
            bodies,
        })
    }
}
