//! What a caller asks for before a call, and what it reports after.

use std::time::Duration;

use runtally_canon::Value;

use crate::{Amount, AuthorizationId, Call, Result, RetryClass, Scope, Unit, check_name};

/// What [`Budget::reserve`](crate::Budget::reserve) is asked for.
#[derive(Debug, Clone)]
#[must_use]
pub struct Request {
    pub(crate) call: Call,
    pub(crate) amount: Amount,
    pub(crate) most: Amount,
    pub(crate) patience: Option<Duration>,
    pub(crate) unit: Option<Unit>,
    pub(crate) scope: Scope,
    pub(crate) retry_class: RetryClass,
    pub(crate) idempotency_key: Option<String>,
    pub(crate) holder: Option<String>,
    pub(crate) model: Option<String>,
    pub(crate) key: Option<String>,
}

impl Request {
    /// A hold of `amount` for a call that is safe to retry.
    pub fn new(call: Call, amount: impl Into<Amount>) -> Self {
        let (unit, scope, retry_class, idempotency_key, holder, model, key) = Default::default();
        let amount = amount.into();
        Self {
            call,
            amount,
            most: amount,
            patience: None,
            unit,
            scope,
            retry_class,
            idempotency_key,
            holder,
            model,
            key,
        }
    }

    /// Lets the hold grow up to `most`, for a call whose size the caller can set. It gets all of
    /// that if the budget can spare it, and otherwise a share that leaves room for other callers.
    pub fn up_to(self, most: impl Into<Amount>) -> Self {
        Self { most: most.into().max(self.amount), ..self }
    }

    /// Waits for up to `time` if only the holds of other calls are in the way, behind this
    /// ledger's earlier requests that wait. After that it is refused as
    /// [`BudgetBusy`](crate::ErrorKind::BudgetBusy). Dropping the reserve leaves no hold.
    pub fn waiting(self, time: Duration) -> Self {
        Self { patience: Some(time), ..self }
    }

    /// Refuses an authorization in any other unit.
    pub fn unit(self, unit: Unit) -> Self {
        Self { unit: Some(unit), ..self }
    }

    /// Names the call's thread and autopilot. Its run is the call's own.
    pub fn scope(self, scope: Scope) -> Self {
        Self { scope, ..self }
    }

    /// Sets the retry class.
    pub fn retry_class(self, retry_class: RetryClass) -> Self {
        Self { retry_class, ..self }
    }

    /// Records the key under which the provider will know the call.
    pub fn idempotency_key(self, key: impl Into<String>) -> Self {
        Self { idempotency_key: Some(key.into()), ..self }
    }

    /// Names the caller, so that it can repeat the request after a failure. By default each reserve
    /// is a new caller. Never give two callers one name, since both could then pay.
    pub fn holder(self, token: impl Into<String>) -> Self {
        Self { holder: Some(token.into()), ..self }
    }

    /// Says what is being paid for, which only [`Budget::spending`](crate::Budget::spending) reads.
    pub fn model(self, name: impl Into<String>) -> Self {
        Self { model: Some(name.into()), ..self }
    }

    /// Names the key that the caller has shown, for the same purpose. Never give the key itself.
    pub fn key_name(self, name: impl Into<String>) -> Self {
        Self { key: Some(name.into()), ..self }
    }

    /// The call.
    pub fn call(&self) -> &Call {
        &self.call
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.call.validate()?;
        self.idempotency_key
            .iter()
            .chain(&self.holder)
            .chain(&self.model)
            .chain(&self.key)
            .try_for_each(|name| check_name("a key, a holder or a model", name))
    }
}

/// What a call turned out to cost.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Charge {
    pub(crate) cost: Option<Amount>,
    pub(crate) is_estimated: bool,
    pub(crate) correlation_id: Option<String>,
    pub(crate) result: Option<Value>,
    pub(crate) paid_by: Option<AuthorizationId>,
}

impl Charge {
    /// This cost, which may be above the hold.
    pub fn new(cost: impl Into<Amount>) -> Self {
        Self { cost: Some(cost.into()), ..Self::default() }
    }

    /// Exactly what was held.
    pub fn whole_hold() -> Self {
        Self::default()
    }

    /// Marks the cost as a guess.
    pub fn estimated(self) -> Self {
        Self { is_estimated: true, ..self }
    }

    /// Says that `other` is charged for this same call, as a gateway's budget is. A balance or a
    /// report that covers both then counts only that charge.
    pub fn paid_by(self, other: AuthorizationId) -> Self {
        Self { paid_by: Some(other), ..self }
    }

    /// Records the provider's id for the payment.
    pub fn correlation_id(self, id: impl Into<String>) -> Self {
        Self { correlation_id: Some(id.into()), ..self }
    }

    /// Keeps what was bought, exactly as given and in the same commit, so that no crash can make
    /// anyone pay for it again. See [`Budget::result`](crate::Budget::result).
    pub fn with_result(self, result: Value) -> Self {
        Self { result: Some(result), ..self }
    }
}
