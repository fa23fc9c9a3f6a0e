//! A run's artifacts as a tree of folders. A path only ever selects names.

use std::borrow::Cow;
use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;
use runtally_store::boxed;
use runtally_track::{Artifact, ArtifactFilter, Run, RunId, RunInfo};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncRead;

use crate::names::{at_most, is_plain_path};
use crate::run::RunRef;
use crate::{Error, Mlflow, Result};

pub(crate) const SCHEME: &str = "mlflow-artifacts:/";
/// The folder of a run that has the files of its logged models.
pub(crate) const MODELS: &str = ".models";
const MAX_PATH_CHARS: usize = 4096;

pub(crate) fn root_of(experiment: u64) -> String {
    format!("{SCHEME}{experiment}")
}

pub(crate) fn root_of_run(experiment: u64, run: &RunId) -> String {
    format!("{SCHEME}{experiment}/{run}/artifacts")
}

pub(crate) fn root_of_model(experiment: u64, model: &str) -> String {
    format!("{SCHEME}{experiment}/models/{model}/artifacts")
}

/// What a path under `/api/2.0/mlflow-artifacts/artifacts/` stands for: a run, and a name in it.
#[derive(Debug, Clone)]
pub struct Location {
    pub(crate) info: RunInfo,
    run: Run,
    name: String,
}

#[derive(Serialize)]
struct FileInfo {
    path: String,
    is_dir: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    file_size: Option<u64>,
}

#[derive(Serialize)]
pub(crate) struct Listing {
    #[serde(skip_serializing_if = "Option::is_none")]
    root_uri: Option<String>,
    files: Vec<FileInfo>,
}

#[derive(Deserialize)]
pub(crate) struct InRun {
    #[serde(flatten)]
    run: RunRef,
    #[serde(default)]
    path: String,
}

#[derive(Deserialize)]
pub(crate) struct InModel {
    model_id: String,
    #[serde(default)]
    artifact_directory_path: String,
}

#[derive(Deserialize)]
pub(crate) struct InFolder {
    path: String,
}

/// As the client does it: until nothing changes, but at most ten times.
fn decoded(name: &str) -> String {
    let decode = |name: String, _| percent_decode_str(&name).decode_utf8_lossy().into();
    (0..10).fold(name.into(), decode)
}

impl Location {
    /// The run.
    pub fn run(&self) -> &Run {
        &self.run
    }

    /// The artifact that was written last under this name.
    #[boxed]
    pub async fn artifact(&self) -> Result<Artifact> {
        let missing = || Error::not_found(format!("the run has no artifact {:?}", self.name));
        let mut files = self.run.files().await?;
        files.remove(&*self.spelled_as_in(&files)).ok_or_else(missing)
    }

