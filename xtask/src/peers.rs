//! The scripts that drive other tools, each in a Python environment with those tools.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::shell;

const FOLDER: &str = "xtask/peers";

/// `script`, with the packages that `requirements` pins.
pub(crate) fn script(script: &str, requirements: &str) -> Result<Command> {
    let pinned = shell::root().join(format!("{FOLDER}/requirements/{requirements}.txt"));
    let python = shell::python_environment(
        &format!("peer-{requirements}"),
        &["-r".as_ref(), pinned.as_os_str()],
    )?;
    Ok(script_in(&python, script))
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
