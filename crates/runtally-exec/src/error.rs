use runtally_track::FailureRecord;

runtally_store::layer_error! {
    /// Why a program could not be run, or its run not be sealed.
    pub struct Error { record: Option<FailureRecord> }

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

impl Error {
    /// The tracking contract's error record, if one of its operators failed.
    pub fn record(&self) -> Option<&FailureRecord> {
        self.record.as_deref()
    }

    /// Converts as `?` does, and keeps the record as well.
    pub(crate) fn recorded(error: runtally_track::Error) -> Self {
        Self { record: error.record().cloned().map(Box::new), ..error.into() }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::Io, error)
    }
}
