use runtally_ledger::{Amount, AuthorizationId, CallFilter, Ledger, Share, Shares, Unit};
use runtally_store::boxed;
use serde::Serialize;

use crate::Result;

/// The budget that takes the mock's pretend costs.
pub(crate) const MOCK_BUDGET: &str = "mock";

/// What has been spent, and on what.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SpendView {
    /// The budgets that it sums.
    pub budgets: Vec<AuthorizationId>,
    /// What they count.
    pub unit: Unit,
    /// What has been charged.
    pub spent: Amount,
    /// How much of that is estimates.
    pub estimated: Amount,
    /// What is held.
    pub held: Amount,
    /// How many calls have a cost that nobody knows, and so add nothing to `spent`.
    pub unknown: u64,
    /// By model, key, run and day.
    #[serde(flatten)]
    pub shares: Shares,
}

/// Nothing, in dollars.
impl Default for SpendView {
    fn default() -> Self {
        Self::new(Vec::new(), Unit::dollars(), Shares::default())
    }
}

impl SpendView {
    /// That of the budget with this id or name and those in it, or else of all that count real dollars.
    #[boxed]
    pub async fn read(
        ledger: &Ledger,
        budget: Option<AuthorizationId>,
        filter: &CallFilter,
    ) -> Result<Self> {
        let (budgets, unit) = if let Some(id) = budget {
            let budget = ledger.find(id.as_str()).await?;
            (budget.family().await?, budget.authorization().await?.terms.unit)
        } else {
            let mut all = ledger.authorizations().await?;
            all.retain(|it| it.terms.unit == Unit::dollars() && it.id.as_str() != MOCK_BUDGET);
            (all.into_iter().map(|it| ledger.budget(it.id)).collect(), Unit::dollars())
        };
        let ids = budgets.iter().map(|budget| budget.id().clone()).collect();
        Ok(Self::new(ids, unit, Shares::of(&budgets, filter).await?))
    }

    fn new(budgets: Vec<AuthorizationId>, unit: Unit, shares: Shares) -> Self {
        let sum = |part: fn(&Share) -> Amount| {
            shares.by_day.iter().map(part).fold(Amount::ZERO, Amount::saturating_add)
        };
        let (spent, estimated, held) =
            (sum(|it| it.spent), sum(|it| it.estimated), sum(|it| it.held));
        let unknown = shares.by_day.iter().map(|it| it.unknown).sum();
        Self { budgets, unit, spent, estimated, held, unknown, shares }
    }
}

#[cfg(feature = "track")]
impl crate::Runtally {
    /// `filter` with its run as the ledger has it, which for a tracked run is by its id.
    #[boxed]
    pub async fn resolve_filter(&self, mut filter: CallFilter) -> Result<CallFilter> {
        if let Some(run) = &mut filter.run
            && let Some(id) = self.tracker().resolve_exactly(run).await?
        {
            *run = id.to_string();
        }
        Ok(filter)
    }
}
