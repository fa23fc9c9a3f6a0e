runtally_store::layer_error! {
    /// Why a report could not be made.
    pub struct Error {}

    kinds {
        /// What was asked for does not fit the runs.
        InvalidInput = "invalid_input", Input;
        /// The caller's writer failed.
        Io = "io", System, fn writing;
    }

    wraps {
        /// The points could not be decoded or aligned.
        Query(runtally_query);
    }
}
