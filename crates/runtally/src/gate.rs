//! Gates, from their text to the pointer change that they justify.

#[cfg(feature = "predict")]
use runtally_canon::Digest;
#[cfg(feature = "predict")]
use runtally_catalog::{Action, Audit, Change, SignatureId};
use runtally_query::Filter;
use runtally_track::Rule;

use crate::Result;

/// Reads a gate's rules, such as `metrics.accuracy >= 0.9 AND min(metrics.loss) < 0.3`.
pub fn parse_rules(text: &str) -> Result<Vec<Rule>> {
    Ok(text.parse::<Filter>()?.to_rules()?)
}

#[cfg(feature = "predict")]
impl crate::Runtally {
    /// Makes a change that puts an artifact to use, if `gate` passed on the compile run which
    /// selected that artifact. The artifact is known by its digest, and the run by what its seal
    /// covers; no label has a say. The audit entry then holds the gate's hash.
    #[runtally_store::boxed]
    pub async fn change_with_gate(
        &self,
        signature_id: &SignatureId,
        change: Change,
        gate: Digest,
    ) -> Result<Audit> {
        let refuse = |why: String| {
            Err(crate::Error::new("gate_not_passed", runtally_store::ErrorClass::Refused, why))
        };
        let (Action::Promote(artifact) | Action::Set(artifact) | Action::Canary(artifact, _)) =
            change.action()
        else {
            return refuse("a gate can only justify putting an artifact to use".into());
        };
        let tracker = self.tracker();
        let transcript = tracker.gate(gate).await?;
        if !transcript.passed() {
            return refuse(format!("the gate {gate:.16} failed"));
        }
        let run = tracker.info(&transcript.run_id).await?;
        // Whatever was amended or logged after the job's own seal has no say.
        let job = run.segments().next().and_then(|job| job.seal());
        if transcript.seal.is_some_and(|it| Some(it) != job.map(|job| job.tracking_store_hash)) {
            return refuse(format!(
                "the gate {gate:.16} was checked after {} was resumed",
                run.label()
            ));
        }
        let report = self.journal().compile_report(run.id().as_str()).await?;
        let is_its_evaluation = match report.as_ref().zip(job) {
            Some((report, seal))
                if report.signature_id == *signature_id && report.selected == *artifact =>
            {
                report.has_selected(&self.catalog().artifact(artifact).await?)?
                    && Box::pin(self.is_seal_of(report, seal)).await?
            }
            _ => false,
        };
        if !is_its_evaluation {
            let run = run.label();
            return refuse(format!(
                "the gate {gate:.16} is about {run}, which did not compile {artifact}"
            ));
        }
        let rules = transcript.outcomes.iter().map(|outcome| &outcome.rule);
        if let Some(rule) = report.and_then(|it| crate::compile::unmet_by_the_selected(rules, &it))
        {
            return refuse(format!("{artifact} does not meet {rule}; another candidate did"));
        }
        Ok(self.catalog().change(signature_id, change.evidence(gate)).await?)
    }
}
