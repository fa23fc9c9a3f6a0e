//! Going on with a run, and branching off one.

use runtally::track::{Fork, Rank, Resume};

use crate::context::Context;
use crate::failure::Result;

#[derive(Debug, clap::Args)]
pub(crate) struct ResumeArgs {
    run: String,

    /// Hide the points beyond this step that it has; they stay readable with --writes all
    #[arg(long, value_name = "N")]
    from_step: Option<u64>,
}

impl ResumeArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let tracker = context.tracker().await?;
        let resume = Resume::new().from_step(self.from_step).as_rank(Rank::from_env());
        let id = tracker.resolve(&self.run).await?;
        let resumed = tracker.resume(&id, resume).await?;
        super::print(context, &resumed.run, Some(id.to_string())).await
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct ForkArgs {
    run: String,

    /// The last step that the new run takes over
    #[arg(long, value_name = "N")]
    step: u64,

    /// The new run's name [default: RUN@N]
    #[arg(long)]
    name: Option<String>,
}

impl ForkArgs {
    pub(super) async fn run(self, context: &Context) -> Result {
        let (tracker, fork) = (context.tracker().await?, Fork::at_step(self.step));
        let fork = self.name.into_iter().fold(fork, Fork::named);
        let run = tracker.fork(&tracker.resolve(&self.run).await?, fork).await?;
        super::print(context, &run, Some(run.id().to_string())).await
    }
}
