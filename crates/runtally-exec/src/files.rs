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

/// Each of `paths` with the name that it is stored under. That is its last name, but a file whose last
/// name is `reserved` or another's too is called by its whole path.
pub(crate) fn named(paths: &[PathBuf], reserved: &[&str]) -> Vec<(PathBuf, String)> {
    let last_name = |path: &PathBuf| {
        let whole =
            path.file_name().map_or_else(|| path.canonicalize().ok(), |_| Some(path.clone()));
        let name = whole.as_deref().and_then(Path::file_name).unwrap_or(path.as_os_str());
        name.to_string_lossy().into_owned()
    };
    let name = |path: &PathBuf| {
        let own = last_name(path);
        let is_shared = paths.iter().any(|other| other != path && last_name(other) == own);
        match path.to_string_lossy() {
            _ if path.is_dir() => own,
            whole if reserved.contains(&&*whole) => format!("files/{whole}"),
            whole if is_shared || reserved.contains(&own.as_str()) => whole.into(),
            _ => own,
        }
    };
    paths.iter().map(|path| (path.clone(), name(path))).collect()
}

/// Opens a plain file. A pipe would never end.
pub(crate) async fn open(path: &Path) -> Option<tokio::fs::File> {
    tokio::fs::metadata(path).await.ok().filter(std::fs::Metadata::is_file)?;
    tokio::fs::File::open(path).await.ok()
}
