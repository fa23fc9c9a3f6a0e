//! The scripts that drive other tools, each in a Python environment with those tools.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::shell;

/// `script`, with the packages that `requirements` pins.
pub(crate) fn script(script: &str, requirements: &str) -> Result<Command> {
    let folder = shell::root().join("xtask/peers");
    let pinned = folder.join(format!("requirements/{requirements}.txt"));
    let python = shell::python_environment(
        &format!("peer-{requirements}"),
        &["-r".as_ref(), pinned.as_os_str()],
    )?;
    let mut command = shell::program(python.join("bin/python"));
    command.arg("-B").arg(folder.join(script));
    Ok(command)
}

pub(crate) fn mlflow_parity(scenarios: Option<&Path>) -> Result<()> {
    shell::run(&mut shell::cargo("build --locked --workspace --tests"))?;
    let program = shell::target().join("debug/runtally");
    let scenarios = scenarios.map(std::path::absolute).transpose()?;
    shell::run(script("parity.py", "mlflow")?.arg(program).args(scenarios))
}
