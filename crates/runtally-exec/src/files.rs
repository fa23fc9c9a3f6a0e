//! The files that the program leaves for its run.

use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

/// For what the program writes and prints, which no other user may read.
pub(crate) fn private_folder() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("runtally-").tempdir()
}

/// A file or a folder's files, each with its path from there as its name. What is neither is
/// listed too, so that it can be reported.
pub(crate) fn named(root: &Path) -> Vec<(String, PathBuf)> {
    let name = root.file_name().unwrap_or(root.as_os_str()).to_string_lossy().into_owned();
    let (mut unseen, mut files) = (vec![(name, root.to_owned())], Vec::new());
    while let Some((name, path)) = unseen.pop() {
        let Ok(entries) = path.read_dir() else {
            files.push((name, path));
            continue;
        };
        let entries = entries.flatten().filter(|entry| !is_passed_over(&entry.path()));
        unseen
            .extend(entries.map(|it| (format!("{name}/{}", it.file_name().display()), it.path())));
    }
    files
}

/// A link could lead in a circle, and a store would swallow itself.
fn is_passed_over(path: &Path) -> bool {
    path.is_dir() && (path.is_symlink() || path.join("store.db").exists())
}

/// Opens a plain file. A pipe would never end.
pub(crate) async fn open(path: &Path) -> Option<tokio::fs::File> {
    tokio::fs::metadata(path).await.ok().filter(std::fs::Metadata::is_file)?;
    tokio::fs::File::open(path).await.ok()
}
