runtally_store::layer_error! {
    /// Why the catalog refused or failed.
    pub struct Error {}

    kinds {
        /// There is no such signature.
        SignatureNotFound = "signature_not_found", Input;
        /// There is no such artifact.
        ArtifactNotFound = "artifact_not_found", Input;
        /// The id belongs to other content.
        Immutable = "immutable", Refused;
        /// The artifact was compiled for another signature.
        ArtifactIncompatible = "artifact_incompatible", Refused;
        /// The pointer is not the one that the change expects.
        PointerConflict = "pointer_conflict", Refused;
        /// There is no pointer to change, or no change to undo.
        NoPointer = "no_pointer", Refused;
        /// A name, a share or a value is not valid.
        InvalidInput = "invalid_input", Input, fn invalid, from runtally_canon::Error;
    }

    wraps {
        /// The store failed, or holds damaged data.
        Store(runtally_store), fn corrupt = Corrupt;
    }
}
