use std::fmt;

use runtally_canon::Value;
use runtally_report::text::{count, short_time};
use runtally_report::{Page, Present, Row, Table, row};
use runtally_track::{FailedRun, GateReason};

use crate::views::{CollectionView, GateView, RuleView};
use crate::{Findings, VerifiedCopy, VerifiedRun};

impl Row for VerifiedRun {
    const HEADER: &[&str] = &["ID", "NAME", "RESULT", "SEAL"];

    fn cells(&self) -> Vec<String> {
        let remarks = [
            Some("ok".into()),
            self.tracking_store_hash.is_none().then(|| "still open".into()),
            self.went_on.then(|| "went on after that seal".into()),
            self.deleted.then(|| "deleted".into()),
            (!self.collected.is_empty()).then(|| format!("{} collected", self.collected.len())),
            Some(self.amendments_after_seal)
                .filter(|late| *late > 0)
                .map(|late| format!("{} after the seal", count(late, "amendment"))),
        ];
        let remarks: Vec<String> = remarks.into_iter().flatten().collect();
        let result = if self.ok { remarks.join(", ") } else { "FAILED".into() };
        let seal = self.tracking_store_hash.map(|seal| seal.to_string()).unwrap_or_default();
        row![self.run_id, self.name.as_deref().unwrap_or_default(), result, seal]
    }
}

impl Present for Findings {
    fn page(&self) -> Page {
        self.runs.page().lines(&self.damage)
    }
}

impl Present for VerifiedCopy {
    fn page(&self) -> Page {
        let (runs, blobs) = (count(self.runs, "run"), count(self.blobs, "blob"));
        let verdict = if self.ok { "it verifies" } else { "it is damaged, as the source is" };
        let tenants = count(self.tenants, "tenant");
        Page::new().lines([format!("the copy has {runs} and {blobs} of {tenants}; {verdict}")])
    }
}

fn verdict(passed: bool) -> &'static str {
    if passed { "pass" } else { "fail" }
}

impl RuleView {
    fn rule(&self) -> String {
        match self {
            Self::Metric(outcome) => outcome.rule.to_string(),
            Self::Status(_) => FailedRun::RULE_ID.into(),
        }
    }

    fn found(&self) -> String {
        let outcome = match self {
            Self::Metric(outcome) => outcome,
            Self::Status(run) if run.is_accepted => {
                return "the run failed, but any status was allowed".into();
            }
            Self::Status(_) => return "the run failed".into(),
        };
        let values: Vec<_> = outcome.values.iter().map(|it| Value::from(*it).to_string()).collect();
        match outcome.step {
            _ if outcome.reason == GateReason::MetricMissing => "the run has no such metric".into(),
            Some(step) => format!("{} at step {step}", values.join(" and ")),
            None => format!("{} over all steps", values.join(" and ")),
        }
    }
}

/// The verdict, the rule and what was found, in one line.
impl fmt::Display for RuleView {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}  {}: {}", verdict(self.passed()), self.rule(), self.found())
    }
}

impl Row for RuleView {
    const HEADER: &[&str] = &["RULE", "VERDICT", "FOUND"];

    fn cells(&self) -> Vec<String> {
        row![self.rule(), verdict(self.passed()), self.found()]
    }
}

impl Row for GateView {
    const HEADER: &[&str] = &["GATE", "RUN", "VERDICT", "CHECKED", "RULES"];

    fn cells(&self) -> Vec<String> {
        let rules: Vec<_> = self.rules.iter().map(RuleView::rule).collect();
        let (hash, checked) = (self.policy_gate_hash.prefix(16), short_time(self.checked_at));
        row![hash, self.run_id, verdict(self.passed), checked, rules.join(" AND ")]
    }
}

impl Present for GateView {
    fn page(&self) -> Page {
        let mut fields = Table::fields();
        fields.field("gate", Some(self.policy_gate_hash));
        fields.field("run", Some(&self.run_id));
        fields.field("seal", self.tracking_store_hash);
        fields.field("verdict", Some(verdict(self.passed)));
        fields.field("checked", Some(self.checked_at));
        Page::from(fields).section("Rules", Table::of(&self.rules))
    }
}

impl Present for CollectionView {
    fn page(&self) -> Page {
        Page::new().section_if_any("Garbage", Table::of(&self.garbage))
    }
}
