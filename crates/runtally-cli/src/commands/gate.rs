use runtally::report::text::count;
use runtally::views::GateView;

use crate::context::Context;
use crate::failure::{Failure, Result};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Check rules on a sealed run, print the transcript's hash, and exit 1 unless all hold
    Check {
        run: String,
        /// Such as 'metrics.accuracy >= 0.9' or 'min(metrics.loss) < 0.3'
        #[arg(long = "rule", value_name = "RULE", required = true)]
        rules: Vec<String>,
        /// Let a run pass although it ended as failed
        #[arg(long)]
        any_status: bool,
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
            Self::Check { run, rules, any_status } => {
                check(context, &run, &rules, any_status).await
            }
            Self::Show { hash } => show(context, &hash).await,
            Self::List { run } => list(context, run.as_deref()).await,
        }
    }
}

async fn check(context: &Context, run: &str, texts: &[String], any_status: bool) -> Result {
    let mut rules = Vec::new();
    for text in texts {
        let in_rule = |error| Failure::from(error).with_advice(&format!("the rule is {text:?}"));
        rules.extend(runtally::parse_rules(text).map_err(in_rule)?);
    }
    let run = context.run_to_read(run).await?;
    let gate = if any_status {
        run.check_gate_on_any_status(&rules).await
    } else {
        run.check_gate(&rules).await
    };
    let gate = GateView::from(&gate?);
    context.out.notes(&gate.rules);
    context.out.result(&gate, gate.policy_gate_hash)?;
    match gate.rules.iter().filter(|rule| !rule.passed()).count() {
        0 => Ok(()),
        failed => Err(Failure::check_failed(format!("{} failed", count(failed, "rule")))),
    }
}

async fn show(context: &Context, hash: &str) -> Result {
    let store = context.store().await?;
    let gates = store.find_gates(hash).await?;
    store.tracker().recheck(&gates[0]).await?;
    context
        .out
        .notes(gates[1..].iter().map(|it| format!("run {} has the same transcript", it.run_id)));
    context.out.show(&GateView::from(&gates[0]))
}

async fn list(context: &Context, run: Option<&str>) -> Result {
    let tracker = context.tracker().await?;
    let run = match run {
        Some(run) => Some(tracker.resolve(run).await?),
        None => None,
    };
    context.out.show(&GateView::all(&tracker, run.as_ref()).await?)
}
