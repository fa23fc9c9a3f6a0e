//! What one of our runs is in MLflow's words.

use std::borrow::Cow;

use runtally_canon::{Map, Value};
use runtally_query::flatten;
use runtally_store::Timestamp;
use runtally_track::{End, RunInfo, Status};
use serde::Serialize;

use super::lineage::{self, Inputs, Outputs};
use crate::artifacts::root_of_run;
use crate::wire::{Labels, Metric, Pair, lifecycle_stage, pairs, proto_enum};

pub(super) const NAME_TAG: &str = "mlflow.runName";
pub(super) const NOTE_TAG: &str = "mlflow.note.content";
/// Where a status is kept that ours do not have. An import sets it too.
pub(super) const STATUS_TAG: &str = "mlflow.status";
pub(super) const USER_TAG: &str = "mlflow.user";
/// The manifest's key for MLflow's `user_id`.
pub(super) const USER: &str = "user";
/// The tag of a run that only holds the files of a model which was logged outside any run.
pub(crate) const MODEL_HOLDER: &str = "mlflow.loggedModel";
const REASON: &str = "reason";
const KILLED: &str = "killed";

proto_enum! {
    RunStatus {
        Running = 1 "RUNNING",
        Scheduled = 2 "SCHEDULED",
        Finished = 3 "FINISHED",
        Failed = 4 "FAILED",
        Killed = 5 "KILLED",
    }
}

impl RunStatus {
    pub(super) fn of(run: &RunInfo) -> Self {
        let segment = run.standing();
        let is_tagged =
            |status: Self| run.tag(STATUS_TAG).and_then(Value::as_str) == Some(status.into());
        let reason = segment.end_metadata().and_then(|end| end.get(REASON)?.as_str());
        let is_as_imported = run.segments().skip(1).all(runtally_track::Segment::is_addendum);
        match segment.status() {
            Status::Success => Self::Finished,
            Status::Failed if reason == Some(KILLED) => Self::Killed,
            Status::Failed if is_as_imported && is_tagged(Self::Killed) => Self::Killed,
            Status::Failed => Self::Failed,
            Status::Active if !is_tagged(Self::Scheduled) => Self::Running,
            _ => Self::Scheduled,
        }
    }

    /// The end that it stands for, if it is one.
    pub(super) fn end(self) -> Option<End> {
        match self {
            Self::Running | Self::Scheduled => None,
            Self::Finished | Self::Failed => Some(end_of(self == Self::Finished)),
            Self::Killed => {
                Some(End::failed().with_metadata(Map::from([(REASON.into(), KILLED.into())])))
            }
        }
    }
}

pub(crate) fn end_of(is_success: bool) -> End {
    if is_success { End::success() } else { End::failed() }
}

/// As in MLflow, it stays while the run is resumed, and when something is added late.
pub(super) fn end_time(run: &RunInfo) -> Option<i64> {
    let mut own = run.segments().rev().filter(|segment| !segment.is_addendum());
    own.find_map(runtally_track::Segment::ended_at).map(Timestamp::as_millis)
}

/// Whether MLflow's client began it, here or in a store that was imported.
pub(super) fn is_mlflows(run: &RunInfo) -> bool {
    let id = run.id().as_str();
    let has_such_an_id = id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_a_job = run.manifest().as_map().contains_key("command");
    (has_such_an_id && !is_a_job) || run.tag(runtally_track::MLFLOW_ID_TAG).is_some()
}

pub(super) fn user(run: &RunInfo) -> &str {
    let stated = run.manifest().as_map().get(USER).or_else(|| run.tag(USER_TAG));
    stated.and_then(Value::as_str).or(run.author()).unwrap_or_default()
}

pub(super) fn text(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::from)
}

pub(super) fn tag<'a>(run: &'a RunInfo, key: &str) -> Option<Cow<'a, str>> {
    let own = match key {
        NAME_TAG => run.name(),
        NOTE_TAG => run.note(),
        _ => None,
    };
    own.map(Cow::from).or_else(|| run.tag(key).filter(|it| !lineage::is_link(key, it)).map(text))
}

fn texts(map: &Map) -> Labels {
    let is_flat = map.values().all(|value| value.as_map().is_none());
    let flat = if is_flat { Cow::Borrowed(map) } else { Cow::Owned(flatten(map)) };
    let shown = flat.iter().filter(|(key, value)| !lineage::is_link(key, value));
    shown.map(|(key, value)| (key.clone(), text(value).into())).collect()
}

#[derive(Serialize)]
pub(super) struct Info {
    run_id: String,
    run_uuid: String,
    run_name: String,
    experiment_id: String,
    user_id: String,
    status: RunStatus,
    start_time: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    end_time: Option<i64>,
    artifact_uri: String,
    lifecycle_stage: &'static str,
}

impl Info {
    pub(super) fn of(run: &RunInfo, experiment: u64) -> Self {
        Self {
            run_id: run.id().to_string(),
            run_uuid: run.id().to_string(),
            run_name: run.label().into(),
            experiment_id: experiment.to_string(),
            user_id: user(run).into(),
            status: RunStatus::of(run),
            start_time: run.created_at().as_millis(),
            end_time: end_time(run),
            artifact_uri: root_of_run(experiment, run.id()),
            lifecycle_stage: lifecycle_stage(run.is_deleted()),
        }
    }
}

#[derive(Serialize)]
struct Data {
    metrics: Vec<Metric>,
    params: Vec<Pair>,
    tags: Vec<Pair>,
}

#[derive(Serialize)]
pub(super) struct Message {
    info: Info,
    data: Data,
    inputs: Inputs,
    outputs: Outputs,
}

impl Message {
    pub(super) fn of(run: &RunInfo, experiment: u64, metrics: Vec<Metric>, inputs: Inputs) -> Self {
        let mut tags = texts(run.tags());
        let own = [(NAME_TAG, Some(run.label())), (NOTE_TAG, run.note())];
        tags.extend(own.into_iter().filter_map(|(key, text)| Some((key.into(), text?.into()))));
        let data = Data { metrics, params: pairs(texts(run.params())), tags: pairs(tags) };
        Self { info: Info::of(run, experiment), data, inputs, outputs: Outputs::of(run) }
    }
}
