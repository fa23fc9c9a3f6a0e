//! MLflow's REST messages, answered from Runtally's runs. There is no HTTP here.
//!
//! An experiment is a project, a late change is an amendment, and a finished run is sealed. Logged
//! models keep their files in the run that made them, and a model's version names those files'
//! digests and that run's seal.
//!
//! ```
//! use runtally_mlflow::{Call, Endpoint, Mlflow};
//! use runtally_store::{Blobs, Db, MemoryStore, Tenant};
//! use runtally_track::Tracker;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> runtally_mlflow::Result<()> {
//! let db = Db::open(MemoryStore::new()).await?;
//! let tracker = Tracker::new(db.clone(), Blobs::memory(), Tenant::default());
//! let mlflow = Mlflow::new(db, tracker.clone());
//!
//! let create = Endpoint::find("POST", "mlflow/runs/create").unwrap();
//! mlflow.answer(create, Call::new().body(r#"{"run_name": "baseline"}"#)).await?;
//! assert_eq!(tracker.find("baseline").await?.info().await?.project(), Some("Default"));
//! # Ok(())
//! # }
//! ```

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
