use std::fmt::Display;
use std::path::Path;

runtally_store::layer_error! {
    /// Why a study could not be set up, run or read.
    pub struct Error {}

    kinds {
        /// The config is not valid. The message gives the place.
        InvalidConfig = "invalid_config", Input, fn config;
        /// Strict policy refuses one of the models.
        PolicyRefused = "policy_refused", Refused;
        /// A vector has another length than those before it, or is not finite.
        InvalidVector = "invalid_vector", Input;
        /// The folder is not a run's.
        NotARun = "not_a_run", Input;
        /// Another process is running it.
        Locked = "run_locked", Refused;
        /// A file of the run is missing or damaged.
        Damaged = "damaged_run", Refused;
        /// The provider refuses every call.
        ProviderRefused = "provider_refused", System;
        /// A file could not be written.
        Io = "io", System;
    }

    wraps {
        /// A model could not be called.
        Llm(runtally_llm);
        /// The store or the runtime failed.
        Store(runtally_store);
    }
}

impl Error {
    pub(crate) fn damaged(file: &str, why: impl Display) -> Self {
        Self::new(ErrorKind::Damaged, format!("{file}: {why}"))
    }

    pub(crate) fn writing(path: &Path, why: impl Display) -> Self {
        Self::new(ErrorKind::Io, format!("cannot write {}: {why}", path.display()))
    }
}
