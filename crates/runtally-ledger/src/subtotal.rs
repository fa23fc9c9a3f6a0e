//! Sums by day, model, key and run, which are kept as the log grows.

use std::collections::BTreeMap;

use runtally_canon::Digest;
use runtally_store::{Key, Timestamp, Txn};
use serde::{Deserialize, Serialize};

use crate::event::{Before, Transition};
use crate::period::Day;
use crate::table::Table;
use crate::{Amount, AuthorizationId, Budget, Error, Reservation, Result};

/// What reservations must share to be summed together.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Group {
    pub(crate) day: Timestamp,
    pub(crate) model: Option<String>,
    pub(crate) key: Option<String>,
    pub(crate) run: String,
    pub(crate) paid_by: Option<AuthorizationId>,
}

/// Signed, since a correction may be of a call that was settled before subtotals were kept.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Subtotal {
    pub(crate) calls: i64,
    pub(crate) spent: i64,
    pub(crate) estimated: i64,
    pub(crate) unknown: i64,
}

pub(crate) type Subtotals = BTreeMap<Group, Subtotal>;

impl Group {
    pub(crate) fn of(hold: &Reservation) -> Self {
        Self {
            day: Day::of(hold.reserved_at).start(),
            model: hold.model.clone(),
            key: hold.key.clone(),
            run: hold.call.run.clone(),
            paid_by: hold.paid_by.clone(),
        }
    }

    pub(crate) fn key(&self, budget: &Budget) -> Result<Key> {
        let digest = Digest::of(self).map_err(Error::invalid)?;
        Ok(budget.key(Table::Subtotal).with(self.day.date().as_str()).with(&digest))
    }
}

impl Subtotal {
    /// What `change` adds, unless it leaves its reservation open.
    pub(crate) fn of(Transition { before, after }: Transition) -> Option<Self> {
        let cost = i64::from(after.cost.unwrap_or_default());
        match before {
            _ if after.state.is_open() => None,
            Before::Estimated(was) => Some(Self {
                calls: 0,
                spent: cost - i64::from(was),
                estimated: -i64::from(was),
                unknown: -i64::from(was == Amount::ZERO),
            }),
            Before::Nothing | Before::Held => Some(Self {
                calls: 1,
                spent: cost,
                estimated: if after.is_estimated { cost } else { 0 },
                unknown: after.is_cost_unknown().into(),
            }),
        }
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.calls = self.calls.saturating_add(other.calls);
        self.spent = self.spent.saturating_add(other.spent);
        self.estimated = self.estimated.saturating_add(other.estimated);
        self.unknown = self.unknown.saturating_add(other.unknown);
    }
}

pub(crate) fn count(subtotals: &mut Subtotals, change: Transition) {
    if let Some(more) = Subtotal::of(change) {
        subtotals.entry(Group::of(change.after)).or_default().add(more);
    }
}

impl Budget {
    /// Counts `change`, which has yet to enter the log.
    pub(crate) async fn add_to_subtotal(&self, txn: &Txn, change: Transition<'_>) -> Result<()> {
        let Some(more) = Subtotal::of(change) else { return Ok(()) };
        let (from, group) = (self.key(Table::SubtotalsFrom), Group::of(change.after));
        let key = group.key(self)?;
        txn.get_bytes(&[from.clone(), key.clone()]).await?;
        if txn.get::<u64>(&from).await?.is_none() {
            txn.put(&from, &self.chain().head(txn).await?.len)?;
        }
        let mut subtotal =
            txn.get::<(Group, Subtotal)>(&key).await?.map(|row| row.1).unwrap_or_default();
        subtotal.add(more);
        Ok(txn.put(&key, &(group, subtotal))?)
    }
}
