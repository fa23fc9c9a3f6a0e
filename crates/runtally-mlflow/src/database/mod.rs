//! Importing what an `mlflow.db` has besides its runs: logged models, inputs and the registry.

mod models;
mod read;

use std::path::Path;

pub(crate) use self::read::{RegisteredRow, VersionRow};
use runtally_store::boxed;

use crate::{Error, Mlflow, Result};

impl Mlflow {
    /// Brings across the logged models, the datasets and the registry of the database at `path`, whose
    /// runs have been imported. It returns a note for each thing that has to stay behind.
    ///
    /// A model's files and a run's inputs become a segment of that run. Repeating this adds what is new.
    #[boxed]
    pub async fn import_database(&self, path: &Path) -> Result<Vec<String>> {
        let contents = read::all(path, self.tracker.redactor()).await;
        let contents =
            contents.map_err(|why| Error::invalid(format!("its models cannot be read: {why}")))?;
        if self.tracker.link().is_some() {
            let note = "its models, its registry and its runs' inputs were left out, since they need \
                        direct access to the store";
            return Ok(Vec::from_iter((!contents.is_empty()).then(|| note.into())));
        }
        let mut notes = Vec::new();
        Box::pin(self.import_models(contents.models, contents.lineage, path, &mut notes)).await?;
        for model in contents.registry {
            Box::pin(self.import_registered(model, &mut notes)).await?;
        }
        Ok(notes)
    }
}
