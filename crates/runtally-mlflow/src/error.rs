use runtally_store::ErrorClass;
use runtally_track::ErrorKind as Track;

runtally_store::layer_error! {
    /// Why one of MLflow's calls failed.
    pub struct Error {}

    kinds {
        /// A field is missing or not valid, or the call does not fit what it is about.
        InvalidParameter = "invalid_parameter_value", Input, fn invalid, from runtally_canon::Error;
        /// There is no such experiment, model, version or tag.
        NotFound = "resource_does_not_exist", Input, fn not_found;
        /// The name is taken.
        AlreadyExists = "resource_already_exists", Refused;
        /// The experiment is deleted.
        InvalidState = "invalid_state", Refused;
    }

    wraps {
        /// The store failed, or holds damaged data.
        Store(runtally_store);
        /// A run refused.
        Track(runtally_track);
        /// A search failed.
        Query(runtally_query);
    }
}

impl Error {
    /// The `error_code` and the HTTP status that MLflow has for it.
    pub fn in_mlflow(&self) -> (&'static str, u16) {
        match self.kind() {
            ErrorKind::NotFound
            | ErrorKind::Track(
                Track::RunNotFound | Track::ArtifactNotFound | Track::ArtifactCollected,
            ) => ("RESOURCE_DOES_NOT_EXIST", 404),
            ErrorKind::AlreadyExists => ("RESOURCE_ALREADY_EXISTS", 400),
            ErrorKind::InvalidState => ("INVALID_STATE", 500),
            _ if self.is_retryable() => ("TEMPORARILY_UNAVAILABLE", 503),
            _ if self.is_corrupt() => ("DATA_LOSS", 500),
            _ if self.class() == ErrorClass::System => ("INTERNAL_ERROR", 500),
            _ => ("INVALID_PARAMETER_VALUE", 400),
        }
    }
}
