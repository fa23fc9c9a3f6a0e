//! The licence to pay for a call.

use runtally_store::boxed;

use crate::{Budget, Charge, Reservation, Result};

/// The licence to make one call, which [`Budget::reserve`] gives to one caller at a time.
///
/// It cannot be cloned, and settling it uses it up. If it is dropped, the amount stays held.
#[derive(Debug)]
pub struct Hold {
    pub(crate) budget: Budget,
    pub(crate) reservation: Reservation,
    pub(crate) standing: Standing,
    pub(crate) is_limited: bool,
}

/// How a caller came by its [`Hold`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Standing {
    /// It was taken just now.
    Taken,
    /// The same [holder](crate::Request::holder) has asked again.
    Replayed,
    /// An earlier try had an unknown outcome, and this caller makes the next.
    Retried,
}

impl Hold {
    /// The reservation.
    pub fn reservation(&self) -> &Reservation {
        &self.reservation
    }

    /// How this caller came by it.
    pub fn standing(&self) -> Standing {
        self.standing
    }

    /// Whether a limit applied when it was taken, so that the call must not cost more.
    pub fn is_limited(&self) -> bool {
        self.is_limited
    }

    /// Spends what the call cost, and frees the rest.
    #[boxed]
    pub async fn commit(self, charge: Charge) -> Result<Reservation> {
        self.budget.commit(&self.reservation.call, charge).await
    }

    /// Says that this try cost nothing. That frees the amount, unless an earlier try may have been
    /// paid for, in which case the outcome stays unknown.
    #[boxed]
    pub async fn release(self) -> Result<Reservation> {
        if self.reservation.retry.is_some() {
            return self.mark_unknown().await;
        }
        self.budget.release(&self.reservation.call).await
    }

    /// Keeps the amount held, since nobody knows whether the call was paid for.
    #[boxed]
    pub async fn mark_unknown(self) -> Result<Reservation> {
        self.budget.mark_unknown(&self.reservation.call).await
    }
}
