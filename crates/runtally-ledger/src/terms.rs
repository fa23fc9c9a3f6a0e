//! What an authorization allows.

use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Amount, AuthorizationId, Error, Mode, Period, Result, Scope, Unit, check_name};

/// What an authorization allows.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
#[must_use]
pub struct Terms {
    /// What [`Ledger::find`](crate::Ledger::find) takes in place of its id.
    pub name: Option<String>,
    /// The authorization whose terms bind this one's calls too.
    pub parent: Option<AuthorizationId>,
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
    /// The same for a week from Monday.
    pub per_week: Option<Amount>,
    /// The same for a month.
    pub per_month: Option<Amount>,
    /// The largest hold that needs no approval, in the mode that has a threshold.
    pub threshold: Option<Amount>,
    /// The moment from which it takes no new holds.
    pub expires_at: Option<Timestamp>,
    /// The percentage of a limit at which what is spent causes a [`Warning`](crate::Warning).
    pub warn_at: Option<u8>,
}

/// A part of the terms that [`Budget::set`](crate::Budget::set) can change. `None` removes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Limit {
    /// [`Terms::total`]
    Total(Option<Amount>),
    /// [`Terms::per_call`]
    PerCall(Option<Amount>),
    /// [`Terms::per_day`]
    PerDay(Option<Amount>),
    /// [`Terms::per_week`]
    PerWeek(Option<Amount>),
    /// [`Terms::per_month`]
    PerMonth(Option<Amount>),
    /// [`Terms::expires_at`]
    ExpiresAt(Option<Timestamp>),
    /// [`Terms::warn_at`]
    WarnAt(Option<u8>),
}

impl Terms {
    /// A delegated budget without limits.
    pub fn new(owner: impl Into<String>, unit: Unit) -> Self {
        Self {
            name: None,
            parent: None,
            owner: owner.into(),
            unit,
            mode: Mode::default(),
            scope: Scope::default(),
            total: None,
            per_call: None,
            per_day: None,
            per_week: None,
            per_month: None,
            threshold: None,
            expires_at: None,
            warn_at: None,
        }
    }

    /// Gives it a name.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Nests it in `parent`, which must count the same unit.
    pub fn parent(self, parent: AuthorizationId) -> Self {
        Self { parent: Some(parent), ..self }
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

    /// Limits each week.
    pub fn per_week(self, limit: impl Into<Amount>) -> Self {
        Self { per_week: Some(limit.into()), ..self }
    }

    /// Limits each month.
    pub fn per_month(self, limit: impl Into<Amount>) -> Self {
        Self { per_month: Some(limit.into()), ..self }
    }

    /// Demands an approval for holds above `threshold`.
    pub fn threshold(self, threshold: impl Into<Amount>) -> Self {
        Self { threshold: Some(threshold.into()), mode: Mode::DelegatedBudgetWithThreshold, ..self }
    }

    /// Sets the expiry.
    pub fn expires_at(self, time: Timestamp) -> Self {
        Self { expires_at: Some(time), ..self }
    }

    /// Warns once this percentage of a limit is spent.
    pub fn warn_at(self, percent: u8) -> Self {
        Self { warn_at: Some(percent), ..self }
    }

    /// Sets or removes one limit.
    pub fn with(self, limit: Limit) -> Self {
        match limit {
            Limit::Total(total) => Self { total, ..self },
            Limit::PerCall(per_call) => Self { per_call, ..self },
            Limit::PerDay(per_day) => Self { per_day, ..self },
            Limit::PerWeek(per_week) => Self { per_week, ..self },
            Limit::PerMonth(per_month) => Self { per_month, ..self },
            Limit::ExpiresAt(expires_at) => Self { expires_at, ..self },
            Limit::WarnAt(warn_at) => Self { warn_at, ..self },
        }
    }

    /// Whether the size of a hold can matter to these terms, whatever a parent's say.
    pub fn is_limited(&self) -> bool {
        self.limits().next().is_some() || self.per_call.or(self.threshold).is_some()
    }

    /// The limits on sums.
    pub(crate) fn limits(&self) -> impl Iterator<Item = (Period, Amount)> + use<> {
        let limits = [self.total, self.per_day, self.per_week, self.per_month];
        Period::ALL.into_iter().zip(limits).filter_map(|(period, limit)| Some((period, limit?)))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        check_name("an owner", &self.owner)?;
        self.name.iter().try_for_each(|name| check_name("a budget's name", name))?;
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
        match self.warn_at {
            Some(0 | 101..) => Err(Error::invalid("a warning is at 1 to 100 percent")),
            Some(_) if self.limits().next().is_none() => Err(Error::invalid(
                "a warning needs a total, daily, weekly or monthly limit to be a percentage of",
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn needs_approval(&self, amount: Amount) -> bool {
        self.mode == Mode::Interactive || self.threshold.is_some_and(|threshold| amount > threshold)
    }
}
