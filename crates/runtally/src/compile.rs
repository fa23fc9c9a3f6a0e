//! A compile job as a tracked run.

use runtally_predict::{CompileJob, CompileReport, Journal, Predictor};
use runtally_track::{End, Manifest, NewArtifact, NewRun, Start};

use crate::{Result, Runtally};

pub(crate) const PROJECT: &str = "compile";

impl Runtally {
    /// The tenant's receipts and event logs.
    pub fn journal(&self) -> Journal {
        Journal::new(self.db().clone(), self.blobs().clone(), self.tenant().clone())
    }

    /// Compiles, and seals the result as the run [`CompileReport::run_id`].
    ///
    /// Each candidate is a step of the metrics `candidates/<split>`. The selected one's scores are
    /// `train`, `holdout` and `test`, and the report is an artifact.
    pub async fn compile(&self, predictor: &Predictor, job: &CompileJob) -> Result<CompileReport> {
        let report = Box::pin(predictor.compile(job)).await?;
        let manifest = Manifest::named(report.run_id())
            .with("project", PROJECT)
            .with_param("signature", &job.signature_id);
        let manifest = manifest
            .with_param("model", &job.model)
            .with_param("metric", job.metric.name())
            .with_tag("selected", &report.selected);
        let run =
            self.tracker().create(NewRun::new(manifest).with_id(report.run_id().parse()?)).await?;
        let info = run.info().await?;
        if info.segments().any(|segment| segment.seal().is_some()) {
            return Ok(report);
        }
        if info.end_metadata().is_none() {
            run.start(Start::new()).await?;
            for (step, candidate) in (0..).zip(&report.candidates) {
                run.log("candidates/cost_usd", step, candidate.cost.get() as f64 / 1e9).await?;
                for (split, score) in candidate
                    .evaluations
                    .iter()
                    .filter_map(|it| Some((it.split.as_str(), it.score?)))
                {
                    run.log(&format!("candidates/{split}"), step, score).await?;
                    if candidate.compiled_id == report.selected {
                        run.log(split, 0, score).await?;
                    }
                }
            }
            run.put_artifact(NewArtifact::named("report.json"), report.to_json()?.as_bytes())
                .await?;
        }
        run.end(End::success()).await?;
        Ok(report)
    }
}
