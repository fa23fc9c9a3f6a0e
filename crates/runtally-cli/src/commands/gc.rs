use std::time::Duration;

use runtally::canon::Value;
use runtally::track::{Expiry, Garbage, Retention};

use crate::context::Context;
use crate::failure::Result;
use crate::progress;
use crate::table::{Table, row};
use crate::views;

#[derive(Debug, clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    /// Delete it, for good
    #[arg(long)]
    apply: bool,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Print the chain of deletions
    Log,
    /// Show the retention policy, or change it
    Policy(Policy),
}

#[derive(Debug, clap::Args)]
struct Policy {
    /// How long an experimental artifact stays after its tombstone, such as 30d
    #[arg(long, value_name = "PERIOD", value_parser = parse_period)]
    experimental: Option<Duration>,
    /// How long an ephemeral artifact stays after its run's end
    #[arg(long, value_name = "PERIOD", value_parser = parse_period)]
    ephemeral: Option<Duration>,
    /// How long a run stays whole after a gate was checked on it
    #[arg(long, value_name = "PERIOD", value_parser = parse_period)]
    gate_evidence: Option<Duration>,
    /// How long an upload or an import may take before it counts as crashed
    #[arg(long, value_name = "PERIOD", value_parser = parse_period)]
    grace: Option<Duration>,
    /// Keep gate evidence to its expiry, whatever the policy becomes later
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    regulated: Option<bool>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self.command {
            Some(Command::Log) => log(context).await,
            Some(Command::Policy(policy)) => policy.run(context).await,
            None => collect(context, self.apply).await,
        }
    }
}

async fn collect(context: &Context, apply: bool) -> Result {
    let tracker = context.tracker().await?;
    let mut plan = progress::spin("looking for garbage", tracker.plan_collection()).await?;
    if apply {
        let deletions = progress::spin("collecting", tracker.collect()).await?;
        plan.garbage = deletions.into_iter().map(|deletion| deletion.garbage).collect();
    }
    let bytes: u64 = plan.garbage.iter().filter_map(size).sum();
    let json = Value::from([
        ("applied", apply.into()),
        ("bytes", bytes.into()),
        ("garbage", Value::of(&plan.garbage)?),
        ("kept", Value::of(&plan.kept)?),
    ]);
    let table = Table::new(["WHAT", "BYTES", "WHY"]).with_rows(plan.garbage.iter().map(describe));
    if context.out.is_json() || !plan.garbage.is_empty() {
        context.out.listing(&json, &table)?;
    }
    for kept in &plan.kept {
        context.out.note(format!("{} has expired, but {}", label(&kept.artifact), kept.root));
    }
    let all =
        format!("{} ({})", views::count(plan.garbage.len(), "item"), views::count(bytes, "byte"));
    context.out.note(match (plan.garbage.is_empty(), apply) {
        (true, _) => "there is nothing to collect".into(),
        (false, true) => format!("deleted {all}"),
        (false, false) => format!("`runtally gc --apply` would delete {all}"),
    });
    Ok(())
}

async fn log(context: &Context) -> Result {
    let entries = context.tracker().await?.deletions().await?;
    let rows = entries.iter().map(|entry| {
        let place = row![entry.seq, entry.hash.prefix(16), views::short_time(entry.item.at)];
        [place, describe(&entry.item.garbage)].concat()
    });
    let table = Table::new(["SEQ", "HASH", "TIME", "WHAT", "BYTES", "WHY"]).with_rows(rows);
    context.out.listing(&entries, &table)
}

fn size(garbage: &Garbage) -> Option<u64> {
    if let Garbage::Blob { size, .. } = garbage { Some(*size) } else { None }
}

fn label(artifact: &Expiry) -> String {
    let name = artifact.name.clone().unwrap_or_else(|| format!("{:.12}", artifact.artifact_id));
    format!("{name} of run {}", artifact.run_id)
}

fn describe(garbage: &Garbage) -> Vec<String> {
    let unfinished = |since| format!("unfinished since {}", views::short_time(since));
    match garbage {
        Garbage::StagedRun { since, .. } => row!["an import", "", unfinished(*since)],
        Garbage::Upload { since, .. } => row!["an upload", "", unfinished(*since)],
        Garbage::Blob { digest, size, references, expired, .. } => {
            let Some(last) = expired.iter().max_by_key(|artifact| artifact.expired_at) else {
                return row![format!("blob {digest:.16}"), size, "no artifact has it"];
            };
            let others = (*references > 1).then(|| format!(" and {} more", references - 1));
            let why =
                format!("{}, expired {}", last.artifact_class, views::short_time(last.expired_at));
            row![label(last) + &others.unwrap_or_default(), size, why]
        }
        other => row![format!("{other:?}"), "", ""],
    }
}

impl Policy {
    async fn run(self, context: &Context) -> Result {
        let tracker = context.tracker().await?;
        let before = tracker.retention().await?;
        let policy = self.experimental.into_iter().fold(before, Retention::with_experimental);
        let policy = self.ephemeral.into_iter().fold(policy, Retention::with_ephemeral);
        let policy = self.gate_evidence.into_iter().fold(policy, Retention::with_gate_evidence);
        let policy = self.grace.into_iter().fold(policy, Retention::with_grace);
        let policy = self.regulated.into_iter().fold(policy, Retention::with_regulated);
        if policy != before {
            tracker.set_retention(policy).await?;
        }
        let mut table = Table::fields();
        table.field("experimental", Some(views::duration(policy.experimental())));
        table.field("ephemeral", Some(views::duration(policy.ephemeral())));
        table.field("gate evidence", Some(views::duration(policy.gate_evidence())));
        table.field("grace", Some(views::duration(policy.grace())));
        table.field("regulated", Some(policy.is_regulated()));
        context.out.listing(&policy, &table)
    }
}

/// A bare 7 that was meant as days would have everything collected.
fn parse_period(text: &str) -> Result<Duration, &'static str> {
    if text.parse::<u64>().is_ok_and(|count| count > 0) {
        return Err("add a unit, as in 90s, 15m, 2h or 7d");
    }
    views::parse_duration(text)
}
