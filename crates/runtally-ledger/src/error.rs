use crate::{Balance, Reason};

runtally_store::layer_error! {
    /// Why the ledger refused or failed.
    pub struct Error { refusal: Option<(Reason, Balance)> }

    kinds {
        /// There is no such authorization.
        AuthorizationNotFound = "authorization_not_found", Input;
        /// No authorization covers this run, thread or autopilot.
        AuthorizationMissing = "authorization_missing", Refused;
        /// The authorization has expired.
        AuthorizationExpired = "authorization_expired", Refused;
        /// The authorization was revoked.
        AuthorizationRevoked = "authorization_revoked", Refused;
        /// The authorization's mode is `deny`.
        ExplicitDeny = "explicit_deny", Refused;
        /// This call and amount need an approval.
        ConsentRequired = "consent_required", Refused;
        /// The hold would pass a limit.
        BudgetExhausted = "budget_exhausted", Refused;
        /// The hold would fit without those of other calls, but has waited for them in vain.
        BudgetBusy = "budget_busy", Refused;
        /// Another budget has this name, or has it as its id.
        NameTaken = "name_taken", Refused;
        /// Nothing was reserved for this call.
        ReservationNotFound = "reservation_not_found", Input;
        /// The call is known with another amount, retry class or key.
        IdempotencyConflict = "idempotency_conflict", Refused;
        /// The call has been committed or released, so it cannot be reserved again.
        AlreadyFinalized = "already_finalized", Refused;
        /// The reservation's state does not allow this.
        InvalidTransition = "invalid_transition", Refused;
        /// The call's outcome is unknown, and it must not be repeated until someone reconciles it.
        ReconcileRequired = "reconcile_required", Refused;
        /// Another caller holds the reservation, and only one may make the call.
        InFlight = "in_flight", Refused;
        /// An amount is negative, too precise or too large.
        InvalidAmount = "invalid_amount", Input;
        /// An amount is in another unit than the authorization's.
        UnitMismatch = "unit_mismatch", Input;
        /// A name or the terms are not valid.
        InvalidInput = "invalid_input", Input, fn invalid;
    }

    wraps {
        /// The store failed, or holds damaged data.
        Store(runtally_store), fn corrupt = Corrupt;
    }
}

impl Error {
    /// The reason code and the balance at that moment, if a reserve was refused by its authorization.
    pub fn refusal(&self) -> Option<(Reason, Balance)> {
        self.refusal.as_deref().copied()
    }

    pub(crate) fn refused(reason: Reason, balance: Balance, message: String) -> Self {
        Self {
            refusal: Some(Box::new((reason, balance))),
            ..Self::new(ErrorKind::of(reason), message)
        }
    }

    pub(crate) fn busy(self) -> Self {
        Self { kind: ErrorKind::BudgetBusy, ..self }.at("other calls hold the money; try again")
    }
}

impl ErrorKind {
    pub(crate) fn of(reason: Reason) -> Self {
        match reason {
            Reason::AuthorizationMissing => Self::AuthorizationMissing,
            Reason::AuthorizationExpired => Self::AuthorizationExpired,
            Reason::AuthorizationRevoked => Self::AuthorizationRevoked,
            Reason::ConsentRequired => Self::ConsentRequired,
            Reason::BudgetExhausted => Self::BudgetExhausted,
            _ => Self::ExplicitDeny,
        }
    }
}
