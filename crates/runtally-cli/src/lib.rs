#![doc = include_str!("../README.md")]

mod commands;
mod context;
mod failure;
mod files;
mod help;
mod interrupt;
mod logging;
mod output;
mod parse;
mod progress;

use std::ffi::OsString;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::commands::Command;
use crate::context::{Context, Globals};

/// Keeps a checkable record of machine-learning and LLM runs.
#[derive(Debug, Parser)]
#[command(
    name = "runtally",
    version,
    max_term_width = 100,
    after_help = "\
RUN is a run's id, its name, or the start of its id. Where it is only read, it can be a seal too.

Exit codes: 0 done; 1 a check failed or a rule refused; 2 bad arguments or input; 3 the store or a \
provider failed."
)]
struct Cli {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    command: Command,
}

/// Runs the program and gives its exit code. The first of `arguments` is its name.
///
/// It takes over the process's signals and standard streams, so exit afterwards.
pub fn run(arguments: &[OsString]) -> u8 {
    let matches = help::grouped(Cli::command()).try_get_matches_from(arguments);
    let Cli { globals, command } = match matches.and_then(|it| Cli::from_arg_matches(&it)) {
        Ok(cli) => cli,
        Err(error) => return output::report_usage(&error, arguments),
    };
    logging::start(globals.verbose);
    let context = Context::new(globals, command.reach());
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
        Ok(()) => 0,
        Err(failure) => context.out.report(&failure),
    }
}
