//! Reservations, and their state table as plain functions.

use std::fmt;

use runtally_canon::Value;
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    Amount, AuthorizationId, Charge, Error, ErrorKind, Request, Result, Standing, check_name,
};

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
    /// The budget that has [also been charged](Charge::paid_by) for this call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paid_by: Option<AuthorizationId>,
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
    pub(crate) fn new(request: &Request, amount: Amount, holder: &str, now: Timestamp) -> Self {
        Self {
            call: request.call.clone(),
            state: State::Reserved,
            amount,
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
            paid_by: None,
        }
    }

    /// Whether the cost was above the hold.
    pub fn is_overrun(&self) -> bool {
        self.cost.is_some_and(|cost| cost > self.amount)
    }

    /// Whether it was charged nothing only because nobody knows its price.
    pub fn is_cost_unknown(&self) -> bool {
        self.is_estimated && self.cost == Some(Amount::ZERO)
    }

    /// The reservation with its real cost in place of an estimate.
    pub(crate) fn corrected(&self, cost: Amount) -> Result<Self> {
        let why = match self.state {
            State::Committed if self.is_estimated => {
                return Ok(Self { cost: Some(cost), is_estimated: false, ..self.clone() });
            }
            State::Committed => "has a cost that was reported or corrected, which is final".into(),
            State::Released => "is released, which is final".into(),
            open => format!("is {open}; it has no charge to correct yet"),
        };
        Err(self.refuse(ErrorKind::InvalidTransition, why))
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
        let asked = (request.retry_class, &request.idempotency_key);
        if !(request.amount..=request.most).contains(&self.amount)
            || asked != (self.retry_class, &self.provider_idempotency_key)
        {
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
                    paid_by: charge.paid_by.clone(),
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
