use runtally::canon::{Map, Value};
use runtally::track::{Gate, GateReason, RuleOutcome};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::table::{Table, row};
use crate::views;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Check rules on a sealed run, print the transcript's hash, and exit 1 unless all hold
    Check {
        run: String,
        /// Such as 'metrics.accuracy >= 0.9' or 'min(metrics.loss) < 0.3'
        #[arg(long = "rule", value_name = "RULE", required = true)]
        rules: Vec<String>,
    },
    /// Check a stored transcript again, and show it
    Show {
        /// The transcript's hash, or the start of it
        hash: String,
    },
    /// List the stored gates
    List {
        /// Only those of this run
        run: Option<String>,
    },
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Check { run, rules } => check(context, &run, &rules).await,
            Self::Show { hash } => show(context, &hash).await,
            Self::List { run } => list(context, run.as_deref()).await,
        }
    }
}

async fn check(context: &Context, run: &str, texts: &[String]) -> Result {
    let mut rules = Vec::new();
    for text in texts {
        let in_rule = |error| Failure::from(error).with_advice(&format!("the rule is {text:?}"));
        rules.extend(runtally::parse_rules(text).map_err(in_rule)?);
    }
    let gate = context.run(run).await?.check_gate(&rules).await?;
    for outcome in &gate.outcomes {
        context.out.note(format!(
            "{}  {}: {}",
            verdict(outcome.passed()),
            outcome.rule,
            found(outcome)
        ));
    }
    context.out.result(&view(&gate)?, gate.policy_gate_hash)?;
    match gate.outcomes.iter().filter(|outcome| !outcome.passed()).count() {
        0 => Ok(()),
        failed => Err(Failure::check_failed(format!("{} failed", views::count(failed, "rule")))),
    }
}

async fn show(context: &Context, hash: &str) -> Result {
    let tracker = context.tracker().await?;
    let gates = tracker.gates().await?;
    let gate = views::by_hash(&gates, |gate| gate.policy_gate_hash, hash, "gate")?;
    tracker.recheck(gate).await?;
    let twins = gates.iter().filter(|other| other.policy_gate_hash == gate.policy_gate_hash);
    for twin in twins.filter(|other| other.run_id != gate.run_id) {
        context.out.note(format!("run {} has the same transcript", twin.run_id));
    }
    if context.out.is_json() {
        return context.out.json(&view(gate)?);
    }
    let mut head = Table::fields();
    head.field("gate", Some(gate.policy_gate_hash));
    head.field("run", Some(&gate.run_id));
    head.field("verdict", Some(verdict(gate.passed())));
    head.field("checked", Some(gate.checked_at));
    context.out.table(&head)?;
    context.out.line("")?;
    let rows = gate.outcomes.iter().map(|it| row![it.rule, verdict(it.passed()), found(it)]);
    context.out.table(&Table::new(["RULE", "VERDICT", "FOUND"]).with_rows(rows))
}

async fn list(context: &Context, run: Option<&str>) -> Result {
    let tracker = context.tracker().await?;
    let mut gates = tracker.gates().await?;
    if let Some(run) = run {
        let id = tracker.resolve(run).await?;
        gates.retain(|gate| gate.run_id == id);
    }
    gates.sort_by_key(|gate| gate.checked_at);
    let rows = gates.iter().map(|gate| {
        let rules: Vec<_> = gate.outcomes.iter().map(|it| it.rule.to_string()).collect();
        let (hash, checked) =
            (gate.policy_gate_hash.prefix(16), views::short_time(gate.checked_at));
        row![hash, gate.run_id, verdict(gate.passed()), checked, rules.join(" AND ")]
    });
    let table = Table::new(["GATE", "RUN", "VERDICT", "CHECKED", "RULES"]).with_rows(rows);
    context.out.listing(&gates.iter().map(view).collect::<Result<Vec<_>>>()?, &table)
}

fn verdict(passed: bool) -> &'static str {
    if passed { "pass" } else { "fail" }
}

fn found(outcome: &RuleOutcome) -> String {
    let values: Vec<_> =
        outcome.values.iter().map(|value| Value::from(*value).to_string()).collect();
    match outcome.step {
        Some(step) if outcome.reason != GateReason::MetricMissing => {
            format!("{} at step {step}", values.join(" and "))
        }
        _ => "the run has no such metric".into(),
    }
}

fn view(gate: &Gate) -> Result<Value> {
    let rule = |outcome: &RuleOutcome| {
        let mut record: Map = views::fields(&outcome.record())?;
        record.insert("step".into(), outcome.step.into());
        record.insert("values".into(), outcome.values.iter().copied().collect());
        Ok(record)
    };
    Ok(Value::from([
        ("policy_gate_hash", gate.policy_gate_hash.into()),
        ("run_id", gate.run_id.as_str().into()),
        ("passed", gate.passed().into()),
        ("checked_at", gate.checked_at.to_string().into()),
        ("rules", gate.outcomes.iter().map(rule).collect::<Result<_>>()?),
    ]))
}
