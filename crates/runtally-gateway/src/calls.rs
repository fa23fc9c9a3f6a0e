//! Reading back what a gateway has recorded.

use runtally_ledger::{Amount, Budget, Event, Reservation};
use runtally_llm::{Bodies, CallRecord};
use runtally_store::{Timestamp, boxed};
use serde::Serialize;

use crate::Result;

/// A call through a gateway that has been settled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CallView {
    /// Its id in the ledger.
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
    /// What it was charged.
    pub cost: Amount,
    /// Whether that is its hold, for want of the real cost.
    pub is_estimated: bool,
    /// `None` if its gateway died during it.
    #[serde(flatten)]
    pub record: Option<CallRecord>,
    /// If they were kept, and have been asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bodies: Option<Bodies>,
}

impl CallView {
    /// The calls that `budget` has paid for, in the order of their ends.
    #[boxed]
    pub async fn all(budget: &Budget, with_bodies: bool) -> Result<Vec<Self>> {
        let (mut log, mut all) = (budget.log().await?, Vec::new());
        while let Some(page) = log.next_page().await? {
            for entry in page {
                let Event::Changed(hold) = entry.item.event else { continue };
                let kept = if with_bodies { budget.result(&hold.call).await? } else { None };
                all.extend(Self::of(hold, kept.and_then(|kept| kept.to().ok())));
            }
        }
        Ok(all)
    }

    fn of(hold: Reservation, bodies: Option<Bodies>) -> Option<Self> {
        Some(Self {
            record: CallRecord::of(&hold),
            key: hold.key.filter(|_| !hold.state.is_open())?,
            call: hold.call.id,
            run: hold.call.run,
            at: hold.reserved_at,
            model: hold.model,
            held: hold.amount,
            cost: hold.cost.unwrap_or_default(),
            is_estimated: hold.is_estimated,
            bodies,
        })
    }
}
