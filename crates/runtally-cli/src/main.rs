//! The `runtally` program.

use std::process::ExitCode;

fn main() -> ExitCode {
    runtally_cli::run(&std::env::args_os().collect::<Vec<_>>()).into()
}
