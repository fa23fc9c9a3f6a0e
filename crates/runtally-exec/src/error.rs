runtally_store::layer_error! {
    /// Why a program could not be run, or its run not be sealed.
    pub struct Error {}

    kinds {
        /// The program cannot be started.
        InvalidInput = "invalid_input", Input;
        /// Its temporary files, or waiting for it, failed.
        Io = "io", System;
    }

    wraps {
        /// The run could not be stored.
        Track(runtally_track);
        /// Its metrics could not be stored.
        Import(runtally_import);
        /// The runtime failed.
        Store(runtally_store);
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, error)
    }
}
