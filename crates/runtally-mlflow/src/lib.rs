#![doc = include_str!("../README.md")]

mod artifacts;
#[cfg(feature = "database")]
mod database;
mod endpoint;
mod error;
mod experiment;
mod model;
mod names;
mod registry;
mod run;
mod search;
mod table;
mod wire;

pub use artifacts::Location;
pub use endpoint::{Call, Endpoint};
pub use error::{Error, ErrorKind, Result};
pub use registry::{AliasChange, ModelVersion};
use runtally_store::Db;
use runtally_track::Tracker;
pub use table::TABLES;

/// The release of MLflow whose protocol this is.
pub const PROTOCOL_VERSION: &str = "3.18.2";

/// One tenant's runs, experiments and models, as MLflow's client sees them. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Mlflow {
    db: Db,
    tracker: Tracker,
}

impl Mlflow {
    /// The runs of `tracker`, which keeps them in `db`.
    pub fn new(db: Db, tracker: Tracker) -> Self {
        Self { db, tracker }
    }

    fn now(&self) -> i64 {
        self.db.now().as_millis()
    }
}