    /// The client decodes each `%` in a name that was listed, and sends that of any other as it is.
    /// So a file or a folder that `files` lack is the one that reads the same to it.
    fn spelled_as_in(&self, files: &BTreeMap<String, Artifact>) -> Cow<'_, str> {
        let own = self.name.trim_end_matches('/');
        let start =
            |name: &str| name.split('/').take(own.split('/').count()).collect::<Vec<_>>().join("/");
        if own.is_empty()
            || files.contains_key(own)
            || files.keys().any(|name| self.below(name).is_some())
        {
            return (&self.name).into();
        }
        let (wanted, mut starts) = (decoded(own), files.keys().map(|name| start(name)));
        starts.find(|it| decoded(it) == wanted).map_or((&self.name).into(), Cow::Owned)
    }

    /// Stores `content` under this name, also if the run has ended.
    pub async fn put(&self, content: impl AsyncRead + Unpin) -> Result<Artifact> {
        if self.name.is_empty() || self.name.contains(char::is_control) {
            return Err(Error::invalid("an artifact has a name, without control characters"));
        }
        at_most(MAX_PATH_CHARS, &self.name, "an artifact's name")?;
        Ok(self.run.tracker().add_revision(&self.info, &self.name, content).await?)
    }

    /// Tombstones every artifact with this name, or in this folder.
    #[boxed]
    pub async fn delete(&self) -> Result<()> {
        for artifact in self.run.artifacts(&ArtifactFilter::all().active_only()).await? {
            if artifact.name().is_some_and(|name| name == self.name || self.below(name).is_some()) {
                self.run.tombstone(artifact.id, "deleted through MLflow's API").await?;
            }
        }
        Ok(())
    }

    /// The rest of `name`, if it is in this folder. The root does not have the models' folder.
    fn below<'a>(&self, name: &'a str) -> Option<&'a str> {
        match self.name.trim_end_matches('/') {
            "" => Some(name).filter(|name| name.split('/').next() != Some(MODELS)),
            folder => name.strip_prefix(folder)?.strip_prefix('/'),
        }
    }

    /// The files in this folder and those below it, or this file, by their paths from here.
    pub(crate) async fn files(&self) -> Result<BTreeMap<String, Artifact>> {
        let files = self.run.files().await?;
        let here = Self { name: self.spelled_as_in(&files).into(), ..self.clone() };
        let relative = |(name, artifact): (String, _)| {
            let own = (name == here.name).then_some("");
            Some((here.below(&name).or(own)?.to_owned(), artifact))
        };
        Ok(files.into_iter().filter_map(relative).collect())
    }

    /// What is directly in this folder, each after `prefix`. A client makes files of these names, so
    /// those that would lead it out of its own folder are left out.
    async fn list(&self, prefix: &str) -> Result<Vec<FileInfo>> {
        let mut entries = BTreeMap::new();
        for (path, artifact) in self.files().await? {
            if is_plain_path(&path.replace('\\', "/")) {
                match path.split_once('/') {
                    Some((folder, _)) => entries.insert(folder.to_owned(), None),
                    None => entries.insert(path, Some(artifact.size)),
                };
            }
        }
        let prefix = prefix.trim_end_matches('/');
        let info = |(name, file_size): (String, Option<u64>)| {
            let path = if prefix.is_empty() { name } else { format!("{prefix}/{name}") };
            FileInfo { path, is_dir: file_size.is_none(), file_size }
        };
        Ok(entries.into_iter().map(info).collect())
    }
}

impl Mlflow {
    /// What `path` stands for, which starts as a run's or a logged model's `artifact_uri` ends.
    #[boxed]
    pub async fn locate(&self, path: &str) -> Result<Location> {
        let root = |path| {
            let (_experiment, rest) = str::split_once(path, '/')?;
            let (owner, rest) = rest.split_once("/artifacts")?;
            Some((owner, if rest.is_empty() { rest } else { rest.strip_prefix('/')? }))
        };
        let nowhere = || Error::not_found("the path is not under a run's or a model's artifacts");
        let (owner, name) = root(path).ok_or_else(nowhere)?;
        match owner.strip_prefix("models/") {
            Some(model) => self.in_model(model, name).await,
            None => Ok(self.in_run(self.run(owner).await?, name)),
        }
    }

    pub(crate) fn in_run(&self, info: RunInfo, name: &str) -> Location {
        let name = name.split('/').filter(|part| *part != ".").collect::<Vec<_>>().join("/");
        Location { run: self.tracker.run(&info), info, name }
    }

    async fn in_model(&self, id: &str, name: &str) -> Result<Location> {
        let run = self.tracker.info(&self.logged_model(id, true).await?.files_in).await?;
        Ok(self.in_run(run, &format!("{MODELS}/{id}/{name}")))
    }

    pub(crate) async fn list_artifacts(&self, call: InRun) -> Result<Listing> {
        let run = self.referred(call.run).await?;
        let root_uri = Some(root_of_run(self.experiment_id_of(run.project()).await?, run.id()));
        Ok(Listing { root_uri, files: self.in_run(run, &call.path).list(&call.path).await? })
    }

    pub(crate) async fn list_model_artifacts(&self, call: InModel) -> Result<Listing> {
        let (id, path) = (&call.model_id, &call.artifact_directory_path);
        let root_uri = Some(root_of_model(self.logged_model(id, false).await?.experiment, id));
        Ok(Listing { root_uri, files: self.in_model(id, path).await?.list(path).await? })
    }

    pub(crate) async fn list_folder(&self, call: InFolder) -> Result<Listing> {
        Ok(Listing { root_uri: None, files: self.locate(&call.path).await?.list("").await? })
    }
}
