use runtally_canon::Digest;
use serde::Serialize;
use serde_json::Value;

use super::{Lines, arrow, names, read_json};
use crate::records::PARSER_VERSION;
use crate::{Aggregates, ClusterState, Plan, Result, RunDirectory, StopReason, TraceRecord, json};

/// Logarithms may differ in their last digits from one system to another.
const TOLERANCE: f64 = 1e-9;

/// What [`RunDirectory::verify`] found.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// Everything that is wrong.
    pub problems: Vec<String>,
    /// What the run's files do not allow to be checked.
    pub unchecked: Vec<String>,
}

impl Verification {
    /// Whether nothing is wrong.
    pub fn is_intact(&self) -> bool {
        self.problems.is_empty()
    }
    fn require(&mut self, holds: bool, file: &str, otherwise: &str) {
        self.problems.extend((!holds).then(|| format!("{file}: {otherwise}")));
    }

    fn note<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.problems.push(error.to_string())).ok()
    }
}

impl RunDirectory {
    /// Checks the files' digests, draws the plan again, parses the answers again and recomputes
    /// the monitor.
    pub fn verify(&self) -> Result<Verification> {
        let mut found = Verification::default();
        self.check_files(&mut found);
        self.check_plan(&mut found)?;
        self.check_answers(&mut found)?;
        // Arrow's reader trusts its input more than it should, so it gets no file known to be damaged.
        if !found.problems.iter().any(|problem| problem.starts_with(names::ARROW)) {
            self.check_monitor(&mut found);
        }
        Ok(found)
    }

    fn check_files(&self, found: &mut Verification) {
        let entries = &self.manifest.artifacts.entries;
        for name in names::ALL {
            let (entry, bytes) = (
                entries.iter().find(|entry| entry.path == name),
                std::fs::read(self.path.join(name)),
            );
            let digest = entry.and_then(|entry| entry.sha256.as_ref());
            match bytes {
                Err(_) => found.require(entry.is_none(), name, "it is missing"),
                Ok(_)
                    if self.manifest.completed_at.is_none() || self.manifest.runtally.is_none() => {
                }
                Ok(bytes) => found.require(
                    digest == Some(&Digest::of_bytes(&bytes).to_string()),
                    name,
                    "it does not have the digest that the manifest records",
                ),
            }
        }
        if entries.iter().all(|entry| entry.sha256.is_none()) {
            found.unchecked.push(
                "the manifest records no digests of files, so the answers' text is not checked"
                    .into(),
            );
        }
    }

    fn check_plan(&self, found: &mut Verification) -> Result<()> {
        let (manifest, plan) = (&self.manifest, Plan::of(&self.config)?);
        let written: Value = read_json(&self.path, names::CONFIG)?;
        let is_recorded =
            |recorded: &Option<String>, digest: Digest| *recorded == Some(digest.to_string());
        found.require(
            is_recorded(&manifest.config_sha256, json::digest(&written)?),
            names::CONFIG,
            "it does not have the manifest's config_sha256",
        );
        found.require(
            is_recorded(&manifest.plan_sha256, plan.sha256()?),
            names::CONFIG,
            "its seed does not give the manifest's plan_sha256",
        );
        found.require(
            manifest.run_id == self.config.run.run_id,
            names::MANIFEST,
            "its run_id is not the config's",
        );
        if let Some(stored) =
            found.note(Lines { folder: &self.path, may_be_cut: false }.read(names::PLAN))
        {
            found.require(plan.0 == stored, names::PLAN, "it is not the plan that the seed gives");
        }
        let planned = self.trials.iter().map(|trial| &trial.planned);
        found.require(
            planned.eq(plan.0.iter().take(self.trials.len())),
            names::TRIALS,
            "a trial is missing, repeated or not as planned",
        );
        Ok(())
    }

