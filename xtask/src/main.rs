//! The project's own checks, run as `cargo xtask COMMAND`.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

mod bench;
mod ci;
mod codegen;
mod conformance;
mod golden;
mod junit;
mod kinds;
mod lint;
mod model;
mod node;
mod peers;
mod release;
mod services;
mod shell;
mod tidy;
mod wheel;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run test vectors through the public API
    Conformance {
        /// A file or folder to run instead of the project's vectors
        #[arg(long, value_name = "PATH")]
        vectors: Option<PathBuf>,
        /// A PostgreSQL server for the `run` and `ledger` cases too, each of which creates a database there
        #[arg(long, value_name = "URL")]
        store: Option<String>,
        /// Also write each case's result to this file, as `JUnit` XML
        #[arg(long, value_name = "FILE")]
        junit: Option<PathBuf>,
    },
    /// Regenerate the expected values under vectors/golden from their inputs
    Vectors {
        /// Fail if any is out of date, and write nothing
        #[arg(long)]
        check: bool,
    },
    /// Regenerate the committed JSON Schemas from the Rust types
    Codegen {
        /// Fail if any is out of date, and write nothing
        #[arg(long)]
        check: bool,
    },
    /// Check the crate graph, file sizes, the links in the docs, and the files of past releases
    Tidy,
    /// Run a command beside a throwaway PostgreSQL and S3 server, named in its environment
    Services {
        #[arg(required = true, trailing_var_arg = true)]
        command: Vec<String>,
    },
    /// Drive the server and MLflow's with MLflow's own client, and compare what it sees
    Mlflow {
        /// Also run this script, with the URL of an empty server
        #[arg(long, value_name = "FILE")]
        scenarios: Option<PathBuf>,
    },
    /// Run a real agent framework through the gateway, against a mock that keeps its own bill
    Agents {
        /// Also run this script, with the program's path and the providers' own clients
        #[arg(long, value_name = "FILE")]
        scenarios: Option<PathBuf>,
    },
    /// Measure Runtally against other tools; run nothing else meanwhile
    Bench(bench::Args),
    /// Load the server with every kind of client, kill at random, and check that nothing is lost
    Soak {
        #[arg(long, default_value_t = 20)]
        minutes: u32,
    },
    /// Package the workspace, install the program from the packages and from git, and run it
    Install,
    /// Run every check
    Ci {
        /// Run only these steps
        #[arg(value_enum)]
        steps: Vec<ci::Step>,
        /// Leave out a step
        #[arg(long, value_enum)]
        skip: Vec<ci::Step>,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<ExitCode> {
    match Box::pin(run(Task::parse())).await {
        Err(error) if error.is::<conformance::Reported>() => Ok(ExitCode::FAILURE),
        other => other.map(|()| ExitCode::SUCCESS),
    }
}

async fn run(task: Task) -> anyhow::Result<()> {
    match task {
        Task::Conformance { vectors, store, junit } => {
            let path = vectors.unwrap_or_else(|| shell::root().join("vectors"));
            conformance::run(&path, store.as_deref(), junit.as_deref()).await
        }
        Task::Vectors { check } => golden::regenerate(check).await,
        Task::Services { command } => {
            let services = services::Services::start()?;
            shell::run(services.expose(shell::program(&command[0]).args(&command[1..])))
        }
        Task::Codegen { check } => codegen::schemas(check),
        Task::Mlflow { scenarios } => peers::mlflow_parity(scenarios.as_deref()),
        Task::Agents { scenarios } => peers::agents(scenarios.as_deref()),
        Task::Bench(args) => args.run(),
        Task::Soak { minutes } => peers::soak(minutes),
        Task::Install => release::install(),
        Task::Tidy => tidy::check(),
        Task::Ci { steps, skip } => ci::run(&steps, &skip).await,
    }
}
