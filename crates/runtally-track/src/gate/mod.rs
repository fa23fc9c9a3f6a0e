//! Checking rules on a sealed run, with a transcript that names the records it read.

mod rule;

use std::collections::BTreeMap;

use runtally_canon::{Digest, Tag};
use runtally_store::{Key, Range, Timestamp, Txn, compute};
use serde::{Deserialize, Serialize};

pub use self::rule::{Comparison, GateReason, Reduction, Rule};
use crate::error::some_of;
use crate::metric::RecordHasher;
use crate::table::Table;
use crate::{AuditEvent, Columns, Error, ErrorKind, Point, Result, Run, RunId, Series, Tracker};

const TRANSCRIPT: Tag = Tag::new("policy_transcript_v1");
const RULE_VERSION: u32 = 1;

/// The outcome of one rule.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RuleOutcome {
    /// The rule.
    pub rule: Rule,
    /// Why it passed or failed.
    pub reason: GateReason,
    /// The deciding step, unless the metric is missing.
    pub step: Option<u64>,
    /// The values at that step, in the order of their records' hashes.
    pub values: Vec<f64>,
    /// Those hashes.
    pub record_hashes: Vec<Digest>,
}

impl RuleOutcome {
    /// Whether the rule holds.
    pub fn passed(&self) -> bool {
        self.reason == GateReason::Satisfied
    }

    /// Its record in the transcript, for serializing.
    pub fn record(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct Record<'a> {
            rule_id: String,
            rule_version: u32,
            policy_input_hashes: &'a [Digest],
            verdict: &'a str,
            reason_code: GateReason,
        }
        Record {
            rule_id: self.rule.to_string(),
            rule_version: RULE_VERSION,
            policy_input_hashes: &self.record_hashes,
            verdict: if self.passed() { "pass" } else { "fail" },
            reason_code: self.reason,
        }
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
}

impl Gate {
    /// Whether every rule holds.
    pub fn passed(&self) -> bool {
        self.outcomes.iter().all(RuleOutcome::passed)
    }
}

impl Run {
    /// Checks `rules` on this sealed run, and stores the transcript. A failed gate is no error.
    ///
    /// Either way the run is then kept whole for [`Retention::gate_evidence`](crate::Retention).
    pub async fn check_gate(&self, rules: &[Rule]) -> Result<Gate> {
        let (gate, tracker) = (&self.evaluate(rules).await?, self.tracker());
        let (key, log) = (&tracker.gate_key(gate), &tracker.audit_log());
        let event = &AuditEvent::Gate {
            run_id: gate.run_id.clone(),
            policy_gate_hash: gate.policy_gate_hash,
            at: gate.checked_at,
        };
        let store = |txn: Txn| async move {
            log.append(&txn, event).await?;
            match txn.get(key).await? {
                Some(first) => Ok(first),
                None => txn.put(key, gate).map(|()| gate.clone()).map_err(Error::from),
            }
        };
        tracker.db.transact(log.key(), store).await
    }

    async fn evaluate(&self, rules: &[Rule]) -> Result<Gate> {
        if rules.is_empty() {
            return Err(Error::invalid("a gate needs at least one rule"));
        }
        self.sealed().await?;
        let by_id: BTreeMap<_, _> = rules.iter().map(|rule| (rule.to_string(), rule)).collect();
        let mut outcomes = Vec::new();
        for rule in by_id.into_values() {
            outcomes.push(self.apply(rule).await?);
        }
        Ok(Gate {
            policy_gate_hash: transcript_hash(&outcomes)?,
            run_id: self.id().clone(),
            checked_at: self.tracker().now(),
            outcomes,
        })
    }

    async fn apply(&self, rule: &Rule) -> Result<RuleOutcome> {
        let mut records = BTreeMap::new();
        if let Some(series) = self.only_series(rule.metric()).await? {
            for point in self.deciding_points(rule, &series).await? {
                let mut hasher = RecordHasher::new(self.name(), &series, point.window())?;
                records.insert(hasher.hash(point.step, point.value), point);
            }
        }
        let (record_hashes, points): (Vec<_>, Vec<_>) = records.into_iter().unzip();
        Ok(RuleOutcome {
            rule: rule.clone(),
            reason: rule.judge(&points),
            step: points.first().map(|point| point.step),
            values: points.iter().map(|point| point.value).collect(),
            record_hashes,
        })
    }

    /// The series that displays as `text`, or else the only one of that name.
    async fn only_series(&self, text: &str) -> Result<Option<Series>> {
        let mut all = self.slot().series().await?;
        if let Some(exact) = all.iter().find(|series| series.to_string() == text) {
            return Ok(Some(exact.clone()));
        }
        all.retain(|series| series.name() == text);
        if all.len() <= 1 {
            return Ok(all.pop());
        }
        let message =
            format!("{text:?} fits several series; name one in quotes: {}", some_of(all.iter()));
        Err(Error::new(ErrorKind::Ambiguous, message))
    }

    async fn deciding_points(&self, rule: &Rule, series: &Series) -> Result<Vec<Point>> {
        let (rule, summary) = (rule.clone(), self.slot().summary(series).await?);
        let packed = self.packed(series, rule.first_step(&summary)..=u64::MAX).await?;
        compute(packed.len(), move || {
            let points = packed.unpack(Columns::All)?;
            let step = rule.deciding_step(&summary, &points);
            Ok(points.iter().filter(|point| Some(point.step) == step).collect())
        })
        .await?
    }
}

fn transcript_hash(outcomes: &[RuleOutcome]) -> Result<Digest> {
    Ok(TRANSCRIPT.hash(&outcomes.iter().map(RuleOutcome::record).collect::<Vec<_>>())?)
}

impl Tracker {
    /// Every stored gate, by hash.
    pub async fn gates(&self) -> Result<Vec<Gate>> {
        Ok(self.db.scan(Range::prefix(self.table(Table::Gate))).records().await?)
    }

    /// The gate with this hash, once checking it again has given the same transcript.
    ///
    /// Only a gate that found none of its metrics can have one hash on several runs.
    pub async fn gate(&self, policy_gate_hash: Digest) -> Result<Gate> {
        let rows = Range::prefix(self.table(Table::Gate).with(&policy_gate_hash));
        let gate = self.db.scan(rows).records().await?.into_iter().next().ok_or_else(|| {
            Error::new(ErrorKind::GateNotFound, format!("no gate has the hash {policy_gate_hash}"))
        })?;
        self.recheck(&gate).await.map(|()| gate)
    }

    /// Checks a stored gate's rules again. Another transcript is damage.
    pub async fn recheck(&self, gate: &Gate) -> Result<()> {
        let rules: Vec<_> = gate.outcomes.iter().map(|outcome| outcome.rule.clone()).collect();
        let again = self.open(&gate.run_id).await?.evaluate(&rules).await?;
        let hash = gate.policy_gate_hash;
        if again.policy_gate_hash == hash && transcript_hash(&gate.outcomes)? == hash {
            return Ok(());
        }
        Err(Error::corrupt(format!("the gate {hash:.16} does not follow from the stored records")))
    }

    fn gate_key(&self, gate: &Gate) -> Key {
        self.table(Table::Gate).with(&gate.policy_gate_hash).with(gate.run_id.as_str())
    }
}
