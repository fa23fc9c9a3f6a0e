//! The `runtally` program.

use std::process::ExitCode;

/// A busy server spends a sixth of its time in the C library's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    runtally_cli::run(&std::env::args_os().collect::<Vec<_>>()).into()
}
