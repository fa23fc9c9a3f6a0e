runtally_store::layer_error! {
    /// Why a call was not made. What goes wrong with one that is made is a [`Fault`](crate::Fault).
    pub struct Error { spent: Option<runtally_ledger::Amount>, balance: Option<runtally_ledger::Balance> }

    kinds {
        /// No provider is named, by an argument or by the environment.
        NoProvider = "no_provider", Input;
        /// A URL, a key or a catalog is not valid.
        InvalidInput = "invalid_input", Input, fn invalid;
        /// The budget has a limit, and the model has no price to hold it to.
        Unpriced = "unpriced_model", Refused;
        /// The budget has a limit, and nothing bounds what the request can cost.
        Unbounded = "unbounded_cost", Refused;
        /// A list of prices could not be fetched.
        Unreachable = "unreachable", System;
        /// The meter was told to stop.
        Stopped = "stopped", Refused;
    }

    wraps {
        /// The budget refused, or could not be reached.
        Ledger(runtally_ledger);
        /// The store failed, or holds damaged data.
        Store(runtally_store);
    }
}

impl Error {
    /// What the call's earlier attempts had cost when this ended it.
    pub fn spent(&self) -> runtally_ledger::Amount {
        self.spent.as_deref().copied().unwrap_or_default()
    }

    /// The budget's balance, if it has refused the hold of a [relayed](crate::Relay) call.
    pub fn balance(&self) -> Option<runtally_ledger::Balance> {
        self.balance.as_deref().copied()
    }

    pub(crate) fn unpriced(model: &str) -> Self {
        let message = format!(
            "{model} has no price, so it cannot be held to a limit; give it one with --catalog FILE, in a file of your own or from `runtally prices --fetch FILE`"
        );
        Self::new(ErrorKind::Unpriced, message)
    }

    pub(crate) fn unconfirmed(model: &str) -> Self {
        let message = format!(
            "{model} is listed at a price of zero, which often means unknown; to confirm it, give that price in a catalog of your own"
        );
        Self::new(ErrorKind::Unpriced, message)
    }

    pub(crate) fn unbounded(what: &str) -> Self {
        let message = format!(
            "the cost of this request has no bound, so it cannot be held to a limit: it has {what}"
        );
        Self::new(ErrorKind::Unbounded, message)
    }

    /// `advice` is for a call that could not fit even alone.
    pub(crate) fn of_reserve(error: runtally_ledger::Error, advice: &str) -> Self {
        let balance = error.refusal().map(|(_, balance)| balance.into());
        let message = match error.kind() {
            runtally_ledger::ErrorKind::BudgetExhausted
                if error.refusal().is_some_and(|it| it.1.remaining.is_none_or(|left| left > 0)) =>
            {
                format!("{error}; {advice}")
            }
            _ => error.to_string(),
        };
        Self { balance, message: message.into(), ..error.into() }
    }

    pub(crate) fn after_spending(self, spent: runtally_ledger::Amount) -> Self {
        Self { spent: Some(spent.into()), ..self }
    }
}
