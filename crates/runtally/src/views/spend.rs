use runtally_ledger::{Amount, AuthorizationId, Ledger, Share, Shares, Unit};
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
    /// How much of that is holds that were charged for want of the real cost.
    pub estimated: Amount,
    /// What is held.
    pub held: Amount,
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
    /// That of one budget, or else of all that count real dollars.
    #[boxed]
    pub async fn read(ledger: &Ledger, budget: Option<AuthorizationId>) -> Result<Self> {
        let (ids, unit) = if let Some(id) = budget {
            (vec![id.clone()], ledger.budget(id).authorization().await?.terms.unit)
        } else {
            let mut all = ledger.authorizations().await?;
            all.retain(|it| it.terms.unit == Unit::dollars() && it.id.as_str() != MOCK_BUDGET);
            (all.into_iter().map(|it| it.id).collect(), Unit::dollars())
        };
        let budgets: Vec<_> = ids.iter().map(|id| ledger.budget(id.clone())).collect();
        Ok(Self::new(ids, unit, Shares::of(&budgets).await?))
    }

    fn new(budgets: Vec<AuthorizationId>, unit: Unit, shares: Shares) -> Self {
        let sum = |part: fn(&Share) -> Amount| {
            shares.by_day.iter().map(part).fold(Amount::ZERO, Amount::saturating_add)
        };
        let (spent, estimated, held) =
            (sum(|it| it.spent), sum(|it| it.estimated), sum(|it| it.held));
        Self { budgets, unit, spent, estimated, held, shares }
    }
}
