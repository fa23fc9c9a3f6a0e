//! Giving imported runs the models that they made, and what they used.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use runtally_canon::Map;
use runtally_store::{Txn, compute};
use runtally_track::{Amendment, NewArtifact, Resume, RunId, RunInfo, Start, Status, name_within};

use super::read::ModelRow;
use crate::artifacts::MODELS;
use crate::model::{LoggedModel, ModelStatus};
use crate::run::lineage::Lineage;
use crate::run::{MODEL_HOLDER, end_of};
use crate::{Error, Mlflow, Result};

/// Files by their names in a run.
type Files = Vec<(String, PathBuf)>;

impl Mlflow {
    pub(super) async fn import_models(
        &self,
        models: Vec<ModelRow>,
        lineage: BTreeMap<String, Lineage>,
        database: &Path,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let (mut additions, mut without_files) = (BTreeMap::<RunId, (Files, Lineage)>::new(), 0);
        for row in models {
            let (id, location, database) =
                (row.id.clone(), row.location.clone(), database.to_owned());
            let files = compute(usize::MAX, move || files_of(&id, &location, &database)).await?;
            let files =
                files.map_err(|why| Error::invalid(format!("the model {}: {why}", row.id)))?;
            without_files += usize::from(files.is_empty());
            additions.entry(self.import_model(row).await?).or_default().0.extend(files);
        }
        for (run, lineage) in lineage {
            if let Some(run) = self.tracker.imported_as(&run).await? {
                additions.entry(run.id().clone()).or_default().1 = lineage;
            }
        }
        for (run, (files, lineage)) in additions {
            let run = self.tracker.info(&run).await?;
            if run.is_deleted() {
                notes
                    .push(format!("{} is deleted, so it got no inputs and no models", run.label()));
            } else {
                Box::pin(self.add_to(&run, files, self.links_for(&run, lineage).await?)).await?;
            }
        }
        if without_files > 0 {
            notes.push(format!(
                "the files of {without_files} logged models are not on this machine"
            ));
        }
        Ok(())
    }

    /// Stores the model unless this store has a newer state of it, and returns the run for its files.
    async fn import_model(&self, row: ModelRow) -> Result<RunId> {
        let source = match &row.source_run_id {
            Some(run) => self.tracker.imported_as(run).await?,
            None => None,
        };
        let files_in = match (self.try_logged_model(&row.id).await?, &source) {
            (Some(known), _) => known.files_in,
            (None, Some(run)) if !run.is_deleted() => run.id().clone(),
            (None, _) => self.begin_holder(&row.id, &row.name, &row.experiment).await?.id().clone(),
        };
        let mut by_run = BTreeMap::<_, Vec<_>>::new();
        for metric in row.metrics {
            by_run.entry(metric.run_id.clone().unwrap_or_default()).or_default().push(metric);
        }
        for (run, metrics) in by_run {
            let run = self
                .tracker
                .imported_as(&run)
                .await?
                .map_or_else(|| run.parse(), |it| Ok(it.id().clone()));
            self.link_metrics(&run?, metrics).await?;
        }
        let model = &LoggedModel {
            experiment: self.experiment_id_of(Some(&row.experiment)).await?,
            id: row.id,
            name: row.name,
            model_type: row.model_type,
            source_run_id: source.map(|run| run.id().to_string()).or(row.source_run_id),
            files_in: files_in.clone(),
            status: serde_json::from_value(row.status.into()).unwrap_or(ModelStatus::Unspecified),
            created_at: row.times[0],
            updated_at: row.times[1],
            is_deleted: row.is_deleted,
            params: row.params,
            tags: row.tags,
        };
        let key = &self.model_key(&model.id);
        let store = |txn: Txn| async move {
            match txn.get::<LoggedModel>(key).await? {
                Some(known) if known.updated_at > model.updated_at => Ok(()),
                // MLflow does not count a new tag as an update.
                Some(mut known) if known.updated_at == model.updated_at => {
                    known.tags.extend(model.tags.clone());
                    txn.put(key, &known)
                }
                _ => txn.put(key, model),
            }
        };
        Ok(self.db.transact(key, store).await.map(|()| files_in)?)
    }

    /// A sealed run gets them in a segment that keeps its outcome and the time of its end.
    async fn add_to(&self, info: &RunInfo, mut files: Files, links: Vec<Amendment>) -> Result<()> {
        let run = self.tracker.run(info);
        let stored = run.files().await?;
        files.retain(|(name, _)| !stored.contains_key(name));
        let open = |path: PathBuf| async move {
            let file = tokio::fs::File::open(&path).await;
            file.map_err(|why| Error::invalid(format!("cannot read {}: {why}", path.display())))
        };
        let Some(ended_at) = info.ended_at() else {
            for (name, path) in files {
                run.put_artifact(NewArtifact::named(name), open(path).await?).await?;
            }
            run.amend(links).await?;
            if info.tag(MODEL_HOLDER).is_some() {
                run.end(end_of(true)).await?;
            }
            return Ok(());
        };
        if files.is_empty() && links.is_empty() {
            return Ok(());
        }
        let staged = self.tracker.stage().await?;
        for (name, path) in files {
            staged.put_artifact(NewArtifact::named(name), open(path).await?).await?;
        }
        let mark =
            Map::from([("import".into(), Map::new().into()), ("addendum".into(), true.into())]);
        let resume = Resume::new().starting(Start::new().at(ended_at).with_metadata(mark));
        let end = end_of(info.status() == Status::Success).at(ended_at);
        let end = end.with_metadata(info.end_metadata().cloned().unwrap_or_default());
        Ok(staged.continue_run(info, resume.amending(links), Some(end)).await.map(drop)?)
    }
}

/// They are in the recorded folder, or in the usual one beside a database that has moved. Only a
/// folder named after the model is taken, so that a database cannot have just any files copied.
fn files_of(id: &str, location: &str, database: &Path) -> std::io::Result<Files> {
    let own = Path::new("models").join(id).join("artifacts");
    let is_an_id =
        id.strip_prefix("m-").is_some_and(|it| it.bytes().all(|it| it.is_ascii_hexdigit()));
    let recorded =
        url::Url::parse(location).map_or(Some(location.into()), |it| it.to_file_path().ok());
    let experiment = location.rsplit(['/', '\\']).nth(3).filter(|it| it.parse::<u64>().is_ok());
    let beside = ["mlruns", "mlartifacts"]
        .map(|root| Some(database.with_file_name(root).join(experiment?).join(&own)));
    let mut folders = [recorded].into_iter().chain(beside).flatten();
    let root = folders.find(|it: &PathBuf| is_an_id && it.ends_with(&own) && it.is_dir());

    let mut files = Files::new();
    let Some(root) = root else { return Ok(files) };
    for entry in walkdir::WalkDir::new(&root).follow_root_links(false) {
        let entry = entry?;
        if entry.file_type().is_file() {
            let name = format!("{MODELS}/{id}/{}", name_within(&root, entry.path()));
            files.push((name, entry.into_path()));
        }
    }
    Ok(files)
}
