runtally_store::layer_error! {
    /// Why a report could not be made.
    pub struct Error {}

    kinds {
        /// What was asked for does not fit the runs.
        InvalidInput = "invalid_input", Input;
        /// The caller's writer failed.
        Io = "io", System;
    }

    wraps {
        /// The points could not be decoded or aligned.
        Query(runtally_query);
    }
}

impl Error {
    pub(crate) fn writing(cause: impl std::fmt::Display) -> Self {
        Self::new(ErrorKind::Io, cause)
    }
}
