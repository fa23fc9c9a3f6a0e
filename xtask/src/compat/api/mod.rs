//! The libraries' API, by public path, from rustdoc's JSON output.

mod items;
mod names;
mod packages;
mod signature;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustdoc_types::{Crate, FORMAT_VERSION};
use serde::Deserialize;

use self::names::Names;
use self::packages::Workspace;
use super::listing::Listing;
use crate::shell;

const RUSTDOC_FLAGS: &str =
    "-Z unstable-options --output-format json --document-hidden-items --cap-lints allow";

/// Lists the workspace in `source`. An item with several paths goes by the one in `released`.
pub(super) fn list(source: &Path, released: &Listing) -> Result<Listing> {
    let manifest = source.join("Cargo.toml");
    let workspace = Workspace::read(&manifest)?;

    // With the features of CI's `docs` step, both use the same checked dependencies.
    let mut document = shell::cargo("doc --locked --workspace --no-deps --all-features --lib");
    document.arg("--manifest-path").arg(&manifest);
    shell::run(document.env("RUSTDOC", rustdoc()).env("RUSTDOCFLAGS", RUSTDOC_FLAGS))?;

    let crates = workspace.json_files().map(|file| read(&file)).collect::<Result<Vec<_>>>()?;
    let mut listing = items::list(&Names::new(&crates, released));
    workspace.add_features(&mut listing);
    Ok(listing)
}

fn rustdoc() -> PathBuf {
    shell::root().join("xtask/src/compat/api/rustdoc.sh")
}

fn read(file: &Path) -> Result<Crate> {
    #[derive(Deserialize)]
    struct Header {
        format_version: u32,
    }

    let json = std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    let Header { format_version } = serde_json::from_slice(&json)?;
    ensure!(
        format_version == FORMAT_VERSION,
        "rustdoc writes format {format_version}, but rustdoc-types reads {FORMAT_VERSION}; \
         use the pinned toolchain, or rustdoc-types 0.{format_version}"
    );
    serde_json::from_slice(&json).with_context(|| format!("cannot parse {}", file.display()))
}
