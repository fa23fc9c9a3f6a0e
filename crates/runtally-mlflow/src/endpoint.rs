//! The calls that are served, and how their messages are read and written.

use std::pin::Pin;

use runtally_redact::Redactor;
use runtally_store::{boxed, compute};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Mlflow, Result};

/// Reading so many bytes of JSON is about as much work as handling one number.
const BYTES_AN_ITEM: usize = 64;

type Answer<'a> = Pin<Box<dyn Future<Output = Result<Vec<u8>>> + Send + 'a>>;

/// One of MLflow's calls.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Endpoint {
    /// Its HTTP method.
    pub method: &'static str,
    /// Its path under `/api/2.0/`, where `{name}` stands for one part.
    pub path: &'static str,
    /// Whether it changes anything.
    pub writes: bool,
    answer: for<'a> fn(&'a Mlflow, Call) -> Answer<'a>,
}

/// What came with a call: its fields as JSON or as a query, and those in its path.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Call {
    body: Vec<u8>,
    query: String,
    in_path: Vec<(String, String)>,
}

impl Call {
    /// A call without fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets its JSON.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Sets its query, as it is encoded.
    pub fn query(self, query: impl Into<String>) -> Self {
        Self { query: query.into(), ..self }
    }

    /// Adds a field that its path gives.
    pub fn in_path(mut self, name: &str, value: &str) -> Self {
        self.in_path.push((name.into(), value.into()));
        self
    }

    fn parse<T: DeserializeOwned>(self) -> Result<T> {
        let malformed = |why: &dyn std::fmt::Display| {
            Error::invalid(format!("the request is not valid: {why}"))
        };
        if self.body.trim_ascii().is_empty() {
            let in_path =
                serde_html_form::to_string(&self.in_path).map_err(|why| malformed(&why))?;
            let query = format!("{}&{in_path}", self.query);
            return serde_html_form::from_str(&query).map_err(|why| malformed(&why));
        }
        let from_json = || {
            if self.in_path.is_empty() {
                return serde_json::from_slice(&self.body);
            }
            let mut fields: serde_json::Map<_, _> = serde_json::from_slice(&self.body)?;
            fields.extend(self.in_path.into_iter().map(|(name, value)| (name, value.into())));
            serde_json::from_value(fields.into())
        };
        from_json().map_err(|why| malformed(&why))
    }

    /// Runs are not all that MLflow's client describes: models, datasets and experiments have
    /// parameters, tags and sources too.
    fn without_secrets(mut self, redactor: &Redactor) -> Result<Self> {
        if let Ok(mut fields) = serde_json::from_slice(&self.body)
            && hide_secrets("", &mut fields, redactor)
        {
            self.body = json(&fields)?;
        }
        Ok(self)
    }

    async fn read<T: DeserializeOwned + Send + 'static>(self) -> Result<T> {
        compute(self.body.len() / BYTES_AN_ITEM, || self.parse()).await?
    }
}

fn hide_secrets(field: &str, value: &mut serde_json::Value, redactor: &Redactor) -> bool {
    use serde_json::Value::{Array, Object, String};
    match value {
        String(text) => redactor.hide_in_text(field, text),
        Array(items) => {
            items.iter_mut().fold(false, |any, it| hide_secrets(field, it, redactor) | any)
        }
        Object(fields) => match (fields.get("key").cloned(), fields.get_mut("value")) {
            (Some(String(key)), Some(String(text))) => redactor.hide_in_setting(&key, text),
            _ => fields
                .iter_mut()
                .fold(false, |any, (field, it)| hide_secrets(field, it, redactor) | any),
        },
        _ => false,
    }
}

fn json(response: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(response).map_err(Error::invalid)
}

macro_rules! endpoints {
    (@reads) => { false };
    (@writes) => { true };
    (@logs) => { true };
    (@take writes $mlflow:ident $call:ident) => { $call.without_secrets($mlflow.tracker.redactor())? };
    // Mostly numbers, which are not worth a second reading. The tracker hides what is not.
    (@take logs $mlflow:ident $call:ident) => { $call };
    (@take reads $mlflow:ident $call:ident) => { $call };
    ($($method:ident $path:literal $access:ident $answer:ident;)+) => {
        &[$(Endpoint {
            method: stringify!($method),
            path: $path,
            writes: endpoints!(@$access),
            answer: |mlflow, call| {
                Box::pin(async { json(&mlflow.$answer(endpoints!(@take $access mlflow call).read().await?).await?) })
            },
        }),+]
    };
}

