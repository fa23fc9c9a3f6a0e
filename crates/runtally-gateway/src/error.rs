use runtally_ledger::Balance;

runtally_store::layer_error! {
    /// Why a gateway refused or failed.
    pub struct Error { balance: Option<Balance> }

    kinds {
        /// The gateway's file is not valid.
        InvalidInput = "invalid_input", Input, fn invalid;
        /// Another key has that name.
        KeyExists = "key_exists", Refused;
        /// No key in force has that name.
        KeyNotFound = "key_not_found", Input;
        /// The budget refuses every call.
        PolicyDenied = "policy_denied", Refused;
        /// The key is for other models.
        ModelNotAllowed = "model_not_allowed", Refused;
        /// No upstream serves the model.
        ModelNotFound = "model_not_found", Input;
        /// No upstream has answered.
        ProviderFailed = "provider_failed", System;
    }

    wraps {
        /// The store failed, or holds damaged data.
        Store(runtally_store);
        /// A key's name is not valid.
        Access(runtally_access);
        /// The budget refused.
        Ledger(runtally_ledger);
        /// The call was refused, or has failed.
        Llm(runtally_llm);
        /// The call's run could not be read.
        Track(runtally_track);
    }
}

impl Error {
    /// The budget's balance, if it has refused the call's hold.
    pub fn balance(&self) -> Option<Balance> {
        self.balance.as_deref().copied()
    }

    pub(crate) fn of_the_relay(error: runtally_llm::Error) -> Self {
        Self { balance: error.balance().map(Box::new), ..error.into() }
    }
}
