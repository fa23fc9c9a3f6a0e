//! The program as a script sees it: commands, flags, exit codes and JSON.

mod help;
mod sandbox;
mod scenario;
mod shape;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use self::help::Command;
use self::sandbox::Sandbox;
use self::scenario::Scenario;
use super::listing::Listing;
use crate::shell;

const RAN_TO_ITS_END: &str = "runs: to its end";

pub(super) fn build() -> Result<PathBuf> {
    // Naming a test gives the program the features of `cargo test`, so that it is built only once.
    shell::run(&mut shell::cargo("build --locked --workspace --bin runtally --test system"))?;
    Ok(shell::target().join("debug/runtally"))
}

pub(super) fn list_commands(program: &Path) -> Result<Listing> {
    let mut listing = Listing::default();
    for command in Command::all(program)? {
        command.add_to(&mut listing);
    }
    Ok(listing)
}

/// Plays the scenarios of a release, and lists what each step gives.
pub(super) fn list_output(program: &Path, release: &Path) -> Result<Listing> {
    let mut listing = Listing::default();
    for scenario in Scenario::all(release)? {
        let mut sandbox = Sandbox::new(program, &release.join("inputs"))?;
        match scenario.play(&mut sandbox, &mut listing) {
            Ok(()) => listing.add(&scenario.name, RAN_TO_ITS_END),
            Err(error) => listing.add(&scenario.name, format!("runs: until {error:#}")),
        }
    }
    Ok(listing)
}

/// Fails unless the scenarios ran to their ends in `output`, and use every command and flag.
pub(super) fn require_coverage(program: &Path, release: &Path, output: &Listing) -> Result<()> {
    let mut gaps = Vec::new();
    let mut lines = Vec::new();
    for scenario in Scenario::all(release)? {
        let endings = output.facts(&scenario.name).filter(|fact| *fact != RAN_TO_ITS_END);
        gaps.extend(endings.map(|ending| format!("{} {ending}", scenario.name)));
        lines.extend(scenario.command_lines()?);
    }
    for command in Command::all(program)? {
        gaps.extend(command.unused_by(&lines).iter().map(|it| format!("no scenario runs `{it}`")));
    }
    ensure!(gaps.is_empty(), "{}", gaps.join("\n"));
    Ok(())
}
