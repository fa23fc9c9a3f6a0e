use serde::{Deserialize, Serialize};

use crate::event::{Before, Transition};
use crate::{Amount, Error, Result};

/// The sums over some reservations: all of an authorization's, or some days'.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sums {
    pub(crate) spent: Amount,
    pub(crate) reserved: Amount,
    pub(crate) overruns: u64,
}

impl Sums {
    /// The sums after `change`. If they have its cost already, from another budget's record of the
    /// same call, only its hold counts.
    pub(crate) fn after(mut self, change: Transition, has_its_cost: bool) -> Result<Self> {
        let Transition { before, after } = change;
        let short = || Error::corrupt("a balance has less than its reservations");
        match before {
            Before::Nothing => {}
            Before::Held => {
                self.reserved = self.reserved.checked_sub(after.amount).ok_or_else(short)?;
            }
            Before::Estimated(_) if has_its_cost => {}
            Before::Estimated(cost) => {
                self.spent = self.spent.checked_sub(cost).ok_or_else(short)?;
                self.overruns = self.overruns.saturating_sub((cost > after.amount).into());
            }
        }
        if after.state.is_open() {
            self.reserved = self.reserved.checked_add(after.amount)?;
        } else if !has_its_cost {
            self.spent = self.spent.checked_add(after.cost.unwrap_or_default())?;
            self.overruns += u64::from(after.is_overrun());
        }
        self.spent.checked_add(self.reserved).map(|_| self)
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            spent: self.spent.saturating_add(other.spent),
            reserved: self.reserved.saturating_add(other.reserved),
            overruns: self.overruns + other.overruns,
        }
    }

    pub(crate) fn left_of(self, limit: Amount) -> i64 {
        limit.excess_over(self.spent.saturating_add(self.reserved))
    }
}

/// Where an authorization stands, with those nested in it. What remains is below zero only after
/// an overrun or a lowered limit, and is `None` where there is no limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Balance {
    /// What has been committed.
    pub spent: Amount,
    /// What is held, holds of unknown outcome included.
    pub reserved: Amount,
    /// What can still be held now: the least that is left of any limit, its ancestors' included.
    pub remaining: Option<i64>,
    /// What is left of the total limit.
    pub remaining_total: Option<i64>,
    /// What is left of today's limit.
    pub remaining_today: Option<i64>,
    /// What is left of this week's.
    pub remaining_this_week: Option<i64>,
    /// What is left of this month's.
    pub remaining_this_month: Option<i64>,
    /// What has been committed on today's holds.
    pub spent_today: Amount,
    /// How many costs were above their hold.
    pub overruns: u64,
}
