//! What a manifest says about the command that ran.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use runtally_canon::{GitBlobId, Value};
use runtally_store::{boxed, compute};

use crate::{Manifest, Result, Source};

const MAX_SOURCE_BYTES: u64 = 16 << 20;

impl Manifest {
    /// The same, with `command` and the state of the git checkout that this process runs in.
    #[boxed]
    pub async fn with_provenance(self, command: Vec<OsString>) -> Result<Self> {
        Ok(compute(usize::MAX, move || record(self, &command)).await?)
    }
}

fn record(manifest: Manifest, command: &[OsString]) -> Manifest {
    let words = command.iter().map(|word| word.to_string_lossy().into_owned());
    let manifest = manifest.with("command", words.collect::<Value>());
    git_state(command).into_iter().fold(manifest, Manifest::with_source)
}

/// The checkout that the program runs in, with the content of the files that its command names.
fn git_state(command: &[OsString]) -> Option<Source> {
    let git = |arguments: &[&str]| {
        let output = Command::new("git")
            .arg("--no-optional-locks")
            .args(arguments)
            .stdin(Stdio::null())
            .output()
            .ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
    };
    let is_dirty = !git(&["status", "--porcelain", "--untracked-files=no"])?.is_empty();
    let source = Source::new(git(&["rev-parse", "HEAD"])?, is_dirty);
    let is_source = |path: &&Path| {
        path.metadata().is_ok_and(|file| file.is_file() && file.len() <= MAX_SOURCE_BYTES)
    };
    let files = command
        .iter()
        .map(Path::new)
        .filter(is_source)
        .filter_map(|path| Some((path, std::fs::read(path).ok()?)));
    Some(files.fold(source, |source, (path, content)| {
        source.with_file(path.to_string_lossy(), GitBlobId::of(&content))
    }))
}
