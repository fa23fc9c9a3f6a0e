//! The datasets and models that a run used, and the models that it made.
//!
//! Each is a tag of the run, and so under its seal. A dataset's tag has the digest of its
//! description, which is kept once for all runs.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use runtally_canon::{Digest, Value};
use runtally_store::Key;
use runtally_track::{Amendment, RunInfo};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::RunRef;
use crate::names::at_most;
use crate::table::Table;
use crate::wire::{Long, Nothing, Pair};
use crate::{Error, Mlflow, Result};

const DATASET: &str = "mlflow.dataset.";
const MODEL_INPUT: &str = "mlflow.modelInput.";
const MODEL_OUTPUT: &str = "mlflow.modelOutput.";
const CONTEXT_TAG: &str = "mlflow.data.context";
const MAX_LINKS_A_CALL: usize = 1000;

/// The descriptions that have been read, by their digests.
pub(super) type Datasets = HashMap<Digest, Dataset>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Dataset {
    pub(crate) name: String,
    pub(crate) digest: String,
    pub(crate) source_type: String,
    pub(crate) source: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) schema: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) profile: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct DatasetInput {
    pub(crate) dataset: Dataset,
    #[serde(default)]
    pub(crate) tags: Vec<Pair>,
}

/// A dataset's name, its digest, the digest of its description, and the input's tags.
#[derive(Serialize, Deserialize)]
pub(super) struct DatasetLink(String, String, Digest, Vec<(String, String)>);

#[derive(Serialize, Deserialize)]
pub(crate) struct ModelLink {
    pub(crate) model_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) step: Option<Long>,
}

/// A model that a run has made, with its name, which a store that gets the run in a bundle needs.
#[derive(Serialize, Deserialize)]
struct OutputLink {
    #[serde(flatten)]
    model: ModelLink,
    name: Option<String>,
}

/// What a run has used and made.
#[derive(Default)]
pub(crate) struct Lineage {
    pub(crate) datasets: Vec<DatasetInput>,
    pub(crate) used: Vec<ModelLink>,
    pub(crate) made: Vec<ModelLink>,
}

/// What `run` calls the model that it has made under `id`.
pub(crate) fn name_of_output(run: &RunInfo, id: &str) -> Option<String> {
    links::<OutputLink>(run, MODEL_OUTPUT).into_iter().find(|it| it.model.model_id == id)?.name
}

#[derive(Serialize)]
pub(super) struct Inputs {
    dataset_inputs: Vec<DatasetInput>,
    model_inputs: Vec<ModelLink>,
}

#[derive(Serialize)]
pub(super) struct Outputs {
    model_outputs: Vec<ModelLink>,
}

#[derive(Deserialize)]
pub(crate) struct Log {
    #[serde(flatten)]
    run: RunRef,
    #[serde(default)]
    datasets: Vec<DatasetInput>,
    #[serde(default)]
    models: Vec<ModelLink>,
}

/// Whether a tag is one of these. No client can set one, since its values are text.
pub(super) fn is_link(key: &str, value: &Value) -> bool {
    value.as_array().is_some()
        && [DATASET, MODEL_INPUT, MODEL_OUTPUT].iter().any(|kind| key.starts_with(kind))
}

/// In the order in which they were logged.
fn links<T: DeserializeOwned>(run: &RunInfo, kind: &str) -> Vec<T> {
    let tags = run.tags().range(kind.to_owned()..).take_while(|(key, _)| key.starts_with(kind));
    let mut found: Vec<(usize, T)> = tags.filter_map(|(_, value)| value.to().ok()).collect();
    found.sort_by_key(|(place, _)| *place);
    found.into_iter().map(|(_, link)| link).collect()
}

pub(super) fn dataset_links(run: &RunInfo) -> Vec<DatasetLink> {
    links(run, DATASET)
}

impl DatasetLink {
    pub(super) fn field(&self, key: &str) -> Option<&str> {
        let Self(name, digest, _, tags) = self;
        let context = || tags.iter().find(|(key, _)| key == CONTEXT_TAG).map(|(_, it)| it.as_str());
        match key {
            "name" => Some(name),
            "digest" => Some(digest),
            _ => context(),
        }
    }
}

