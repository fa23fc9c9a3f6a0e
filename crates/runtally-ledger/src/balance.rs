use serde::{Deserialize, Serialize};

use crate::{Amount, Error, Reservation, Result, State, Terms};

/// The sums over some reservations: all of an authorization's, or one day's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sums {
    pub(crate) spent: Amount,
    pub(crate) reserved: Amount,
    pub(crate) overruns: u64,
}

impl Sums {
    /// The sums once a reservation that was open, or is new, has become `after`.
    pub(crate) fn after(mut self, is_new: bool, after: &Reservation) -> Result<Self> {
        if !is_new {
            let freed = self.reserved.checked_sub(after.amount);
            self.reserved = freed
                .ok_or_else(|| Error::corrupt("a balance holds less than its reservations"))?;
        }
        match after.state {
            State::Reserved | State::ReconcileRequired => {
                self.reserved = self.reserved.checked_add(after.amount)?;
            }
            State::Committed => {
                self.spent = self.spent.checked_add(after.cost.unwrap_or(after.amount))?;
            }
            State::Released => {}
        }
        self.overruns += u64::from(after.is_overrun());
        self.spent.checked_add(self.reserved).map(|_| self)
    }

    fn left_of(self, limit: Amount) -> i64 {
        limit.excess_over(self.spent.saturating_add(self.reserved))
    }
}

/// Where an authorization stands. What remains is below zero only after an overrun, and is `None`
/// where there is no limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Balance {
    /// What has been committed.
    pub spent: Amount,
    /// What is held, holds of unknown outcome included.
    pub reserved: Amount,
    /// What can still be held now: the lesser of the next two.
    pub remaining: Option<i64>,
    /// What is left of the total limit.
    pub remaining_total: Option<i64>,
    /// What is left of today's limit.
    pub remaining_today: Option<i64>,
    /// What has been committed on today's holds.
    pub spent_today: Amount,
    /// How many costs were above their hold.
    pub overruns: u64,
}

impl Balance {
    pub(crate) fn new(terms: &Terms, all: Sums, today: Sums) -> Self {
        let remaining_total = terms.total.map(|limit| all.left_of(limit));
        let remaining_today = terms.per_day.map(|limit| today.left_of(limit));
        Self {
            spent: all.spent,
            reserved: all.reserved,
            remaining: remaining_total.into_iter().chain(remaining_today).min(),
            remaining_total,
            remaining_today,
            spent_today: today.spent,
            overruns: all.overruns,
        }
    }
}
