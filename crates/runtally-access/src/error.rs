runtally_store::layer_error! {
    /// Why a caller was not let in, or a token could not be made.
    pub struct Error {}

    kinds {
        /// A name or a role is not valid.
        InvalidInput = "invalid_input", Input, fn invalid;
        /// Another token has that name.
        TokenExists = "token_exists", Refused;
        /// No token in force has that name.
        TokenNotFound = "token_not_found", Input;
    }

    wraps {
        /// The caller is unknown or may not do this, or the store failed.
        Store(runtally_store), fn unauthenticated = Unauthenticated, fn forbidden = Forbidden;
    }
}
