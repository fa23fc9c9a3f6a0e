use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Amount, Authorization, Call, Reason, Reservation, Terms, Warning};

/// One line of an authorization's log.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// When it happened.
    pub at: Timestamp,
    /// What happened.
    pub event: Event,
}

/// A change to an authorization, or a decision under it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// It was given.
    Authorized(Authorization),
    /// It was revoked.
    #[non_exhaustive]
    Revoked {
        /// Why, in the revoker's words.
        reason: String,
    },
    /// Someone agreed to a hold.
    #[non_exhaustive]
    Approved {
        /// The call.
        call: Call,
        /// The amount.
        amount: Amount,
        /// Who agreed.
        approver: String,
    },
    /// A hold was refused.
    #[non_exhaustive]
    Refused {
        /// The call.
        call: Call,
        /// The amount.
        amount: Amount,
        /// Why.
        reason_code: Reason,
    },
    /// A hold was taken.
    Reserved(Reservation),
    /// A hold was committed, released, marked as of unknown outcome, or taken up for a retry. This is
    /// what it became.
    Changed(Reservation),
    /// Its limits were changed.
    #[non_exhaustive]
    Amended {
        /// What its terms became.
        terms: Terms,
        /// Who changed them.
        author: String,
        /// Why.
        reason: String,
    },
    /// An estimated cost was replaced with the real one.
    #[non_exhaustive]
    Corrected {
        /// What the reservation became.
        reservation: Reservation,
        /// The cost that it had.
        estimate: Amount,
        /// Who corrected it.
        author: String,
        /// Why.
        reason: String,
    },
    /// Spending has reached the percentage of a limit that the terms name.
    Warned(Warning),
}

/// What an event does to a reservation.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Transition<'a> {
    pub(crate) before: Before,
    pub(crate) after: &'a Reservation,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Before {
    Nothing,
    Held,
    Estimated(Amount),
}

impl Event {
    /// The reservation as this event leaves it, if it is about one.
    pub fn reservation(&self) -> Option<&Reservation> {
        self.transition().map(|it| it.after)
    }

    pub(crate) fn transition(&self) -> Option<Transition<'_>> {
        let (before, after) = match self {
            Self::Reserved(hold) => (Before::Nothing, hold),
            Self::Changed(hold) => (Before::Held, hold),
            Self::Corrected { reservation, estimate, .. } => {
                (Before::Estimated(*estimate), reservation)
            }
            _ => return None,
        };
        Some(Transition { before, after })
    }
}
