//! The checks against a tiny real model, which llama.cpp serves.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::peers;
use crate::shell::{self, program};

const LLAMA: &str = "llama.cpp=9222=cpu*";

pub(crate) fn test() -> Result<()> {
    let (server, models) = (llama_server()?, shell::target().join("models"));
    if !models.join("ready").exists() {
        let mut download = peers::script("to_gguf.py", "model")?;
        shell::run(download.arg(&models).env("HF_HUB_DISABLE_TELEMETRY", "1"))?;
        std::fs::write(models.join("ready"), "")?;
    }
    let mut script = peers::script("real_model.py", "model")?;
    shell::run(script.arg(shell::debug_program()?).arg(server).arg(models))
}

/// The one on the path, or else conda-forge's, which is installed under `target` on first use.
fn llama_server() -> Result<PathBuf> {
    if program("llama-server").arg("--version").output().is_ok() {
        return Ok("llama-server".into());
    }
    let folder = shell::target().join("llama");
    let server = folder.join("bin/llama-server");
    if !server.exists() {
        let mut install = program("micromamba");
        install.args(["create", "--yes", "--quiet", "--channel", "conda-forge", LLAMA, "--prefix"]);
        shell::run(install.arg(folder)).context("this needs llama-server, or micromamba")?;
    }
    Ok(server)
}
