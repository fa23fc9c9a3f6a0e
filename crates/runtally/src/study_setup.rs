//! Beginning a sampling study, or taking one up again, with its provider and its budget.

use std::path::{Path, PathBuf};

use runtally_ledger::AuthorizationId;
use runtally_llm::ModelCatalog;
use runtally_sample::{Config, Policy, RunDirectory, Setup, Study};
use runtally_store::boxed;

use crate::{Connection, Error, Payer, Result, Runtally};

/// A study that was stopped or killed.
#[derive(Debug, Clone)]
pub struct PausedStudy {
    path: PathBuf,
    setup: Setup,
    budget: AuthorizationId,
    models: ModelCatalog,
}

impl PausedStudy {
    /// The study in `directory`, which was read from `path`, unless it is complete.
    pub fn of(directory: &RunDirectory, path: &Path) -> Result<Option<Self>> {
        if !directory.manifest().is_incomplete() {
            return Ok(None);
        }
        let foreign = || Error::input("only a run that Runtally began can be resumed");
        let (setup, budget, models) = directory.manifest().resumption().ok_or_else(foreign)?;
        Ok(Some(Self {
            path: path.into(),
            setup: setup.clone(),
            budget: budget.parse()?,
            models: models.iter().cloned().fold(ModelCatalog::default(), ModelCatalog::with),
        }))
    }
}

impl Runtally {
    /// Plans a study in a new folder inside `runs_dir`. [`run_study`](Self::run_study) runs it.
    #[boxed]
    pub async fn create_study(
        &self,
        config: Config,
        policy: Policy,
        connection: &Connection,
        payer: &Payer,
        runs_dir: &Path,
    ) -> Result<Study> {
        let mut setup = Setup::default();
        (setup.mock, setup.policy) = (connection.server.is_none(), policy);
        if let Some(server) = &connection.server {
            setup.base_url = Some(server.address.clone());
            setup.embeddings_base_url.clone_from(&server.embeddings_url);
        }
        let meter = connection.meter(self.budget_for(payer, connection, None).await?).await?;
        Ok(Box::pin(Study::create(config, setup, meter, runs_dir)).await?)
    }

    /// Takes up a study that began in this store, with its provider and its prices. It pays from
    /// its earlier budget unless there is another `payer`.
    #[boxed]
    pub async fn resume_study(&self, paused: PausedStudy, payer: Option<&Payer>) -> Result<Study> {
        let PausedStudy { path, setup, budget, models } = paused;
        let earlier = self.ledger().budget(budget);
        let elsewhere =
            |error| Error::from(error).at("this may not be the store that the study began with");
        earlier.authorization().await.map_err(elsewhere)?;
        let connection = if setup.mock {
            Connection::mock(models)
        } else {
            let embeddings_url = setup.embeddings_base_url.as_deref();
            Connection::from_env(setup.base_url.as_deref(), embeddings_url, models)?
        };
        let budget = match payer {
            Some(payer) => self.budget_for(payer, &connection, None).await?,
            None => earlier,
        };
        Ok(Box::pin(Study::resume(path, connection.meter(budget).await?)).await?)
    }
}
