use std::time::Duration;

use runtally::report::text::count;
use runtally::track::Retention;
use runtally::views::CollectionView;

use crate::context::Context;
use crate::failure::Result;
use crate::{parse, progress};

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
    #[arg(long, value_name = "PERIOD", value_parser = parse::period)]
    experimental: Option<Duration>,
    /// How long an ephemeral artifact stays after its run's end
    #[arg(long, value_name = "PERIOD", value_parser = parse::period)]
    ephemeral: Option<Duration>,
    /// How long a run stays whole after a gate was checked on it
    #[arg(long, value_name = "PERIOD", value_parser = parse::period)]
    gate_evidence: Option<Duration>,
    /// How long an upload or an import may take before it counts as crashed
    #[arg(long, value_name = "PERIOD", value_parser = parse::period)]
    grace: Option<Duration>,
    /// Keep gate evidence to its expiry, whatever the policy becomes later
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    regulated: Option<bool>,
}

impl Args {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self.command {
            Some(Command::Log) => context.out.show(&context.tracker().await?.deletions().await?),
            Some(Command::Policy(policy)) => policy.run(context).await,
            None => collect(context, self.apply).await,
        }
    }
}

async fn collect(context: &Context, apply: bool) -> Result {
    let tracker = context.tracker().await?;
    let found = if apply {
        progress::spin("collecting", context.store().await?.collect_garbage()).await?
    } else {
        progress::spin("looking for garbage", CollectionView::plan(&tracker)).await?
    };
    context.out.show(&found)?;
    context
        .out
        .notes(found.kept.iter().map(|it| format!("{} has expired, but {}", it.artifact, it.root)));
    let all = format!("{} ({})", count(found.garbage.len(), "item"), count(found.bytes, "byte"));
    context.out.note(match (found.garbage.is_empty(), apply) {
        (true, _) => "there is nothing to collect".into(),
        (false, true) => format!("deleted {all}"),
        (false, false) => format!("`runtally gc --apply` would delete {all}"),
    });
    Ok(())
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
        context.out.show(&policy)
    }
}
