//! Checking rules on a sealed run, with a transcript that names the records it read.

mod deciding;
mod judge;
mod rule;

use runtally_canon::{Digest, Tag};
use runtally_store::{Key, Range, Timestamp, Txn, boxed};
use serde::{Deserialize, Serialize};

use self::judge::{Judge, OnFailure};
use self::rule::Version;
pub use self::rule::{GateReason, Rule};
use crate::table::Table;
use crate::{AuditEvent, Error, ErrorKind, Result, Run, RunId, Tracker};

const TRANSCRIPT: Tag = Tag::new("policy_transcript_v1");
#[derive(Serialize)]
struct Record<'a> {
    rule_id: String,
    rule_version: u32,
    policy_input_hashes: &'a [Digest],
    verdict: &'a str,
    reason_code: GateReason,
}

impl<'a> Record<'a> {
    fn new(rule_id: String, version: Version, inputs: &'a [Digest], reason: GateReason) -> Self {
        let passed = matches!(reason, GateReason::Satisfied | GateReason::AnyStatus);
        Self {
            rule_id,
            rule_version: version as u32,
            policy_input_hashes: inputs,
            verdict: if passed { "pass" } else { "fail" },
            reason_code: reason,
        }
    }
}

/// The outcome of one rule.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RuleOutcome {
    /// The rule.
    pub rule: Rule,
    /// Why it passed or failed.
    pub reason: GateReason,
    /// The deciding step, unless the metric is missing or its value is a mean.
    pub step: Option<u64>,
    /// The values at that step, in the order of their records' hashes.
    pub values: Vec<f64>,
    /// Those hashes.
    pub record_hashes: Vec<Digest>,
    #[serde(default)]
    version: Version,
}

impl RuleOutcome {
    /// Whether the rule holds.
    pub fn passed(&self) -> bool {
        self.reason == GateReason::Satisfied
    }

    /// Its record in the transcript, for serializing.
    pub fn record(&self) -> impl Serialize {
        self.as_record()
    }

    fn as_record(&self) -> Record<'_> {
        Record::new(self.rule.to_string(), self.version, &self.record_hashes, self.reason)
    }
}

/// What a gate has made of a run that ended as failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailedRun {
    /// The hash of the record that has the status.
    pub run_record_hash: Digest,
    /// Whether the gate was told to take any status.
    pub is_accepted: bool,
}

impl FailedRun {
    /// The `rule_id` of its record, which sorts after that of every rule on a metric.
    pub const RULE_ID: &str = "status = success";

    /// Its record in the transcript, for serializing.
    pub fn record(&self) -> impl Serialize {
        self.as_record()
    }

    fn as_record(&self) -> Record<'_> {
        let reason = if self.is_accepted { GateReason::AnyStatus } else { GateReason::RunFailed };
        let inputs = std::slice::from_ref(&self.run_record_hash);
        Record::new(Self::RULE_ID.into(), Version::Absolute, inputs, reason)
    }
}

/// The stored transcript of a gate.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gate {
    /// The hash of the transcript.
    pub policy_gate_hash: Digest,
    /// The run that was checked.
    pub run_id: RunId,
    /// When these rules were first checked on it.
    pub checked_at: Timestamp,
    /// Each rule's outcome, by the rule's id.
    pub outcomes: Vec<RuleOutcome>,
    /// The seal that it decided on. A gate from format 1 has `None`, and is about the run's first.
    pub seal: Option<Digest>,
    /// Set if the run had ended as failed.
    pub failed_run: Option<FailedRun>,
}

impl Gate {
    /// Whether every rule holds, and the run's status was acceptable.
    pub fn passed(&self) -> bool {
        self.outcomes.iter().all(RuleOutcome::passed)
            && self.failed_run.is_none_or(|it| it.is_accepted)
    }
}

impl Run {
    /// Checks `rules` on this sealed run, and stores the transcript. A run that ended as failed does
    /// not pass, and a gate that does not pass is no error.
    ///
    /// Either way the run is then kept whole for [`Retention::gate_evidence`](crate::Retention).
    /// A gate reads only what the seal covers, so no later amendment changes its verdict.
    #[boxed]
    pub async fn check_gate(&self, rules: &[Rule]) -> Result<Gate> {
        self.gate(rules, OnFailure::Fail).await
    }