    fn check_answers(&self, found: &mut Verification) -> Result<()> {
        let ids = self.trials.iter().map(|trial| trial.planned.trial_id);
        found.require(
            self.parsed.iter().map(|it| it.trial_id).eq(ids),
            names::PARSED,
            "it does not have one line for each trial",
        );
        let parser = self.config.parser()?;
        let mut own = self
            .trials
            .iter()
            .zip(&self.parsed)
            .filter(|(_, record)| record.parser_version.as_deref() == Some(PARSER_VERSION));
        // A refusal is kept as the raw text, but is not parsed.
        let all_follow = own.all(|(trial, record)| {
            let content =
                trial.raw_assistant_text.as_deref().filter(|_| !record.parsed.outcome.is_empty());
            record.raw_assistant_text == trial.raw_assistant_text
                && is_close(&parser.parse(content.unwrap_or_default()), &record.parsed)
        });
        found.require(
            all_follow,
            names::PARSED,
            "an outcome does not follow from its trial's answer",
        );
        Ok(())
    }

    fn check_monitor(&self, found: &mut Verification) {
        let Some((monitor, trace, assignments)) = found.note(self.replay()) else { return };
        let (manifest, aggregates) = (&self.manifest, monitor.aggregates(self.manifest.incomplete));
        let stored: Vec<_> =
            self.trace.iter().map(|record| record.clone().without_time()).collect();
        found.require(is_close(&trace, &stored), names::TRACE, "it is not what the vectors give");
        found.require(
            is_close(&assignments, &self.assignments),
            names::ASSIGNMENTS,
            "it is not what the vectors give",
        );
        found.require(
            aggregates.k_attempted == self.trials.len(),
            names::TRIALS,
            "it does not have one line for each measured trial",
        );
        if manifest.completed_at.is_none() {
            return found.require(
                manifest.incomplete,
                names::MANIFEST,
                "it has no end, but does not say that it is incomplete",
            );
        }

        let counts = (manifest.k_attempted, manifest.k_eligible)
            == (aggregates.k_attempted, aggregates.k_eligible);
        found.require(counts, names::MANIFEST, "its counts are not those of the trials");
        let has_converged = trace.last().is_some_and(TraceRecord::should_stop);
        let reason_holds = match manifest.stop_reason {
            StopReason::Converged => has_converged && !manifest.incomplete,
            StopReason::KMaxReached | StopReason::Completed => {
                self.trials.len() == self.config.execution.k_max && !manifest.incomplete
            }
            _ => manifest.incomplete,
        };
        found.require(
            reason_holds,
            names::MANIFEST,
            "its stop_reason does not follow from the trace",
        );
        if manifest.runtally.is_some() {
            found.require(
                is_close(&manifest.usage, &Some(self.usage())),
                names::MANIFEST,
                "its usage is not the sum over the calls",
            );
        }
        if let Some(stored) = found.note(read_json::<Aggregates>(&self.path, names::AGGREGATES)) {
            found.require(
                is_close(&aggregates, &stored),
                names::AGGREGATES,
                "it is not what the vectors give",
            );
        }
        if let Some(state) = monitor.cluster_state()
            && let Some(stored) = found.note(read_json::<ClusterState>(&self.path, names::CLUSTERS))
        {
            found.require(state == stored, names::CLUSTERS, "it is not what the vectors give");
        }
        if let Some((stored, vectors)) =
            found.note(arrow::read(&self.path).and_then(|stored| Ok((stored, self.vectors()?))))
        {
            let vectors =
                vectors.into_iter().enumerate().filter_map(|(id, vector)| Some((id, vector?)));
            found.require(
                stored.into_iter().eq(vectors),
                names::ARROW,
                "it does not hold the trials' vectors",
            );
        }
    }
}

fn is_close<T: Serialize>(a: &T, b: &T) -> bool {
    fn close(a: &Value, b: &Value) -> bool {
        match (a, b) {
            (Value::Array(a), Value::Array(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|(a, b)| close(a, b))
            }
            (Value::Object(a), Value::Object(b)) => {
                a.keys().eq(b.keys()) && a.values().zip(b.values()).all(|(a, b)| close(a, b))
            }
            _ => {
                a == b
                    || a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= TOLERANCE)
            }
        }
    }
    serde_json::to_value(a)
        .ok()
        .zip(serde_json::to_value(b).ok())
        .is_some_and(|(a, b)| close(&a, &b))
}
