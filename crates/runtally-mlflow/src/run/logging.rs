//! Metrics, parameters and tags, as they come in.

use std::collections::HashSet;

use runtally_redact::Redactor;
use runtally_track::{Amendment, RunInfo};
use serde::Deserialize;

use super::view::{self, NAME_TAG, NOTE_TAG};
use super::{RunRef, metrics};
use crate::names::{MAX_PARAM_CHARS, MAX_TAG_CHARS, check_key, no_tag, truncated};
use crate::wire::{Metric, Nothing, Pair};
use crate::{Error, Mlflow, Result};

const MAX_ENTITIES: usize = 1000;
const MAX_PARAMS_OR_TAGS: usize = 100;
/// Where clients before MLflow 3 have a run's models listed.
const MODELS_TAG: &str = "mlflow.log-model.history";

#[derive(Deserialize)]
pub(crate) struct Batch {
    run_id: String,
    #[serde(default)]
    metrics: Vec<Metric>,
    #[serde(default)]
    params: Vec<Pair>,
    #[serde(default)]
    tags: Vec<Pair>,
}

/// One thing for a run.
#[derive(Deserialize)]
pub(crate) struct Single<T> {
    #[serde(flatten)]
    run: RunRef,
    #[serde(flatten)]
    item: T,
}

#[derive(Deserialize)]
pub(crate) struct Model {
    model_json: String,
}

impl Mlflow {
    pub(crate) async fn log_metric(&self, call: Single<Metric>) -> Result<Nothing> {
        self.log(call.run, vec![call.item], Vec::new(), Vec::new()).await
    }

    pub(crate) async fn log_param(&self, call: Single<Pair>) -> Result<Nothing> {
        self.log(call.run, Vec::new(), vec![call.item], Vec::new()).await
    }

    pub(crate) async fn set_tag(&self, call: Single<Pair>) -> Result<Nothing> {
        self.log(call.run, Vec::new(), Vec::new(), vec![call.item]).await
    }

    pub(crate) async fn log_batch(&self, call: Batch) -> Result<Nothing> {
        let Batch { run_id, metrics, params, tags } = call;
        if params.len().max(tags.len()) > MAX_PARAMS_OR_TAGS
            || metrics.len() + params.len() + tags.len() > MAX_ENTITIES
        {
            return Err(Error::invalid(format!(
                "a batch has at most {MAX_PARAMS_OR_TAGS} parameters, {MAX_PARAMS_OR_TAGS} tags, and \
                 {MAX_ENTITIES} of those and metrics together"
            )));
        }
        self.log(RunRef { run_id: Some(run_id), run_uuid: None }, metrics, params, tags).await
    }

    /// A refused parameter keeps the metrics out too.
    async fn log(
        &self,
        run: RunRef,
        mut metrics: Vec<Metric>,
        params: Vec<Pair>,
        tags: Vec<Pair>,
    ) -> Result<Nothing> {
        let mut batch = metrics::batch(&mut metrics)?;
        let run = self.undeleted(run).await?;
        let mut amendments = new_params(&run, params, self.tracker.redactor())?;
        for tag in tags {
            check_key(&tag.key)?;
            amendments.extend(tagging(&run, truncated(tag, MAX_TAG_CHARS)));
        }
        if !amendments.is_empty() {
            self.tracker.run(&run).amend(amendments).await?;
        }
        if !batch.is_empty() {
            self.tracker.add_points(&run, &mut batch).await?;
            self.link_metrics(run.id(), metrics).await?;
        }
        Ok(Nothing {})
    }

    pub(crate) async fn delete_tag(&self, call: Single<Pair>) -> Result<Nothing> {
        let (run, key) = (self.undeleted(call.run).await?, call.item.key);
        view::tag(&run, &key).ok_or_else(|| no_tag(&key))?;
        let note = (key == NOTE_TAG).then(|| Amendment::Note(String::new()));
        self.tracker.run(&run).amend(note.into_iter().chain([Amendment::RemoveTag(key)])).await?;
        Ok(Nothing {})
    }

    pub(crate) async fn log_model(&self, call: Single<Model>) -> Result<Nothing> {
        type Fields = serde_json::Map<String, serde_json::Value>;

        let malformed = |why| Error::invalid(format!("the model's JSON is not valid: {why}"));
        let mut model: Fields = serde_json::from_str(&call.item.model_json).map_err(malformed)?;
        let listed = ["run_id", "artifact_path", "utc_time_created", "model_uuid", "flavors"];
        model.retain(|key, _| listed.contains(&key.as_str()));

        let run = self.undeleted(call.run).await?;
        let earlier = view::tag(&run, MODELS_TAG).and_then(|all| serde_json::from_str(&all).ok());
        let mut all: Vec<Fields> = earlier.unwrap_or_default();
        all.extend((!all.contains(&model)).then_some(model));
        let tag = Amendment::tag(MODELS_TAG, serde_json::to_string(&all).map_err(malformed)?);
        self.tracker.run(&run).amend([tag]).await?;
        Ok(Nothing {})
    }
}

/// A parameter that the run has as a number is no new one if it is spelled the same.
fn new_params(run: &RunInfo, params: Vec<Pair>, redactor: &Redactor) -> Result<Vec<Amendment>> {
    let (mut keys, mut new) = (HashSet::new(), Vec::new());
    for param in params {
        check_key(&param.key)?;
        let Pair { key, value } = truncated(param, MAX_PARAM_CHARS);
        if !keys.insert(key.clone()) {
            return Err(Error::invalid(format!("the batch has the parameter {key:?} twice")));
        }
        match run.param(&key).map(view::text) {
            None => new.push(Amendment::param(key, value)),
            Some(first)
                if redactor.stands_for(&key, &first.to_string().into(), &value.as_str().into()) => {
            }
            // Clients know this refusal by its first words.
            Some(first) => {
                return Err(Error::invalid(format!(
                    "Changing param values is not allowed: run {} has {key} = {first:?}, not {value:?}",
                    run.id()
                )));
            }
        }
    }
    Ok(new)
}

fn tagging(run: &RunInfo, Pair { key, value }: Pair) -> Vec<Amendment> {
    match key.as_str() {
        NAME_TAG if value.is_empty() => Vec::new(),
        NAME_TAG => vec![Amendment::Name(value)],
        // A note cannot be empty, but a tag can.
        NOTE_TAG if value.is_empty() || run.tag(NOTE_TAG).is_some() => {
            vec![Amendment::Note(value.clone()), Amendment::tag(key, value)]
        }
        NOTE_TAG => vec![Amendment::Note(value)],
        _ => vec![Amendment::tag(key, value)],
    }
}
