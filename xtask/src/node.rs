//! The JavaScript tools, which are installed under `target` on first use.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::shell::{self, program};

const TOOLS: [&str; 6] = [
    "@eslint/js@10.0.1",
    "axe-core@4.14.1",
    "eslint@10.17.0",
    "playwright-core@1.64.1",
    "prettier@3.10.3",
    "typescript@7.1.2",
];

/// The folder that has `node_modules`.
pub(crate) fn tools() -> Result<PathBuf> {
    installed("node", &TOOLS)
}

fn installed(name: &str, packages: &[&str]) -> Result<PathBuf> {
    let (folder, wanted) = (shell::target().join(name), packages.join("\n"));
    if std::fs::read_to_string(folder.join("ready")).ok().as_ref() != Some(&wanted) {
        let install = ["install", "--silent", "--no-audit", "--no-fund", "--prefix"];
        shell::run(program("npm").args(install).arg(&folder).args(packages))?;
        std::fs::write(folder.join("ready"), wanted)?;
    }
    Ok(folder)
}

/// Lets the scripts that `command` runs require the tools.
pub(crate) fn expose(command: &mut Command) -> Result<&mut Command> {
    Ok(command.env("NODE_PATH", tools()?.join("node_modules")))
}

/// The dashboard's tests, in Chromium.
pub(crate) fn test_dashboard() -> Result<()> {
    let mut tests = shell::files(&shell::root().join("crates/runtally-server/tests"), "mjs")?;
    tests.retain(|file| file.to_string_lossy().ends_with(".test.mjs"));
    let mut node = program("node");
    node.args(["--test", "--test-reporter=spec"]).args(tests);
    shell::run(expose(node.env("RUNTALLY", shell::debug_program()?))?)
}

/// The store's blobs, on Azure's emulator.
pub(crate) fn test_azure() -> Result<()> {
    let tests =
        shell::cargo("test --locked -p runtally-store --features azure --test azure -- --ignored");
    let mut node = program("node");
    node.arg("xtask/peers/azurite.mjs").arg(tests.get_program()).args(tests.get_args());
    shell::run(
        node.env("NODE_PATH", installed("azurite", &["azurite@3.35.0"])?.join("node_modules")),
    )
}
