//! Reservations, and their state table as plain functions.

use std::fmt;

use runtally_canon::Value;
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Amount, Error, ErrorKind, Result, Scope, Standing, Unit, check_name};

/// A paid call, which an authorization reserves for at most once.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Call {
    /// The run that makes it.
    pub run: String,
    /// Its id within that run.
    pub id: String,
}

impl Call {
    /// The call `id` of `run`.
    pub fn new(run: impl Into<String>, id: impl Into<String>) -> Self {
        Self { run: run.into(), id: id.into() }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        check_name("a run's id", &self.run).and(check_name("a call's id", &self.id))
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "call {} of run {}", self.id, self.run)
    }
}

/// Whether a call of unknown outcome may be made again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RetryClass {
    /// It may: repeating it does no harm.
    #[default]
    SafeRetry,
    /// Not until someone has found out what happened.
    DedupeReconcileRequired,
}

/// Where a reservation is in its life.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// The amount is held.
    Reserved,
    /// The amount is held, and nobody knows whether the call was paid for.
    ReconcileRequired,
    /// The cost has been spent.
    Committed,
    /// The hold has been freed.
    Released,
}

impl State {
    /// Whether it still holds its amount.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Reserved | Self::ReconcileRequired)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Reserved => "reserved",
            Self::ReconcileRequired => "reconcile_required",
            Self::Committed => "committed",
            Self::Released => "released",
        })
    }
}

/// What [`Budget::reserve`](crate::Budget::reserve) is asked for.
#[derive(Debug, Clone)]
#[must_use]
pub struct Request {
    pub(crate) call: Call,
    pub(crate) amount: Amount,
    pub(crate) unit: Option<Unit>,
    pub(crate) scope: Scope,
    pub(crate) retry_class: RetryClass,
    pub(crate) idempotency_key: Option<String>,
    pub(crate) holder: Option<String>,
    model: Option<String>,
    key: Option<String>,
}

impl Request {
    /// A hold of `amount` for a call that is safe to retry.
    pub fn new(call: Call, amount: impl Into<Amount>) -> Self {
        let (unit, scope, retry_class, idempotency_key, holder, model, key) = Default::default();
        Self {
            call,
            amount: amount.into(),
            unit,
            scope,
            retry_class,
            idempotency_key,
            holder,
            model,
            key,
        }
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
    cost: Option<Amount>,
    is_estimated: bool,
    pub(crate) correlation_id: Option<String>,
    pub(crate) result: Option<Value>,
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

/// A hold on an authorization, and what came of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Reservation {
    /// The call.
    pub call: Call,
    /// Its state.
    pub state: State,
    /// What was held.
    pub amount: Amount,
    /// What was committed.
    pub cost: Option<Amount>,
    /// Whether that cost is a guess.
    pub is_estimated: bool,
    /// Its retry class.
    pub retry_class: RetryClass,
    /// The key under which the provider knows the call.
    pub provider_idempotency_key: Option<String>,
    /// The provider's id for the payment.
    pub correlation_id: Option<String>,
    /// The caller that took the hold.
    pub holder: String,
    /// When it was taken. It counts towards that day, whenever it is settled.
    pub reserved_at: Timestamp,
    /// What was paid for, if its caller said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// The name of the key that its caller showed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    /// What its caller has [recorded](crate::Budget::settle) of the call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub record: Option<Value>,
    /// The retry that is under way, after a try of unknown outcome.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retry: Option<Retry>,
}

/// One caller's turn to make a call again.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Retry {
    /// That caller.
    pub holder: String,
    /// When its turn began.
    pub at: Timestamp,
}

/// What can be done to a reservation.
#[derive(Debug, Clone)]
pub(crate) enum Change {
    Commit(Charge),
    Release,
    MarkUnknown,
}

impl Reservation {
    pub(crate) fn new(request: &Request, holder: &str, now: Timestamp) -> Self {
        Self {
            call: request.call.clone(),
            state: State::Reserved,
            amount: request.amount,
            cost: None,
            is_estimated: false,
            retry_class: request.retry_class,
            provider_idempotency_key: request.idempotency_key.clone(),
            correlation_id: None,
            holder: holder.into(),
            reserved_at: now,
            model: request.model.clone(),
            key: request.key.clone(),
            record: None,
            retry: None,
        }
    }

    /// Whether the cost was above the hold.
    pub fn is_overrun(&self) -> bool {
        self.cost.is_some_and(|cost| cost > self.amount)
    }

    /// Who is making the call now, and since when.
    pub(crate) fn caller(&self) -> Option<(&str, Timestamp)> {
        match &self.retry {
            Some(Retry { holder, at }) => Some((holder, *at)),
            None => (self.state == State::Reserved).then_some((&self.holder, self.reserved_at)),
        }
    }

    /// Answers a request to reserve this call again.
    pub(crate) fn repeat(&self, request: &Request, holder: &str) -> Result<Standing> {
        let asked = (request.amount, request.retry_class, &request.idempotency_key);
        if asked != (self.amount, self.retry_class, &self.provider_idempotency_key) {
            return Err(self.refuse(
                ErrorKind::IdempotencyConflict,
                "was reserved with another amount, retry class or key",
            ));
        }
        let must_not_repeat = self.retry_class == RetryClass::DedupeReconcileRequired;
        match self.state {
            State::Committed | State::Released => Err(self.refuse(
                ErrorKind::AlreadyFinalized,
                format!("is already {}; a new attempt needs a new id", self.state),
            )),
            State::ReconcileRequired if must_not_repeat => Err(self.refuse(
                ErrorKind::ReconcileRequired,
                "may have been paid for; reconcile it first",
            )),
            State::Reserved | State::ReconcileRequired => match self.caller() {
                None => Ok(Standing::Retried),
                Some((caller, _)) if caller == holder => Ok(Standing::Replayed),
                Some(_) => Err(self.refuse(ErrorKind::InFlight, "is being made by another caller")),
            },
        }
    }

    /// The reservation after `change`, or `None` if that has already been made.
    pub(crate) fn apply(&self, change: &Change) -> Result<Option<Self>> {
        let moved = |state| Self { state, retry: None, ..self.clone() };
        match (self.state, change) {
            (State::Reserved | State::ReconcileRequired, Change::Commit(charge)) => {
                Ok(Some(Self {
                    cost: Some(charge.cost.unwrap_or(self.amount)),
                    is_estimated: charge.is_estimated,
                    correlation_id: charge.correlation_id.clone(),
                    ..moved(State::Committed)
                }))
            }
            (State::Reserved | State::ReconcileRequired, Change::Release) => {
                Ok(Some(moved(State::Released)))
            }
            (_, Change::MarkUnknown) if self.caller().is_some() => {
                Ok(Some(moved(State::ReconcileRequired)))
            }
            (State::Committed, Change::Commit(charge))
                if self.cost != charge.cost.or(Some(self.amount)) =>
            {
                Err(self.refuse(ErrorKind::IdempotencyConflict, "was committed with another cost"))
            }
            (State::Committed, Change::Commit(_))
            | (State::Released, Change::Release)
            | (State::Reserved | State::ReconcileRequired, Change::MarkUnknown) => Ok(None),
            (State::Committed | State::Released, _) => Err(self.refuse(
                ErrorKind::InvalidTransition,
                format!("is {}, which is final", self.state),
            )),
        }
    }

    fn refuse(&self, kind: ErrorKind, why: impl fmt::Display) -> Error {
        Error::new(kind, format!("{} {why}", self.call))
    }
}