impl Outputs {
    pub(super) fn of(run: &RunInfo) -> Self {
        Self { model_outputs: links(run, MODEL_OUTPUT) }
    }
}

/// The links that one call adds. Of two with one identity, the first stands.
struct NewLinks<'a> {
    run: &'a RunInfo,
    tags: Vec<(String, Value)>,
}

impl NewLinks<'_> {
    fn add(&mut self, kind: &str, identity: &impl Serialize, link: &impl Serialize) -> Result<()> {
        if self.tags.len() == MAX_LINKS_A_CALL {
            return Err(Error::invalid(format!("a call links at most {MAX_LINKS_A_CALL} things")));
        }
        let key = format!("{kind}{:.16}", Digest::of(identity)?);
        if self.run.tag(&key).is_none() && self.tags.iter().all(|(known, _)| *known != key) {
            let place = self.run.tags().len() + self.tags.len();
            self.tags.push((key, Value::of(&(place, link))?));
        }
        Ok(())
    }
}

impl Mlflow {
    fn dataset_key(&self, description: Digest) -> Key {
        self.table(Table::Dataset).with(&description)
    }

    pub(super) async fn inputs(&self, run: &RunInfo, known: &mut Datasets) -> Result<Inputs> {
        let mut dataset_inputs = Vec::new();
        for DatasetLink(name, digest, description, tags) in dataset_links(run) {
            if let Entry::Vacant(unknown) = known.entry(description) {
                // A run that came in a bundle has its tags, but not what they refer to.
                let (source_type, source, schema, profile) = Default::default();
                let bare = Dataset { name, digest, source_type, source, schema, profile };
                unknown.insert(self.db.get(&self.dataset_key(description)).await?.unwrap_or(bare));
            }
            let tags = tags.into_iter().map(|(key, value)| Pair { key, value }).collect();
            let input = |dataset: &Dataset| DatasetInput { dataset: dataset.clone(), tags };
            dataset_inputs.extend(known.get(&description).map(input));
        }
        Ok(Inputs { dataset_inputs, model_inputs: links(run, MODEL_INPUT) })
    }

    pub(crate) async fn log_inputs(&self, call: Log) -> Result<Nothing> {
        let lineage = Lineage { datasets: call.datasets, used: call.models, made: Vec::new() };
        self.link(call.run, lineage).await
    }

    pub(crate) async fn log_outputs(&self, call: Log) -> Result<Nothing> {
        self.link(call.run, Lineage { made: call.models, ..Lineage::default() }).await
    }

    async fn link(&self, run: RunRef, lineage: Lineage) -> Result<Nothing> {
        let run = self.undeleted(run).await?;
        self.tracker.run(&run).amend(self.links_for(&run, lineage).await?).await?;
        Ok(Nothing {})
    }

    /// The tags that `run` lacks for `lineage`.
    pub(crate) async fn links_for(
        &self,
        run: &RunInfo,
        lineage: Lineage,
    ) -> Result<Vec<Amendment>> {
        let mut new = NewLinks { run, tags: Vec::new() };
        for DatasetInput { dataset, tags } in lineage.datasets {
            at_most(500, &dataset.name, "a dataset's name")?;
            at_most(36, &dataset.digest, "a dataset's digest")?;
            tags.iter().try_for_each(|tag| at_most(500, &tag.value, "an input's tag"))?;
            let (description, identity) = (Digest::of(&dataset)?, (&dataset.name, &dataset.digest));
            let tags = tags.into_iter().map(|tag| (tag.key, tag.value)).collect();
            let link = DatasetLink(dataset.name.clone(), dataset.digest.clone(), description, tags);
            new.add(DATASET, &identity, &link)?;
            self.db.get_or_insert(&self.dataset_key(description), &dataset).await?;
        }
        for ModelLink { model_id, .. } in lineage.used {
            new.add(MODEL_INPUT, &model_id.clone(), &ModelLink { model_id, step: None })?;
        }
        for model in lineage.made {
            let name = self.try_logged_model(&model.model_id).await?.map(|it| it.name);
            let link = OutputLink { model, name };
            new.add(MODEL_OUTPUT, &link.model, &link)?;
        }
        Ok(new.tags.into_iter().map(|(key, link)| Amendment::SetTag(key, link)).collect())
    }
}
