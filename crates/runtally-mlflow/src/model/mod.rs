//! Logged models.

mod adopt;
mod search;

use runtally_canon::Digest;
use runtally_store::{Key, Range, Txn};
use runtally_track::{Manifest, NewRun, Run, RunId, Start};
use serde::{Deserialize, Serialize};

use crate::artifacts::root_of_model;
use crate::names::remove_tag;
use crate::run::{MODEL_HOLDER, end_of};
use crate::table::Table;
use crate::wire::{Double, Labels, Metric, Nothing, Pair, given, pairs, proto_enum};
use crate::{Error, ErrorKind, Mlflow, Result};

const VERSIONS_TAG: &str = "mlflow.modelVersions";

proto_enum! {
    ModelStatus {
        Unspecified = 0 "LOGGED_MODEL_STATUS_UNSPECIFIED",
        Pending = 1 "LOGGED_MODEL_PENDING",
        Ready = 2 "LOGGED_MODEL_READY",
        Failed = 3 "LOGGED_MODEL_UPLOAD_FAILED",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LoggedModel {
    pub(crate) id: String,
    pub(crate) experiment: u64,
    pub(crate) name: String,
    pub(crate) model_type: Option<String>,
    pub(crate) source_run_id: Option<String>,
    /// The run that made it, or one that is only there to hold and seal its files.
    pub(crate) files_in: RunId,
    pub(crate) status: ModelStatus,
    pub(crate) created_at: i64,
    pub(crate) updated_at: i64,
    pub(crate) is_deleted: bool,
    pub(crate) params: Labels,
    pub(crate) tags: Labels,
}

#[derive(Serialize)]
struct Info {
    model_id: String,
    experiment_id: String,
    name: String,
    creation_timestamp_ms: i64,
    last_updated_timestamp_ms: i64,
    artifact_uri: String,
    status: ModelStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    model_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source_run_id: Option<String>,
    tags: Vec<Pair>,
}

#[derive(Serialize)]
struct Data {
    params: Vec<Pair>,
    metrics: Vec<Metric>,
}

#[derive(Serialize)]
struct Message {
    info: Info,
    data: Data,
}

impl Message {
    fn of(model: LoggedModel, metrics: Vec<Metric>) -> Self {
        let info = Info {
            artifact_uri: root_of_model(model.experiment, &model.id),
            model_id: model.id,
            experiment_id: model.experiment.to_string(),
            name: model.name,
            creation_timestamp_ms: model.created_at,
            last_updated_timestamp_ms: model.updated_at,
            status: model.status,
            model_type: model.model_type,
            source_run_id: model.source_run_id,
            tags: pairs(model.tags),
        };
        Self { info, data: Data { params: pairs(model.params), metrics } }
    }
}

#[derive(Serialize)]
pub(crate) struct One {
    model: Message,
}

#[derive(Deserialize)]
pub(crate) struct Create {
    experiment_id: String,
    name: Option<String>,
    model_type: Option<String>,
    source_run_id: Option<String>,
    #[serde(default)]
    params: Vec<Pair>,
    #[serde(default)]
    tags: Vec<Pair>,
}

#[derive(Deserialize)]
pub(crate) struct ById {
    model_id: String,
    #[serde(default)]
    allow_deleted: bool,
}

#[derive(Deserialize)]
pub(crate) struct Finalize {
    model_id: String,
    status: ModelStatus,
}

#[derive(Deserialize)]
pub(crate) struct Add {
    model_id: String,
    #[serde(default, alias = "params", alias = "tags")]
    pairs: Vec<Pair>,
}

#[derive(Deserialize)]
pub(crate) struct RemoveTag {
    model_id: String,
    tag_key: String,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Registration {
    name: String,
    version: u64,
}

fn no_model(id: &str) -> Error {
    Error::not_found(format!("no logged model has the id {id:?}"))
}

impl Mlflow {
    pub(crate) fn model_key(&self, id: &str) -> Key {
        self.table(Table::LoggedModel).with(id)
    }

    pub(crate) async fn logged_model(&self, id: &str, allow_deleted: bool) -> Result<LoggedModel> {
        let model = self.try_logged_model(id).await?;
        model.filter(|model| allow_deleted || !model.is_deleted).ok_or_else(|| no_model(id))
    }

    pub(crate) async fn try_logged_model(&self, id: &str) -> Result<Option<LoggedModel>> {
        Ok(self.db.get(&self.model_key(id)).await?)
    }

    /// The run that is only there for the files of the model `id`.
    pub(crate) async fn begin_holder(&self, id: &str, name: &str, project: &str) -> Result<Run> {
        let holder = Manifest::named(name).with("project", project).with_tag(MODEL_HOLDER, id);
        Ok(self
            .tracker
            .create_started(NewRun::new(holder).with_id(id.parse()?), Start::new())
            .await?)
    }

    async fn model_metrics(&self, id: &str) -> Result<Vec<Metric>> {
        let rows = self.db.scan(Range::prefix(self.table(Table::ModelMetric).with(id)));
        let mut metrics: Vec<Metric> = rows.records().await?;
        metrics.sort_by(|a, b| a.key.cmp(&b.key).then(a.recency(b)));
        Ok(metrics)
    }

    async fn shown(&self, model: LoggedModel) -> Result<One> {
        let metrics = self.model_metrics(&model.id).await?;
        Ok(One { model: Message::of(model, metrics) })
    }

    async fn change_model(
        &self,
        id: &str,
        change: impl Fn(&mut LoggedModel) -> Result<()> + Sync,
    ) -> Result<LoggedModel> {
        let (key, change) = (&self.model_key(id), &change);
        let save = |txn: Txn| async move {
            let mut model = txn.get(key).await?.ok_or_else(|| no_model(id))?;
            change(&mut model)?;
            txn.put(key, &model)?;
            Ok(model)
        };
        self.db.transact(key, save).await
    }

    pub(crate) async fn create_logged_model(&self, call: Create) -> Result<One> {
        let experiment = self.experiment(&call.experiment_id).await?;
        experiment.require_active()?;
        let id = format!("m-{}", self.db.unique_id());
        let name = call.name.unwrap_or_else(|| format!("{id:.10}"));
        if name.is_empty() || name.contains(['/', ':', '.', '%', '"', '\'']) {
            return Err(Error::invalid(
                "a model's name is not empty, and has none of / : . % \" '",
            ));
        }
        let (params, tags) = (unchecked(call.params), unchecked(call.tags));
        let source_run_id = given(call.source_run_id);
        let source = match &source_run_id {
            Some(run) => self.run(run).await.map(Some).or_else(|error| match error.kind() {
                ErrorKind::NotFound => Ok(None),
                _ => Err(error),
            })?,
            None => None,
        };
        let files_in = if let Some(run) = source.filter(|run| !run.is_deleted()) {
            run.id().clone()
        } else {
            self.begin_holder(&id, &name, &experiment.name).await?.id().clone()
        };
        let model = LoggedModel {
            id,
            experiment: experiment.id,
            name,
            model_type: given(call.model_type),
            source_run_id,
            files_in,
            status: ModelStatus::Pending,
            created_at: self.now(),
            updated_at: self.now(),
            is_deleted: false,
            params,
            tags,
        };
        let model = self.db.get_or_insert(&self.model_key(&model.id), &model).await?;
        Ok(One { model: Message::of(model, Vec::new()) })
    }

    pub(crate) async fn get_logged_model(&self, call: ById) -> Result<One> {
        self.shown(self.logged_model(&call.model_id, call.allow_deleted).await?).await
    }

    pub(crate) async fn finalize_logged_model(&self, call: Finalize) -> Result<One> {
        let finalize = |model: &mut LoggedModel| {
            (model.status, model.updated_at) = (call.status, self.now());
            Ok(())
        };
        let model = self.change_model(&call.model_id, finalize).await?;
        if model.files_in.as_str() == model.id
            && matches!(call.status, ModelStatus::Ready | ModelStatus::Failed)
        {
            let holder = self.tracker.info(&model.files_in).await?;
            if holder.standing().seal().is_none() {
                self.tracker.run(&holder).end(end_of(call.status == ModelStatus::Ready)).await?;
            }
        }
        self.shown(model).await
    }

    pub(crate) async fn delete_logged_model(&self, call: ById) -> Result<Nothing> {
        let delete = |model: &mut LoggedModel| {
            (model.is_deleted, model.updated_at) = (true, self.now());
            Ok(())
        };
        self.change_model(&call.model_id, delete).await.map(|_| Nothing {})
    }

    pub(crate) async fn log_model_params(&self, call: Add) -> Result<Nothing> {
        let params = unchecked(call.pairs);
        let add = |model: &mut LoggedModel| {
            for (key, value) in &params {
                if model.params.entry(key.clone()).or_insert_with(|| value.clone()) != value {
                    return Err(Error::invalid(format!("the model has another value of {key:?}")));
                }
            }
            Ok(())
        };
        self.change_model(&call.model_id, add).await.map(|_| Nothing {})
    }

    pub(crate) async fn set_model_tags(&self, call: Add) -> Result<One> {
        let tags = unchecked(call.pairs);
        let set = |model: &mut LoggedModel| {
            model.tags.extend(tags.clone());
            Ok(())
        };
        self.shown(self.change_model(&call.model_id, set).await?).await
    }

    pub(crate) async fn delete_model_tag(&self, call: RemoveTag) -> Result<Nothing> {
        let remove = |model: &mut LoggedModel| remove_tag(&mut model.tags, &call.tag_key);
        self.change_model(&call.model_id, remove).await.map(|_| Nothing {})
    }

    /// Notes on a logged model that it has become a version, where MLflow's client looks for that.
    pub(crate) async fn note_version(&self, id: &str, name: &str, version: u64) -> Result<()> {
        let note = |model: &mut LoggedModel| {
            let earlier =
                model.tags.get(VERSIONS_TAG).and_then(|all| serde_json::from_str(all).ok());
            let mut all: Vec<Registration> = earlier.unwrap_or_default();
            all.push(Registration { name: name.into(), version });
            model
                .tags
                .insert(VERSIONS_TAG.into(), serde_json::to_string(&all).map_err(Error::invalid)?);
            Ok(())
        };
        self.change_model(id, note).await.map(drop)
    }

    /// Files those of a run's `metrics` that name a model under that model too.
    pub(crate) async fn link_metrics(&self, run: &RunId, metrics: Vec<Metric>) -> Result<()> {
        let mut rows = Vec::new();
        for mut metric in metrics {
            let Some(model) = metric.model_id.clone().filter(|id| !id.is_empty()) else { continue };
            (metric.run_id, metric.value) = (Some(run.to_string()), Double::shown(metric.value.0));
            let key =
                self.table(Table::ModelMetric).with(model.as_str()).with(&Digest::of(&metric)?);
            rows.push((key, metric));
        }
        let rows = &rows;
        let put = |txn: Txn| async move { rows.iter().try_for_each(|(key, it)| txn.put(key, it)) };
        if !rows.is_empty() {
            self.db.transact(&self.table(Table::ModelMetric), put).await?;
        }
        Ok(())
    }
}

/// MLflow holds a logged model's keys and values to none of the rules for a run's.
fn unchecked(pairs: impl IntoIterator<Item = Pair>) -> Labels {
    pairs.into_iter().map(|pair| (pair.key, pair.value)).collect()
}
