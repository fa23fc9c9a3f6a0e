//! MLflow's two stores.
//!
//! Either store holds many runs and keeps growing, so a run is known by its own content, and that
//! is what is kept as its source. Importing a store again then adds only what is new.

mod database;
mod folder;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use runtally_canon::{Digest, Value};
use runtally_store::Timestamp;
use runtally_text::Json;
use runtally_track::{MLFLOW_ID_TAG, Manifest, Point};
use serde::Serialize;

pub(crate) use self::database::{is_database, read as read_database};
pub(crate) use self::folder::{is_run_folder, read as read_folder};
use crate::closing::{Attachment, MLFLOW_SOURCE, Outcome};
use crate::record::Step;
use crate::sink::{RunRef, Sink};
use crate::source::SourceFile;
use crate::{Error, Result};

pub(crate) const NOTE: &str = "mlflow.note.content";
const RUN_NAME: &str = "mlflow.runName";
const MAX_FOLDER_DEPTH: usize = 64;

/// A run as MLflow has it. Times are milliseconds.
#[derive(Debug, Default, Serialize)]
struct MlflowRun {
    run_id: String,
    name: Option<String>,
    experiment: Option<String>,
    status: String,
    start_time: Option<i64>,
    end_time: Option<i64>,
    params: BTreeMap<String, String>,
    tags: BTreeMap<String, String>,
    metrics: BTreeMap<String, Vec<Measurement>>,
    #[serde(skip)]
    is_deleted: bool,
    #[serde(skip)]
    artifacts: Option<PathBuf>,
}

/// The time, the value and the step.
#[derive(Debug, Serialize)]
struct Measurement(i64, #[serde(serialize_with = "float")] f64, i64);

#[expect(clippy::trivially_copy_pass_by_ref, reason = "serde passes fields by reference")]
fn float<S: serde::Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    Value::Float(*value).serialize(serializer)
}

impl MlflowRun {
    fn import(self, several: bool, sink: &mut Sink) -> Result<()> {
        let mut attachments = vec![Attachment::Bytes(
            MLFLOW_SOURCE.into(),
            serde_json::to_vec(&self).map_err(Error::malformed)?,
        )];
        if let Some(folder) = &self.artifacts {
            for (name, path) in files_under(folder)? {
                attachments
                    .push(Attachment::File(SourceFile { name, ..SourceFile::snapshot(&path)? }));
            }
        }
        let content: Vec<_> = attachments.iter().map(Attachment::identity).collect();
        let content = Digest::of(&content).map_err(Error::malformed)?;
        let run = sink.begin(self.own_name(), several, self.manifest(), Some(content))?;
        if self.hide_secrets(run, sink) {
            attachments.remove(0);
            sink.notes.add(format!("{MLFLOW_SOURCE} would hold a secret, so it was not kept"));
        }

        for time in [self.start_time, self.end_time]
            .into_iter()
            .flatten()
            .filter_map(Timestamp::from_millis)
        {
            sink.saw_time(run, time);
        }
        for (name, measurements) in &self.metrics {
            let mut has_step_0 = false;
            for &Measurement(millis, value, step) in measurements {
                let time = Timestamp::from_millis(millis).filter(|_| millis > 0);
                // MLflow has a value that was given no step at step 0.
                let pushed = if step == 0 && std::mem::replace(&mut has_step_0, true) {
                    let point = Point::new(0, value).at(time).in_sequence();
                    sink.series(run, name).and_then(|series| sink.push(series, point))
                } else {
                    sink.push_named(run, name, Step::signed(step), value, time)
                };
                pushed.or_else(|error| sink.tolerate(error))?;
            }
        }
        let outcome = match self.status.as_str() {
            "FINISHED" => Outcome::Success,
            "FAILED" | "KILLED" => Outcome::Failed,
            _ => Outcome::Running,
        };
        sink.set_outcome(run, outcome);
        sink.set_deleted(run, self.is_deleted);
        sink.finish(run, attachments)
    }

    /// Overwrites those of the manifest, which the id has been taken from. True if there are any.
    fn hide_secrets(&self, run: RunRef, sink: &mut Sink) -> bool {
        let (before, redactor) = (sink.notes.secrets(), sink.redactor.apart());
        let is_secret = |name: &str, text: &str| redactor.hide_in_setting(name, &mut text.into());
        for (name, text) in self.params.iter().filter(|(name, text)| is_secret(name, text)) {
            sink.param(run, name, &Json::Text(text.clone()));
        }
        for (name, text) in self.tags.iter().filter(|(name, text)| is_secret(name, text)) {
            sink.tag(run, name, &Json::Text(text.clone()));
        }
        sink.notes.secrets() > before
    }

    fn own_name(&self) -> &str {
        let mut names = self.name.iter().chain(self.tags.get(RUN_NAME));
        names.find(|name| !name.is_empty()).unwrap_or(&self.run_id)
    }

    fn manifest(&self) -> Manifest {
        let manifest = Manifest::default();
        let manifest =
            self.experiment.iter().fold(manifest, |manifest, name| manifest.with("project", name));
        let manifest = self
            .params
            .iter()
            .fold(manifest, |manifest, (key, value)| manifest.with_param(key, value));
        let manifest =
            self.tags.iter().fold(manifest, |manifest, (key, value)| manifest.with_tag(key, value));
        manifest.with_tag(MLFLOW_ID_TAG, &self.run_id).with_tag("mlflow.status", &self.status)
    }
}

/// MLflow's id for the run with this manifest, if that is where it came from.
pub(crate) fn run_id(manifest: &Manifest) -> Option<&Value> {
    manifest.tags().get(MLFLOW_ID_TAG)
}

/// Whether the run with this manifest is called as it is in MLflow.
pub(crate) fn has_its_own_name(manifest: &Manifest) -> bool {
    manifest.name() == manifest.tags().get(RUN_NAME).and_then(Value::as_str)
}

/// The files under `root` by their names, which have `/` between folders. Links are not followed.
pub(crate) fn files_under(root: &Path) -> Result<BTreeMap<String, PathBuf>> {
    if !root.symlink_metadata().is_ok_and(|root| root.is_dir()) {
        return Ok(BTreeMap::new());
    }
    let mut files = BTreeMap::new();
    for entry in walkdir::WalkDir::new(root).max_depth(MAX_FOLDER_DEPTH + 1) {
        let entry = entry.map_err(std::io::Error::from)?;
        if entry.file_type().is_file() && entry.file_name() != ".DS_Store" {
            files.insert(runtally_track::name_within(root, entry.path()), entry.into_path());
        }
    }
    Ok(files)
}
