//! Gates, from their text to the pointer change that they justify.

#[cfg(feature = "predict")]
use runtally_canon::{Digest, Value};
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
    /// selected that artifact. The audit entry then holds the gate's hash.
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
        let (manifest, job) = (run.manifest(), run.segments().next());
        let seal = job.and_then(|job| job.seal()).map(|seal| seal.tracking_store_hash);
        if transcript.seal.is_some_and(|decided_on| Some(decided_on) != seal) {
            return refuse(format!(
                "the gate {gate:.16} was checked after {} was resumed",
                run.label()
            ));
        }
        if manifest.project() != Some(crate::compile::PROJECT)
            || manifest.name() != Some(run.id().as_str())
            || job.is_none_or(|job| job.status() != runtally_track::Status::Success)
            || manifest.params().get("signature").and_then(Value::as_str)
                != Some(signature_id.as_str())
            || manifest.tags().get("selected").and_then(Value::as_str) != Some(artifact.as_str())
        {
            let run = run.label();
            return refuse(format!(
                "the gate {gate:.16} is about {run}, which did not compile {artifact}"
            ));
        }
        Ok(self.catalog().change(signature_id, change.evidence(gate)).await?)
    }
}
