//! The project's own checks, run as `cargo xtask COMMAND`.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

mod ci;
mod conformance;
mod golden;
mod kinds;
mod shell;
mod tidy;
mod vectors;

use std::path::PathBuf;

use clap::Parser;

#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run test vectors through the public API
    Conformance {
        /// A file or folder to run instead of the project's vectors
        #[arg(long, value_name = "PATH")]
        vectors: Option<PathBuf>,
        /// A store for the `run` cases, besides memory and SQLite
        #[arg(long, value_name = "URL")]
        store: Option<String>,
    },
    /// Regenerate the expected values under vectors/golden from their inputs
    Vectors {
        /// Fail if any is out of date, and write nothing
        #[arg(long)]
        check: bool,
    },
    /// Check the crate graph, file sizes and the links in the docs
    Tidy,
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
async fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Conformance { vectors, store } => {
            let path = vectors.unwrap_or_else(|| shell::root().join("vectors"));
            conformance::run(&path, store.as_deref()).await
        }
        Task::Vectors { check } => golden::regenerate(check).await,
        Task::Tidy => tidy::check(),
        Task::Ci { steps, skip } => ci::run(&steps, &skip).await,
    }
}