    /// Checks a gate that a failed run can pass too. Its transcript says that the run had failed.
    #[boxed]
    pub async fn check_gate_on_any_status(&self, rules: &[Rule]) -> Result<Gate> {
        self.gate(rules, OnFailure::Pass).await
    }

    async fn gate(&self, rules: &[Rule], on_failure: OnFailure) -> Result<Gate> {
        let rules: Vec<_> = rules.iter().map(|rule| (rule, Version::Curve)).collect();
        let (tracker, row) = (self.tracker(), &*self.info().await?.0);
        row.require_undeleted()?;
        let gate = &Box::pin(Judge::new(tracker, row).evaluate(&rules, on_failure)).await?;
        let later_seal = gate.seal.filter(|_| !row.later.is_empty());
        let (key, log) = (&tracker.gate_key(gate, later_seal), &tracker.audit_log());
        let event = &AuditEvent::Gate {
            run_id: gate.run_id.clone(),
            policy_gate_hash: gate.policy_gate_hash,
            at: gate.checked_at,
        };
        tracker.upgrade().await?;
        let store = |txn: Txn| async move {
            self.segment_in(&tracker.row(&txn, self.id()).await?)?;
            log.append(&txn, event).await?;
            match txn.get::<Gate>(key).await? {
                Some(first) => Ok(Gate { seal: gate.seal, ..first }),
                None => txn.put(key, gate).map(|()| gate.clone()).map_err(Error::from),
            }
        };
        tracker.db.transact(log.key(), store).await
    }
}

fn transcript_hash(outcomes: &[RuleOutcome], failed_run: Option<FailedRun>) -> Result<Digest> {
    let records = outcomes.iter().map(RuleOutcome::as_record);
    Ok(TRANSCRIPT
        .hash(&records.chain(failed_run.iter().map(FailedRun::as_record)).collect::<Vec<_>>())?)
}

impl Tracker {
    /// Every stored gate, by hash.
    #[boxed]
    pub async fn gates(&self) -> Result<Vec<Gate>> {
        Ok(self.db.scan(Range::prefix(self.table(Table::Gate))).records().await?)
    }

    /// The gate with this hash, once checking it again has given the same transcript.
    ///
    /// Only a gate that found none of its metrics can have one hash on several runs.
    #[boxed]
    pub async fn gate(&self, policy_gate_hash: Digest) -> Result<Gate> {
        let rows = Range::prefix(self.table(Table::Gate).with(&policy_gate_hash));
        let gate = self.db.scan(rows).records().await?.into_iter().next().ok_or_else(|| {
            Error::new(ErrorKind::GateNotFound, format!("no gate has the hash {policy_gate_hash}"))
        })?;
        self.recheck(&gate).await.map(|()| gate)
    }

    /// Checks a stored gate again, by the rules that decided it. Another transcript is damage.
    #[boxed]
    pub async fn recheck(&self, gate: &Gate) -> Result<()> {
        let rules: Vec<_> = gate.outcomes.iter().map(|it| (&it.rule, it.version)).collect();
        let on_failure = match gate.failed_run {
            Some(FailedRun { is_accepted: true, .. }) => OnFailure::Pass,
            Some(_) => OnFailure::Fail,
            None => OnFailure::Ignore,
        };
        let (row, hash) = (self.info(&gate.run_id).await?.0, gate.policy_gate_hash);
        let then = gate.seal.or(row.first.seal_hash()).and_then(|seal| row.up_to(seal));
        let mut then = then.ok_or_else(|| {
            Error::corrupt(format!(
                "the gate {hash:.16} decided on a seal that its run does not have"
            ))
        })?;
        if let Some(seal) = then.last().seal_hash().filter(|_| !row.summary_rules().is_empty()) {
            then = Box::pin(self.row_at(row.id(), seal)).await?;
        }
        let again = Box::pin(Judge::new(self, &then).evaluate(&rules, on_failure)).await?;
        if again.policy_gate_hash == hash
            && transcript_hash(&gate.outcomes, gate.failed_run)? == hash
        {
            return Ok(());
        }
        Err(Error::corrupt(format!("the gate {hash:.16} does not follow from the stored records")))
    }

    fn gate_key(&self, gate: &Gate, later_seal: Option<Digest>) -> Key {
        let key = self.table(Table::Gate).with(&gate.policy_gate_hash).with(gate.run_id.as_str());
        later_seal.iter().fold(key, Key::with)
    }
}
