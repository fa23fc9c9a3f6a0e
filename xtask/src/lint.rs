//! The linters and type checkers of the languages other than Rust.

use anyhow::Result;

use crate::node;
use crate::shell::{self, program};

const PYTHON_TOOLS: [&str; 3] = ["ruff==0.17.8", "mypy==2.5.0", "numpy==2.4.6"];

/// Ruff and mypy, on the package and on the peers' scripts.
pub(crate) fn python() -> Result<()> {
    let tools = shell::python_environment("lint", &PYTHON_TOOLS)?.join("bin");
    let sources =
        [shell::files(&shell::root(), "py")?, shell::files(&shell::root(), "pyi")?].concat();
    shell::run(program(tools.join("ruff")).args(["check", "--no-cache"]).args(&sources))?;
    shell::run(
        program(tools.join("ruff")).args(["format", "--check", "--no-cache"]).args(&sources),
    )?;
    for (project, sources) in [("xtask/peers", "."), (crate::wheel::PACKAGE, "python/runtally")] {
        let mut mypy = program(tools.join("mypy"));
        mypy.args(["--strict", sources, "--cache-dir"])
            .arg(shell::target().join("mypy").join(project));
        shell::run(mypy.current_dir(shell::root().join(project)))?;
    }
    Ok(())
}

/// `eslint` on every script, `prettier` on the dashboard, and `tsc` on the scripts that pages run.
pub(crate) fn scripts() -> Result<()> {
    let folder = node::tools()?;
    // Beside the packages that it imports.
    let config = folder.join("eslint.config.mjs");
    std::fs::write(&config, include_str!("../eslint.config.mjs"))?;

    let tools = folder.join("node_modules/.bin");
    let sources = shell::files(&shell::root().join("crates"), "js")?;
    let drivers = shell::files(&shell::root(), "mjs")?;
    let mut eslint = program(tools.join("eslint"));
    shell::run(
        eslint.args(["--max-warnings", "0", "--config"]).arg(config).args(&sources).args(&drivers),
    )?;
    let dashboard =
        ["--check", "--print-width", "100", "crates/runtally-server/dashboard/*.{js,css}"];
    shell::run(program(tools.join("prettier")).args(dashboard).args(&drivers))?;
    let strictly = "--allowJs --checkJs --noEmit --strict --target es2022 --lib es2022,dom";
    shell::run(program(tools.join("tsc")).args(strictly.split(' ')).args(&sources))
}
