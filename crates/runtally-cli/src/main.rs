//! The `runtally` program. It parses arguments and shows results; every rule lives in a library.

mod commands;
mod context;
mod failure;
mod files;
mod interrupt;
mod logging;
mod output;
mod parse;
mod progress;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;
use crate::context::{Context, Globals};

/// Keeps a checkable record of machine-learning and LLM runs.
#[derive(Debug, Parser)]
#[command(
    name = "runtally",
    version,
    max_term_width = 100,
    after_help = "\
RUN is a run's id, its name, or the start of its id.

Exit codes: 0 done; 1 a check failed or a rule refused; 2 bad arguments or input; 3 the store or a \
provider failed."
)]
struct Cli {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    let Cli { globals, command } = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return output::report_usage(&error),
    };
    logging::start(globals.verbose);
    let context = Context::new(globals, command.works_through_a_server());
    let outcome = match command.runtime().enable_all().build() {
        Ok(runtime) => {
            let outcome = runtime.block_on(async {
                let outcome = context.watch_for_an_upgrade(command.run(&context)).await;
                context.close(outcome).await
            });
            // A thread that is still waiting for standard input must not keep the program alive.
            runtime.shutdown_background();
            outcome
        }
        Err(error) => Err(failure::Failure::system(format!("cannot start: {error}"))),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => context.out.report(&failure),
    }
}
