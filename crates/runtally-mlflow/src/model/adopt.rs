//! The logged models of a run that has come from another store, which has only their files.

use std::collections::BTreeSet;

use runtally_store::boxed;
use runtally_track::RunId;

use super::{LoggedModel, ModelStatus};
use crate::artifacts::MODELS;
use crate::run::lineage::name_of_output;
use crate::wire::Labels;
use crate::{Mlflow, Result};

/// For a run that does not say, what MLflow's own examples call a model.
const USUAL_NAME: &str = "model";

impl Mlflow {
    /// Makes a logged model of each that `run` has the files of, unless this store knows it, so that
    /// MLflow's client can load it. Its parameters and tags were no part of the run, and stay behind.
    #[boxed]
    pub async fn adopt_models(&self, run: &RunId) -> Result<()> {
        let run = self.tracker.info(run).await?;
        let files = self.tracker.run(&run).files().await?;
        let ids = files
            .keys()
            .filter_map(|name| name.strip_prefix(MODELS)?.strip_prefix('/')?.split_once('/'));
        for id in ids.map(|(id, _)| id).collect::<BTreeSet<_>>() {
            let (is_a_holder, at) = (run.id().as_str() == id, run.created_at().as_millis());
            let name =
                if is_a_holder { run.name().map(String::from) } else { name_of_output(&run, id) };
            let model = LoggedModel {
                id: id.into(),
                experiment: self.experiment_id_of(run.project()).await?,
                name: name.unwrap_or_else(|| USUAL_NAME.into()),
                model_type: None,
                source_run_id: (!is_a_holder).then(|| run.id().to_string()),
                files_in: run.id().clone(),
                status: ModelStatus::Ready,
                created_at: at,
                updated_at: at,
                is_deleted: false,
                params: Labels::new(),
                tags: Labels::new(),
            };
            self.db.get_or_insert(&self.model_key(id), &model).await?;
        }
        Ok(())
    }
}
