mod amend;
mod checkpoint;
mod exec;
mod list;
mod resume;

use std::path::PathBuf;
use std::time::Duration;

use runtally::canon::Digest;
use runtally::import::{Options, follow};
use runtally::track::{End, NewRun, Run, RunInfo, Start};
use runtally::views::{HistoryView, RunDetails, RunDiff, RunView};

use super::manifest::ManifestArgs;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::{interrupt, progress};

const LAST_LINES_WITHIN: Duration = Duration::from_secs(2);

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Create a run, and print its id
    Create(Create),
    /// Start a run, so that it takes metrics and artifacts
    Start { run: String },
    /// Log JSON Lines such as {"step": 3, "loss": 0.5} from standard input
    Log(Log),
    /// End a run, and print its seal
    End(EndArgs),
    /// Run a command as a tracked run, and exit as it does
    Exec(exec::Args),
    /// List runs, the newest first
    List(list::Args),
    /// Show a run
    Show { run: String },
    /// List a run's segments and amendments
    History { run: String },
    /// Make a run take metrics and artifacts again, and print its id
    Resume(resume::ResumeArgs),
    /// Begin a run that shows a sealed one up to a step, and print its id
    Fork(resume::ForkArgs),
    #[command(flatten)]
    Amend(amend::Command),
    /// Show how two runs differ in parameters, tags, source and final metrics
    Diff { a: String, b: String },
    /// Write down how far an active run has got, and print that file's SHA-256
    Checkpoint {
        run: String,
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Check that a checkpoint's run can go on from there, and print its id
    Restore { file: PathBuf },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Create {
    #[command(flatten)]
    manifest: ManifestArgs,

    /// Refuse NaN and infinities
    #[arg(long)]
    finite_only: bool,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Log {
    run: String,

    /// The key that holds the step
    #[arg(long, value_name = "KEY")]
    step_column: Option<String>,

    /// Go on after lines that are no data, and list them
    #[arg(long)]
    skip_bad_rows: bool,
}

#[derive(Debug, clap::Args)]
pub(crate) struct EndArgs {
    #[arg(required_unless_present = "lost")]
    run: Option<String>,

    /// End as failed the runs that have given no sign of life for five minutes, and print their ids
    #[arg(long, conflicts_with_all = ["run", "status", "checkpoint", "certificate"])]
    lost: bool,

    #[arg(long, value_enum, default_value = "success")]
    status: Outcome,

    /// The SHA-256 of the checkpoint that the run produced
    #[arg(long, value_name = "HASH")]
    checkpoint: Option<Digest>,

    /// The SHA-256 of the run's execution certificate
    #[arg(long, value_name = "HASH")]
    certificate: Option<Digest>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Outcome {
    Success,
    Failed,
}

impl Command {
    pub(super) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Create(create) => create.run(context).await,
            Self::Start { run } => {
                let run = context.run(&run).await?;
                run.start(Start::new()).await?;
                print(context, &run, None).await
            }
            Self::Log(log) => log.run(context).await,
            Self::End(end) => end.run(context).await,
            Self::Exec(exec) => exec.run(context).await,
            Self::List(list) => list.run(context).await,
            Self::History { run } => {
                let run = context.run_to_read(&run).await?;
                context.out.show(&HistoryView::all(run.tracker(), &run.info().await?).await?)
            }
            Self::Resume(resume) => resume.run(context).await,
            Self::Fork(fork) => fork.run(context).await,
            Self::Amend(amend) => amend.run(context).await,
            Self::Diff { a, b } => {
                let (a, b) = (context.run_to_read(&a).await?, context.run_to_read(&b).await?);
                context.out.show(&RunDiff::read(&a, &b).await?)
            }
            Self::Checkpoint { run, output } => checkpoint::write(context, &run, &output).await,
            Self::Restore { file } => checkpoint::restore(context, &file).await,
            Self::Show { run } => {
                context.out.show(&RunDetails::read(&context.run_to_read(&run).await?).await?)
            }
        }
    }
}

/// Prints the run as JSON, or else `text` if there is any.
async fn print(context: &Context, run: &Run, text: Option<String>) -> Result {
    if context.out.is_json() {
        return context.out.json(&RunView::read(run).await?);
    }
    text.map_or(Ok(()), |text| context.out.line(text))
}

/// Prints the runs as JSON, or else their ids.
async fn print_all(context: &Context, runs: Vec<RunInfo>) -> Result {
    if !context.out.is_json() {
        return runs.iter().try_for_each(|run| context.out.line(run.id()));
    }
    let (tracker, mut views) = (context.tracker().await?, Vec::new());
    for run in runs {
        views.push(RunView::from(&tracker.report(run).await?));
    }
    context.out.json(&views)
}

impl Create {
    async fn run(self, context: &Context) -> Result {
        let new = NewRun::attempt(self.manifest.manifest()?);
        let new = if self.finite_only { new.finite_only() } else { new };
        let run = context.store_or_new().await?.tracker().create(new).await?;
        print(context, &run, Some(run.id().to_string())).await
    }
}

#[derive(serde::Serialize)]
struct Logged {
    #[serde(flatten)]
    run: RunView,
    points_read: u64,
}

impl Log {
    async fn run(self, context: &Context) -> Result {
        let run = context.run(&self.run).await?;
        let mut options = Options::new();
        (options.step_column, options.skip_bad_rows) = (self.step_column, self.skip_bad_rows);
        let (mut listener, mut is_cut_off) = (interrupt::Listener::unless_ignored()?, false);
        // Ctrl-C reaches the whole pipeline, and the program before this one may have more to say.
        let stop = async {
            listener.wait().await;
            tokio::time::timeout(LAST_LINES_WITHIN, listener.wait()).await.ok();
            is_cut_off = true;
        };
        let followed = follow(&run, std::io::stdin(), &options, stop).await?;
        context.out.notes(followed.notes.iter().chain(&followed.warning));
        if context.out.is_json() {
            context
                .out
                .json(&Logged { run: RunView::read(&run).await?, points_read: followed.points })?;
        }
        if is_cut_off { Err(Failure::silent(interrupt::EXIT_CODE)) } else { Ok(()) }
    }
}

impl EndArgs {
    async fn run(self, context: &Context) -> Result {
        let Some(run) = self.run.filter(|_| !self.lost) else {
            let tracker = context.tracker().await?;
            return print_all(context, progress::spin("sealing", tracker.end_lost()).await?).await;
        };
        let run = context.run(&run).await?;
        let end = match self.status {
            Outcome::Success => End::success(),
            Outcome::Failed => End::failed(),
        };
        // Repeating the metadata of an end that another command began lets this one complete it.
        let metadata = run.info().await?.end_metadata().cloned().unwrap_or_default();
        let end = end
            .with_metadata(metadata)
            .with_checkpoint(self.checkpoint.unwrap_or(Digest::ZERO))
            .with_certificate(self.certificate.unwrap_or(Digest::ZERO));
        let seal = progress::spin("sealing", run.end(end)).await?;
        print(context, &run, Some(seal.to_string())).await
    }
}
