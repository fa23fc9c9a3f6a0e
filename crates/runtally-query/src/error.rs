runtally_store::layer_error! {
    /// Why a query failed.
    pub struct Error {}

    kinds {
        /// A filter or a sort key cannot be parsed. The message gives the column.
        InvalidFilter = "invalid_filter", Input;
        /// A cursor is damaged, or belongs to another ordering.
        InvalidCursor = "invalid_cursor", Input;
        /// A grid, a fill, a weight or the like is not valid.
        InvalidInput = "invalid_input", Input, fn invalid;
        /// A time was asked of points that were recorded without one.
        NoTimes = "no_times", Input;
    }

    wraps {
        /// A run could not be read.
        Track(runtally_track);
        /// The store or the runtime failed.
        Store(runtally_store);
    }
}
