//! Runs.

mod lifecycle;
pub(crate) mod lineage;
mod logging;
mod metrics;
mod search;
mod view;

use runtally_track::{RunId, RunInfo};
use serde::Deserialize;

pub(crate) use self::view::{MODEL_HOLDER, end_of};
use crate::wire::given;
use crate::{Error, Mlflow, Result};

#[derive(Deserialize)]
pub(crate) struct RunRef {
    run_id: Option<String>,
    /// What old clients call it.
    run_uuid: Option<String>,
}

impl Mlflow {
    /// The run with this id, or the one that had it in the MLflow store that it was imported from.
    pub(crate) async fn run(&self, id: &str) -> Result<RunInfo> {
        if let Some(run) = self.tracker.try_info(&id.parse::<RunId>()?).await? {
            return Ok(run);
        }
        let imported = self.tracker.imported_as(id).await?;
        imported.ok_or_else(|| Error::not_found(format!("no run has the id {id:?}")))
    }

    pub(crate) async fn referred(&self, RunRef { run_id, run_uuid }: RunRef) -> Result<RunInfo> {
        let id = given(run_id).or(given(run_uuid));
        self.run(&id.ok_or_else(|| Error::invalid("the request has no run_id"))?).await
    }

    /// Like [`referred`](Self::referred), for a write.
    async fn undeleted(&self, run: RunRef) -> Result<RunInfo> {
        match self.referred(run).await? {
            run if run.is_deleted() => {
                Err(Error::invalid(format!("the run {} is deleted; restore it first", run.id())))
            }
            run => Ok(run),
        }
    }
}
