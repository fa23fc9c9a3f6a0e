//! How a gateway tells a meter that it books the same call.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use runtally_canon::Digest;
use runtally_ledger::{AuthorizationId, Budget, Ledger};
use runtally_store::boxed;

use crate::{Error, Result};

/// The header of a gateway's reply that has a [`PaidBy`].
pub const PAID_BY_HEADER: &str = "x-runtally-paid-by";

/// The budget that a gateway charges, and the ledger that has it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PaidBy {
    ledger: String,
    budget: AuthorizationId,
}

impl PaidBy {
    /// Names `budget`.
    #[boxed]
    pub async fn of(budget: &Budget) -> Result<Self> {
        Ok(Self { ledger: mark(budget.ledger()).await?, budget: budget.id().clone() })
    }

    /// The budget, if it is one of `ledger`'s.
    pub(crate) async fn in_ledger(self, ledger: &Ledger) -> Option<AuthorizationId> {
        let is_here = mark(ledger).await.ok()? == self.ledger
            && ledger.budget(self.budget.clone()).authorization().await.is_ok();
        is_here.then_some(self.budget)
    }
}

async fn mark(ledger: &Ledger) -> Result<String> {
    let place = (ledger.db().identity().await?, ledger.tenant().as_str());
    Ok(Digest::of(&place).map_err(Error::invalid)?.prefix(16))
}

impl fmt::Display for PaidBy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.ledger, BASE64_URL_SAFE_NO_PAD.encode(self.budget.as_str()))
    }
}

impl FromStr for PaidBy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (ledger, budget) = text.split_once('.').unwrap_or_default();
        let budget = BASE64_URL_SAFE_NO_PAD.decode(budget).map_err(Error::invalid)?;
        Ok(Self { ledger: ledger.into(), budget: String::from_utf8_lossy(&budget).parse()? })
    }
}
