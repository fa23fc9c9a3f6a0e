use std::str::FromStr;

use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Amount, Balance, Error, Reason, Result, Unit, check_name};

/// An authorization's id within its tenant.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "String"))]
#[serde(try_from = "String")]
pub struct AuthorizationId(pub(crate) String);

runtally_store::text_id!(AuthorizationId, check_id => Error);

fn check_id(text: &str) -> Result<()> {
    check_name("a budget's id", text)
}

/// Who has to agree before money is held.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Mode {
    /// Every call needs an approval.
    Interactive,
    /// Calls pass within the limits.
    #[default]
    DelegatedBudget,
    /// Calls above the threshold need an approval.
    DelegatedBudgetWithThreshold,
    /// No call passes.
    Deny,
    /// Like a delegated budget, but it belongs to a service.
    System,
}

impl Mode {
    /// The contract's word for it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Interactive => "interactive",
            Self::DelegatedBudget => "delegated_budget",
            Self::DelegatedBudgetWithThreshold => "delegated_budget_with_threshold",
            Self::Deny => "deny",
            Self::System => "system",
        }
    }
}

impl FromStr for Mode {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let all = [
            Self::Interactive,
            Self::DelegatedBudget,
            Self::DelegatedBudgetWithThreshold,
            Self::Deny,
            Self::System,
        ];
        let found = all.into_iter().find(|mode| mode.as_str() == word);
        found.ok_or_else(|| {
            Error::invalid(format!("a mode is one of {}", all.map(Self::as_str).join(", ")))
        })
    }
}

/// Where a call is made, or, for an authorization, where it applies. What is unset is anywhere.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Scope {
    /// The run.
    pub run: Option<String>,
    /// The thread.
    pub thread: Option<String>,
    /// The autopilot.
    pub autopilot: Option<String>,
}

impl Scope {
    /// A scope of any of the three parts.
    pub fn new(run: Option<&str>, thread: Option<&str>, autopilot: Option<&str>) -> Self {
        let [run, thread, autopilot] = [run, thread, autopilot].map(|part| part.map(String::from));
        Self { run, thread, autopilot }
    }

    /// From the narrowest to the widest.
    pub(crate) fn parts(&self) -> [Option<&str>; 3] {
        [&self.run, &self.thread, &self.autopilot].map(Option::as_deref)
    }

    pub(crate) fn covers(&self, call: [Option<&str>; 3]) -> bool {
        self.parts().into_iter().zip(call).all(|(own, theirs)| own.is_none() || own == theirs)
    }
}

/// What an authorization allows.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
#[must_use]
pub struct Terms {
    /// The user or service that it belongs to.
    pub owner: String,
    /// What its amounts count.
    pub unit: Unit,
    /// Who has to agree.
    pub mode: Mode,
    /// Where it applies.
    pub scope: Scope,
    /// The most that can be spent and held in all.
    pub total: Option<Amount>,
    /// The largest hold.
    pub per_call: Option<Amount>,
    /// The most that can be spent and held on the holds of one UTC day.
    pub per_day: Option<Amount>,
    /// The largest hold that needs no approval, in the mode that has a threshold.
    pub threshold: Option<Amount>,
    /// The moment from which it takes no new holds.
    pub expires_at: Option<Timestamp>,
}

impl Terms {
    /// A delegated budget without limits.
    pub fn new(owner: impl Into<String>, unit: Unit) -> Self {
        let (mode, scope, total, per_call, per_day, threshold, expires_at) = Default::default();
        Self {
            owner: owner.into(),
            unit,
            mode,
            scope,
            total,
            per_call,
            per_day,
            threshold,
            expires_at,
        }
    }

    /// Sets the mode.
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Sets where it applies.
    pub fn scope(self, scope: Scope) -> Self {
        Self { scope, ..self }
    }

    /// Limits the total.
    pub fn total(self, limit: impl Into<Amount>) -> Self {
        Self { total: Some(limit.into()), ..self }
    }

    /// Limits each call.
    pub fn per_call(self, limit: impl Into<Amount>) -> Self {
        Self { per_call: Some(limit.into()), ..self }
    }

    /// Limits each day.
    pub fn per_day(self, limit: impl Into<Amount>) -> Self {
        Self { per_day: Some(limit.into()), ..self }
    }

    /// Demands an approval for holds above `threshold`.
    pub fn threshold(self, threshold: impl Into<Amount>) -> Self {
        Self { threshold: Some(threshold.into()), mode: Mode::DelegatedBudgetWithThreshold, ..self }
    }

    /// Sets the expiry.
    pub fn expires_at(self, time: Timestamp) -> Self {
        Self { expires_at: Some(time), ..self }
    }

    /// Whether the size of a hold can matter.
    pub fn is_limited(&self) -> bool {
        [self.total, self.per_call, self.per_day, self.threshold].iter().any(Option::is_some)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        check_name("an owner", &self.owner)?;
        self.scope
            .parts()
            .into_iter()
            .flatten()
            .try_for_each(|part| check_name("a scope", part))?;
        if self.threshold.is_some() != (self.mode == Mode::DelegatedBudgetWithThreshold) {
            return Err(Error::invalid(
                "a threshold and the mode delegated_budget_with_threshold go together",
            ));
        }
        Ok(())
    }

    pub(crate) fn needs_approval(&self, amount: Amount) -> bool {
        self.mode == Mode::Interactive || self.threshold.is_some_and(|threshold| amount > threshold)
    }
}

/// Permission to spend.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Authorization {
    /// Its id.
    pub id: AuthorizationId,
    /// What it allows.
    pub terms: Terms,
    /// When it was given.
    pub created_at: Timestamp,
    /// When it was revoked.
    pub revoked_at: Option<Timestamp>,
}

impl Authorization {
    /// Why it allows nothing at all at `now`, if that is so.
    pub fn standing_denial(&self, now: Timestamp) -> Option<Reason> {
        if self.revoked_at.is_some() {
            Some(Reason::AuthorizationRevoked)
        } else if self.terms.expires_at.is_some_and(|expiry| now >= expiry) {
            Some(Reason::AuthorizationExpired)
        } else {
            (self.terms.mode == Mode::Deny).then_some(Reason::ExplicitDeny)
        }
    }

    /// The limit that a hold of `amount` would pass, and its name.
    pub(crate) fn limit_passed(
        &self,
        amount: Amount,
        balance: &Balance,
    ) -> Option<(&'static str, Amount)> {
        let Terms { total, per_call, per_day, .. } = self.terms;
        let limits = [
            ("per-call", per_call, per_call.map(i64::from)),
            ("total", total, balance.remaining_total),
            ("daily", per_day, balance.remaining_today),
        ];
        limits
            .into_iter()
            .find_map(|(name, limit, room)| (i64::from(amount) > room?).then_some((name, limit?)))
    }
}
