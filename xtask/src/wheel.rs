//! The Python package, as its users get it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::shell::{self, program};

pub(crate) const PACKAGE: &str = "crates/runtally-python";
const TOOLS: [&str; 1] = ["maturin==1.16.0"];
const TEST_TOOLS: [&str; 8] = [
    "absl-py==2.5.1",
    "numpy==2.4.6",
    "pandas==3.1.2",
    "pillow==13.0.0",
    "polars==2.2.0",
    "pyarrow==26.0.1",
    "pytest==9.2.0",
    "wandb==0.32.0",
];

/// Builds a wheel with a Cargo profile, and installs it alone into the environment `python`.
pub(crate) fn install(profile: &str, python: &Path) -> Result<()> {
    let (maturin, out) = (shell::python_environment("maturin", &TOOLS)?, tempfile::tempdir()?);
    let mut build = program(maturin.join("bin/maturin"));
    build.args(["build", "--locked", "--profile", profile, "--compatibility", "linux", "--out"]);
    shell::run(build.arg(out.path()).current_dir(shell::root().join(PACKAGE)))?;
    let wheel: PathBuf = shell::files(out.path(), "whl")?.pop().context("maturin made no wheel")?;
    let alone = ["install", "--quiet", "--no-index", "--force-reinstall"];
    shell::run(program(python.join("bin/pip")).args(alone).arg(wheel))
}

/// Runs the package's tests in a fresh environment, outside the checkout.
pub(crate) fn test() -> Result<()> {
    let fresh = tempfile::tempdir()?;
    shell::run(program("python3").args(["-m", "venv"]).arg(fresh.path()))?;
    install("dev", fresh.path())?;
    let tool = |name: &str| {
        let mut command = program(fresh.path().join("bin").join(name));
        command.current_dir(fresh.path()).env("PYTHONDONTWRITEBYTECODE", "1");
        command
    };
    shell::run(tool("runtally").arg("demo"))?;
    shell::run(tool("pip").args(["install", "--quiet"]).args(TEST_TOOLS))?;
    let path = std::env::var_os("PATH").unwrap_or_default();
    let path = [fresh.path().join("bin")].into_iter().chain(std::env::split_paths(&path));
    let path = std::env::join_paths(path)?;
    for tests in [Path::new(PACKAGE).join("tests"), "tests/examples/python".into()] {
        let mut pytest = tool("pytest");
        pytest.args(["--quiet", "-p", "no:cacheprovider"]).env("PATH", &path);
        shell::run(pytest.arg(shell::root().join(tests)))?;
    }
    Ok(())
}
