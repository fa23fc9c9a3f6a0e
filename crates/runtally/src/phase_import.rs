//! A run log's record as a sealed run.

use std::time::UNIX_EPOCH;

use runtally_canon::Digest;
use runtally_phases::{Record, Status};
use runtally_store::{Timestamp, boxed};
use runtally_track::{End, Manifest, NewArtifact, NewRun, Published, Report, Start};

use crate::{Result, Runtally};

/// What came of [`Runtally::import_record`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ImportedRecord {
    /// The record's run.
    pub report: Report,
    /// False if it was there already.
    pub is_new: bool,
}

impl Runtally {
    /// Stores `record` as a sealed run of `project`, or else of `phases`.
    ///
    /// Its phase, test, condition, model and template are parameters, and it is itself an artifact.
    #[boxed]
    pub async fn import_record(
        &self,
        record: &Record,
        project: Option<&str>,
    ) -> Result<ImportedRecord> {
        let (tracker, json) = (self.tracker(), record.to_json()?);
        let manifest = Manifest::named(record.run_id.as_str())
            .with("project", project.unwrap_or("phases"))
            .with("record_sha256", Digest::of_bytes(json.as_bytes()))
            .with_param("phase", record.phase.to_string())
            .with_param("test_id", &record.test_id)
            .with_param("condition_id", &record.condition_id)
            .with_param("provider", &record.provider)
            .with_param("model", &record.model)
            .with_param("template_id", &record.prompt.template_id)
            .with_param("template_version", &record.prompt.template_version);
        if let Some(run) = tracker.try_info(&tracker.id_for(&manifest)?).await? {
            return Ok(ImportedRecord { report: tracker.report(run).await?, is_new: false });
        }
        let time = Timestamp::EPOCH
            .saturating_add(record.time().duration_since(UNIX_EPOCH).unwrap_or_default());
        let end = if record.status == Status::Success { End::success() } else { End::failed() };
        let staged = tracker.stage().await?;
        staged.put_artifact(NewArtifact::named("record.json").at(time), json.as_bytes()).await?;
        let (new, start) = (NewRun::new(manifest).at(time), Start::new().at(time));
        let Published { run, is_new, .. } = staged.publish(new, start, Some(end.at(time))).await?;
        Ok(ImportedRecord { report: tracker.report(run).await?, is_new })
    }
}
