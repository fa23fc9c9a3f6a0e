use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Amount, Authorization, Call, Reason, Reservation};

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
}
