//! The scripts that drive other tools, each in a Python environment with those tools.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::shell;

const FOLDER: &str = "xtask/peers";

/// `script`, with the packages that `requirements` pins.
pub(crate) fn script(script: &str, requirements: &str) -> Result<Command> {
    Ok(script_in(&environment(requirements)?, script))
}

fn environment(requirements: &str) -> Result<PathBuf> {
    let pinned = shell::root().join(format!("{FOLDER}/requirements/{requirements}.txt"));
    shell::python_environment(&format!("peer-{requirements}"), &["-r".as_ref(), pinned.as_os_str()])
}

/// `script`, in the environment `python`.
pub(crate) fn script_in(python: &Path, script: &str) -> Command {
    let mut command = shell::program(python.join("bin/python"));
    command.arg("-B").arg(shell::root().join(FOLDER).join(script));
    command
}

pub(crate) fn mlflow_parity(scenarios: Option<&Path>) -> Result<()> {
    let program = shell::debug_program()?;
    let scenarios = scenarios.map(std::path::absolute).transpose()?;
    shell::run(script("parity.py", "mlflow")?.arg(program).args(scenarios))
}

pub(crate) fn agents(scenarios: Option<&Path>) -> Result<()> {
    let (python, program) = (environment("agents")?, shell::debug_program()?);
    shell::run(script_in(&python, "agent_task.py").arg(&program))?;
    scenarios.map(std::path::absolute).transpose()?.iter().try_for_each(|file| {
        shell::run(shell::program(python.join("bin/python")).arg("-B").arg(file).arg(&program))
    })
}

pub(crate) fn soak(minutes: u32) -> Result<()> {
    shell::run(&mut shell::cargo("build --release -p runtally-cli"))?;
    let (python, program) = (environment("mlflow")?, shell::target().join("release/runtally"));
    crate::wheel::install("release", &python)?;
    shell::run(script_in(&python, "soak.py").arg(program).arg(minutes.to_string()))
}
