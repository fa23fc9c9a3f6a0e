//! A compile job as a tracked run.

use std::collections::HashMap;

use runtally_predict::{Candidate, CompileJob, CompileReport, Journal, Predictor};
use runtally_store::{Blobs, Db, MemoryStore, boxed};
use runtally_track::{End, Manifest, NewArtifact, NewRun, Rule, Run, Seal, Start, Tracker};

use crate::{Result, Runtally};

const PROJECT: &str = "compile";
/// How the metrics begin that have a step for each candidate.
const OF_EACH: &str = "candidates/";

impl Runtally {
    /// The tenant's receipts and event logs.
    pub fn journal(&self) -> Journal {
        Journal::new(self.db().clone(), self.blobs().clone(), self.tenant().clone())
            .with_redactor(self.redactor().clone())
    }

    /// Compiles, and seals the result as the run [`CompileReport::run_id`].
    ///
    /// Each candidate is a step of the metrics `candidates/<split>`. The selected one's scores are
    /// `train`, `holdout` and `test`, and the report is an artifact.
    #[boxed]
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
            log_report(&run, &report).await?;
        }
        run.end(End::success()).await?;
        Ok(report)
    }

    /// Whether `seal` covers just what [`compile`](Self::compile) logs for `report`. Anyone can give a
    /// run the same id and labels, so this seals the report again and compares the hashes.
    pub(crate) async fn is_seal_of(&self, report: &CompileReport, seal: &Seal) -> Result<bool> {
        let scratch = Db::open(MemoryStore::new()).await?;
        let scratch = Tracker::new(scratch, Blobs::memory(), self.tenant().clone());
        let new = NewRun::new(Manifest::named(PROJECT)).with_id(report.run_id().parse()?);
        let run = scratch.create_started(new, Start::new()).await?;
        log_report(&run, report).await?;
        let contents = |seal: &Seal| (seal.metric_stream_hash, seal.artifact_index_hash);
        Ok(contents(&run.end(End::success()).await?) == contents(seal))
    }
}

/// The first of `rules` that the selected artifact's own figures do not meet. A rule on all the
/// candidates can pass by another one's.
pub(crate) fn unmet_by_the_selected<'a>(
    mut rules: impl Iterator<Item = &'a Rule>,
    report: &CompileReport,
) -> Option<&'a Rule> {
    let selected = report.candidates.iter().filter(|it| it.compiled_id == report.selected);
    let own: HashMap<_, _> = selected.flat_map(figures).collect();
    rules.find(|rule| {
        let name = rule.metric().strip_prefix(OF_EACH);
        name.is_some_and(|name| !own.get(name).is_some_and(|value| rule.holds_for(*value)))
    })
}

fn scores(candidate: &Candidate) -> impl Iterator<Item = (&str, f64)> {
    candidate.evaluations.iter().filter_map(|it| Some((it.split.as_str(), it.score?)))
}

fn figures(candidate: &Candidate) -> impl Iterator<Item = (&str, f64)> {
    scores(candidate).chain([("cost_usd", candidate.cost.get() as f64 / 1e9)])
}

async fn log_report(run: &Run, report: &CompileReport) -> Result<()> {
    for (step, candidate) in (0..).zip(&report.candidates) {
        for (name, value) in figures(candidate) {
            run.log(&format!("{OF_EACH}{name}"), step, value).await?;
        }
        if candidate.compiled_id == report.selected {
            for (split, score) in scores(candidate) {
                run.log(split, 0, score).await?;
            }
        }
    }
    run.put_artifact(NewArtifact::named("report.json"), report.to_json()?.as_bytes()).await?;
    Ok(())
}
