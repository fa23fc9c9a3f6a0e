use std::str::FromStr;

use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Error, Reason, Result, Terms, check_name};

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

    /// Its name, or else its id.
    pub fn label(&self) -> &str {
        self.terms.name.as_deref().unwrap_or(self.id.as_str())
    }
}
