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
    let (folder, wanted) = (shell::target().join("node"), TOOLS.join("\n"));
    if std::fs::read_to_string(folder.join("ready")).ok().as_ref() != Some(&wanted) {
        let install = ["install", "--silent", "--no-audit", "--no-fund", "--prefix"];
        shell::run(program("npm").args(install).arg(&folder).args(TOOLS))?;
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
