mod artifact;
mod budget;
mod bundle;
mod compare;
mod copy;
mod demo;
mod expect;
mod gate;
mod gateway;
mod gc;
mod hash;
mod import;
mod key;
mod manifest;
mod metrics;
mod phases;
mod pointer;
mod predict;
mod provider;
mod receipt;
mod roots;
mod run;
mod sample;
mod series;
mod serve;
mod signature;
mod spend;
mod sync;
mod token;
mod ui;
mod upgrade;
mod verify;

use crate::context::{Context, Reach};
use crate::failure::Result;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Train a small model three times, then seal and verify the runs
    Demo,
    /// Create, log to, end, amend, resume and list runs
    #[command(subcommand)]
    Run(run::Command),
    /// Summarise a run's metrics, or print one of them
    Metrics(metrics::Args),
    /// Chart metrics of several runs, or export them aligned
    Compare(compare::Args),
    /// Store and fetch a run's files
    #[command(subcommand)]
    Artifact(artifact::Command),
    /// Bring in other tools' logs as sealed runs
    Import(import::Args),
    /// Open the dashboard, and follow any logs that are given
    Ui(ui::Args),
    /// Serve the store over HTTP, to browsers and MLflow's client, and as a gateway to models
    Serve(serve::Args),
    /// Say who may use a server
    #[command(subcommand)]
    Token(token::Command),
    /// Send to a server what was spooled by a process that has ended
    Sync,
    /// Cap spending: reserve before a paid call, and commit what it cost
    #[command(subcommand)]
    Budget(budget::Command),
    /// Give OpenAI's and Anthropic's clients keys to a budget, and list their calls
    #[command(subcommand)]
    Gateway(gateway::Command),
    /// Show what has been spent, by model, key, run and day
    Spend(spend::SpendArgs),
    /// Show the dollars that a million tokens cost, with each price's source and age
    Prices(spend::PricesArgs),
    /// Sample a model as a distribution, under a budget
    #[command(subcommand)]
    Sample(sample::Command),
    /// Add and show versioned tasks for a model
    #[command(subcommand)]
    Signature(signature::Command),
    /// Run a signature on one input, and leave a receipt
    Predict(predict::PredictArgs),
    /// List, show and replay receipts
    #[command(subcommand)]
    Receipt(receipt::ReceiptCommand),
    /// Turn receipts into examples
    #[command(subcommand)]
    Dataset(receipt::DatasetCommand),
    /// Find the instructions and demonstrations that do best on examples
    Compile(predict::CompileArgs),
    /// Choose which compiled artifact is live
    #[command(subcommand)]
    Pointer(pointer::Command),
    /// Catch prompt drift between integration phases
    #[command(subcommand)]
    Phases(phases::Command),
    /// Recompute everything that is stored, and name any damage
    Verify(verify::Args),
    /// Check rules on a sealed run, for CI
    #[command(subcommand)]
    Gate(gate::Command),
    /// Hand a sealed run to others as one file
    #[command(subcommand)]
    Bundle(bundle::Command),
    /// Make keys for signing bundles
    #[command(subcommand)]
    Key(key::Command),
    /// Keep a run whole for a release
    #[command(subcommand)]
    Pin(roots::PinCommand),
    /// List and revoke the execution certificates that keep runs whole
    #[command(subcommand)]
    Certificate(roots::CertificateCommand),
    /// Show what has expired and why, or delete it
    Gc(gc::Args),
    /// Copy everything to another store, and verify it there
    Copy(copy::Args),
    /// Bring a store to this release's format, as its first write would
    Upgrade,
    /// Rebuild the index and the summaries where they disagree with the data
    Reindex,
    /// Print a file's SHA-256, BLAKE3 and git blob id
    Hash(hash::Args),
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
}

impl Command {
    pub(crate) fn reach(&self) -> Reach {
        use Command::{Artifact, Compare, Demo, Import, Metrics, Run, Serve, Sync, Ui, Verify};

        match self {
            Demo | Run(_) | Metrics(_) | Compare(_) | Artifact(_) | Import(_) | Verify(_)
            | Sync => Reach::Remote,
            Serve(_) | Ui(_) => Reach::Memory,
            _ => Reach::Direct,
        }
    }

    /// Only a server has enough to do at once to be worth more threads.
    pub(crate) fn runtime(&self) -> tokio::runtime::Builder {
        match self {
            Self::Serve(_) | Self::Ui(_) => tokio::runtime::Builder::new_multi_thread(),
            _ => tokio::runtime::Builder::new_current_thread(),
        }
    }

    pub(crate) async fn run(self, context: &Context) -> Result {
        match self {
            Self::Demo => demo::run(context).await,
            Self::Run(command) => Box::pin(command.run(context)).await,
            Self::Metrics(args) => args.run(context).await,
            Self::Compare(args) => args.run(context).await,
            Self::Artifact(command) => command.run(context).await,
            Self::Import(args) => args.run(context).await,
            Self::Ui(args) => Box::pin(args.run(context)).await,
            Self::Serve(args) => Box::pin(args.run(context)).await,
            Self::Token(command) => command.run(context).await,
            Self::Sync => sync::run(context).await,
            Self::Budget(command) => Box::pin(command.run(context)).await,
            Self::Gateway(command) => Box::pin(command.run(context)).await,
            Self::Spend(args) => args.run(context).await,
            Self::Prices(args) => args.run(context).await,
            Self::Sample(command) => Box::pin(command.run(context)).await,
            Self::Signature(command) => command.run(context).await,
            Self::Predict(args) => Box::pin(args.run(context)).await,
            Self::Receipt(command) => command.run(context).await,
            Self::Dataset(command) => command.run(context).await,
            Self::Compile(args) => Box::pin(args.run(context)).await,
            Self::Pointer(command) => command.run(context).await,
            Self::Phases(command) => command.run(context).await,
            Self::Verify(args) => args.run(context).await,
            Self::Gate(command) => command.run(context).await,
            Self::Bundle(command) => Box::pin(command.run(context)).await,
            Self::Key(command) => command.run(context),
            Self::Pin(command) => command.run(context).await,
            Self::Certificate(command) => command.run(context).await,
            Self::Gc(args) => args.run(context).await,
            Self::Copy(args) => args.run(context).await,
            Self::Upgrade => upgrade::upgrade(context).await,
            Self::Reindex => upgrade::reindex(context).await,
            Self::Hash(args) => args.run(context).await,
            Self::Completions { shell } => completions(context, shell),
        }
    }
}

fn completions(context: &Context, shell: clap_complete::Shell) -> Result {
    let (mut program, mut script) = (<crate::Cli as clap::CommandFactory>::command(), Vec::new());
    clap_complete::generate(shell, &mut program, "runtally", &mut script);
    if context.out.is_json() {
        return context.out.json(&String::from_utf8_lossy(&script));
    }
    context.out.write(|out| out.write_all(&script))
}
