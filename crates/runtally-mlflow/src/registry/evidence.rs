//! What a version is made of: which files, of which run, under which seal.
//!
//! A source is only ever compared with what this store has. It is never opened or fetched.

use std::collections::{BTreeMap, HashSet};

use runtally_canon::Digest;
use runtally_store::boxed;
use runtally_track::{ErrorKind, RunId};
use serde::{Deserialize, Serialize};

use super::{Version, VersionRef};
use crate::artifacts::{self, Location, root_of_model};
use crate::wire::Long;
use crate::{Error, Mlflow, Result};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Evidence {
    run: RunId,
    /// The segment that was the last. It is often still open, so its seal is looked up later.
    segment: RunId,
    pub(super) files: BTreeMap<String, Digest>,
    /// The pin that keeps the run whole while the version is there.
    release: String,
}

/// A version of a registered model, with what it was made of when it was registered.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ModelVersion {
    /// The model's name.
    pub name: String,
    /// Its number.
    pub version: u64,
    /// The aliases that stand for it.
    pub aliases: Vec<String>,
    /// The source that it was registered from.
    pub source: String,
    /// The run that has its files; `None` if they are not in this store.
    pub run_id: Option<RunId>,
    /// The first seal of that run that covers them all; `None` until there is one.
    pub tracking_store_hash: Option<Digest>,
    /// The SHA-256 of each file, by its path.
    pub files: BTreeMap<String, Digest>,
}

impl Mlflow {
    /// Every version of every registered model, by name and number.
    #[boxed]
    pub async fn model_versions(&self) -> Result<Vec<ModelVersion>> {
        let (mut models, mut all) = (self.all_registered().await?, Vec::new());
        models.sort_by(|a, b| a.name.cmp(&b.name));
        for model in models {
            for Version { number, source, evidence, .. } in self.versions_of(&model).await? {
                let tracking_store_hash = match &evidence {
                    Some(evidence) => self.seal_of(evidence).await?,
                    None => None,
                };
                let (run_id, files) = evidence.map(|it| (it.run, it.files)).unzip();
                let (name, aliases, files) =
                    (model.name.clone(), model.aliases_of(number), files.unwrap_or_default());
                all.push(ModelVersion {
                    name,
                    version: number,
                    aliases,
                    source,
                    run_id,
                    tracking_store_hash,
                    files,
                });
            }
        }
        Ok(all)
    }

    /// What is wrong with the chain of aliases, or with the files that versions name.
    #[boxed]
    pub async fn verify(&self) -> Result<Vec<String>> {
        let mut problems = Vec::new();
        let check = async {
            self.alias_changes().await?;
            for ModelVersion { name, version, run_id, files, .. } in self.model_versions().await? {
                let Some(run) = run_id else { continue };
                let kept = match self.tracker.try_info(&run).await? {
                    Some(run) => self.tracker.digests(&run).await?,
                    None => HashSet::new(),
                };
                let lost = files.iter().filter(|(_, digest)| !kept.contains(digest));
                problems.extend(lost.map(|(path, _)| {
                    format!("version {version} of the model {name:?} names {path:?}, which run {run} lacks")
                }));
            }
            Ok::<_, Error>(())
        };
        match check.await {
            Err(error) if error.is_corrupt() => problems.push(error.to_string()),
            checked => checked?,
        }
        Ok(problems)
    }

    async fn seal_of(&self, evidence: &Evidence) -> Result<Option<Digest>> {
        let run = self.tracker.try_info(&evidence.run).await?;
        let segment = run
            .iter()
            .flat_map(runtally_track::RunInfo::segments)
            .find(|it| *it.id() == evidence.segment);
        Ok(segment.and_then(|segment| Some(segment.seal()?.tracking_store_hash)))
    }

    /// Finds the files that the source of `version` names, records them, and pins their run.
    pub(super) async fn trace_source(&self, version: &mut Version) -> Result<()> {
        let Some(location) = self.follow_source(version).await? else { return Ok(()) };
        let files =
            location.files().await?.into_iter().map(|(path, it)| (path, it.digest)).collect();
        // Read after the files, so that this segment is not before any of them.
        let run = location.run().info().await?;
        let segment = run.segments().last().map_or(run.id(), |last| last.id()).clone();
        let release = format!("model version {:.12}", self.db.unique_id().to_string());
        location.run().pin(&release).await?;
        version.evidence = Some(Evidence { run: run.id().clone(), segment, files, release });
        Ok(())
    }

    /// The result is `None` for a source outside this store.
    async fn follow_source(&self, version: &mut Version) -> Result<Option<Location>> {
        let refuse =
            |why| Err(Error::invalid(format!("{:?} is no model's source: {why}", version.source)));
        let scheme = version.source.split_once(':').map(|(scheme, _)| scheme.to_lowercase());
        if scheme.is_none_or(|it| {
            it.len() < 2
                || it == "file"
                || !it.chars().all(|it| it.is_ascii_alphanumeric() || it == '-')
        }) {
            return refuse("it is a path on some machine");
        }
        if version.source.split('/').any(|part| part == "..") {
            return refuse("it has `..`");
        }
        if let Some(model) = version.source.strip_prefix("models:/") {
            let (location, run_id) = if let Some((name, number)) = model.split_once('/') {
                let number = number
                    .parse()
                    .map_err(|_| Error::invalid("a source names a version by its number"))?;
                let (_, original) =
                    self.version(&VersionRef { name: name.into(), version: Long(number) }).await?;
                (original.location, original.run_id)
            } else {
                let logged = self.logged_model(model, false).await?;
                (root_of_model(logged.experiment, model), logged.source_run_id)
            };
            (version.location, version.run_id) = (location, version.run_id.take().or(run_id));
        }
        if let Some(rest) = version.location.strip_prefix("runs:/") {
            let (run, path) = rest.split_once('/').unwrap_or((rest, ""));
            return Ok(Some(self.in_run(self.run(run).await?, path)));
        }
        match version.location.strip_prefix(artifacts::SCHEME) {
            Some(path) => self.locate(path).await.map(Some),
            None => Ok(None),
        }
    }

    /// Removes the pin of a version that is gone.
    pub(super) async fn release(&self, version: &Version) -> Result<()> {
        let Some(Evidence { run, release, .. }) = &version.evidence else { return Ok(()) };
        let unpin = async { self.tracker.open(run).await?.unpin(Some(release)).await };
        match unpin.await {
            Err(error)
                if !matches!(error.kind(), ErrorKind::PinNotFound | ErrorKind::RunNotFound) =>
            {
                Err(error.into())
            }
            _ => Ok(()),
        }
    }
}