/// A `const` would be compiled again in each crate that reads it.
static ALL: &[Endpoint] = endpoints! {
    POST "mlflow/experiments/create" writes create_experiment;
    GET "mlflow/experiments/get" reads get_experiment;
    GET "mlflow/experiments/get-by-name" reads get_experiment_by_name;
    GET "mlflow/experiments/search" reads search_experiments;
    POST "mlflow/experiments/search" reads search_experiments;
    POST "mlflow/experiments/update" writes rename_experiment;
    POST "mlflow/experiments/delete" writes delete_experiment;
    POST "mlflow/experiments/restore" writes restore_experiment;
    POST "mlflow/experiments/set-experiment-tag" writes set_experiment_tag;
    POST "mlflow/experiments/delete-experiment-tag" writes delete_experiment_tag;

    POST "mlflow/runs/create" writes create_run;
    GET "mlflow/runs/get" reads get_run;
    POST "mlflow/runs/search" reads search_runs;
    POST "mlflow/runs/update" writes update_run;
    POST "mlflow/runs/delete" writes delete_run;
    POST "mlflow/runs/restore" writes restore_run;
    POST "mlflow/runs/log-metric" logs log_metric;
    POST "mlflow/runs/log-parameter" writes log_param;
    POST "mlflow/runs/log-batch" logs log_batch;
    POST "mlflow/runs/set-tag" writes set_tag;
    POST "mlflow/runs/delete-tag" writes delete_tag;
    POST "mlflow/runs/log-inputs" writes log_inputs;
    POST "mlflow/runs/outputs" writes log_outputs;
    POST "mlflow/runs/log-model" writes log_model;
    GET "mlflow/metrics/get-history" reads get_metric_history;

    GET "mlflow/artifacts/list" reads list_artifacts;
    GET "mlflow-artifacts/artifacts" reads list_folder;

    POST "mlflow/logged-models" writes create_logged_model;
    POST "mlflow/logged-models/search" reads search_logged_models;
    GET "mlflow/logged-models/{model_id}" reads get_logged_model;
    PATCH "mlflow/logged-models/{model_id}" writes finalize_logged_model;
    DELETE "mlflow/logged-models/{model_id}" writes delete_logged_model;
    POST "mlflow/logged-models/{model_id}/params" writes log_model_params;
    PATCH "mlflow/logged-models/{model_id}/tags" writes set_model_tags;
    DELETE "mlflow/logged-models/{model_id}/tags/{tag_key}" writes delete_model_tag;
    GET "mlflow/logged-models/{model_id}/artifacts/directories" reads list_model_artifacts;

    POST "mlflow/registered-models/create" writes create_registered_model;
    GET "mlflow/registered-models/get" reads get_registered_model;
    GET "mlflow/registered-models/search" reads search_registered_models;
    POST "mlflow/registered-models/rename" writes rename_registered_model;
    PATCH "mlflow/registered-models/update" writes update_registered_model;
    DELETE "mlflow/registered-models/delete" writes delete_registered_model;
    GET "mlflow/registered-models/get-latest-versions" reads get_latest_versions;
    POST "mlflow/registered-models/get-latest-versions" reads get_latest_versions;
    POST "mlflow/registered-models/set-tag" writes set_registered_model_tag;
    DELETE "mlflow/registered-models/delete-tag" writes delete_registered_model_tag;
    GET "mlflow/registered-models/alias" reads get_version_by_alias;
    POST "mlflow/registered-models/alias" writes set_alias;
    DELETE "mlflow/registered-models/alias" writes delete_alias;

    POST "mlflow/model-versions/create" writes create_version;
    GET "mlflow/model-versions/get" reads get_version;
    GET "mlflow/model-versions/search" reads search_versions;
    GET "mlflow/model-versions/get-download-uri" reads get_download_uri;
    PATCH "mlflow/model-versions/update" writes update_version;
    POST "mlflow/model-versions/transition-stage" writes transition_stage;
    DELETE "mlflow/model-versions/delete" writes delete_version;
    POST "mlflow/model-versions/set-tag" writes set_version_tag;
    DELETE "mlflow/model-versions/delete-tag" writes delete_version_tag;
};

impl Endpoint {
    /// Every call that is served, but for the content of artifacts; see [`Mlflow::locate`].
    pub fn all() -> &'static [Self] {
        ALL
    }

    /// The call with this method and [path](Self::path).
    pub fn find(method: &str, path: &str) -> Option<&'static Self> {
        ALL.iter().find(|endpoint| (endpoint.method, endpoint.path) == (method, path))
    }
}

impl Mlflow {
    /// Makes a call, and returns its response as JSON. A write is durable when this returns.
    #[boxed]
    pub async fn answer(&self, endpoint: &Endpoint, call: Call) -> Result<Vec<u8>> {
        (endpoint.answer)(self, call).await
    }
}
