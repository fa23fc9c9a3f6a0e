//! The tables of all layers.

use runtally_store::Declaration;

/// Every table of the layers that this build has.
pub fn tables() -> Vec<Declaration> {
    [
        runtally_store::TABLES,
        #[cfg(feature = "tokens")]
        runtally_access::TABLES,
        #[cfg(feature = "catalog")]
        runtally_catalog::TABLES,
        #[cfg(feature = "gateway")]
        runtally_gateway::TABLES,
        #[cfg(feature = "ledger")]
        runtally_ledger::TABLES,
        #[cfg(feature = "mlflow")]
        runtally_mlflow::TABLES,
        #[cfg(feature = "predict")]
        runtally_predict::TABLES,
        #[cfg(feature = "track")]
        runtally_track::TABLES,
    ]
    .concat()
}
