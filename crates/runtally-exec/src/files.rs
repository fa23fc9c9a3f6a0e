//! The files that the program leaves for its run.

use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

const DEFAULT_STORE: &str = ".runtally";
const DATABASE: &str = "store.db";

/// For what the program writes and prints, which no other user may read.
pub(crate) fn private_folder() -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.prefix("runtally-").tempdir()
}

/// The files of the folder `root`, in the order of their names, which are their paths from there.
///
/// Links are followed, unless they lead back to a folder that holds them. A store's own files are
/// left out, since it would swallow itself. What cannot be read is listed, so that it can be reported.
pub fn files_under(root: &Path) -> Vec<(String, PathBuf)> {
    let mut files = Vec::new();
    visit("", root, &mut Vec::new(), &mut files);
    files.sort_unstable();
    files
}

fn visit(name: &str, path: &Path, outer: &mut Vec<PathBuf>, files: &mut Vec<(String, PathBuf)>) {
    let entries = path.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let (Ok(entries), Ok(real)) = (entries, path.canonicalize()) else {
        return files.push((name.into(), path.into()));
    };
    if outer.iter().any(|folder| folder.starts_with(&real)) {
        return;
    }
    outer.push(real);
    let has = |name: &str| entries.iter().any(|entry| entry.file_name() == name);
    let is_a_store = has(DATABASE) && (has("blobs") || has("store.db-shm"));
    for entry in &entries {
        let own = entry.file_name().display().to_string();
        let is_the_stores = is_a_store && (own.starts_with(DATABASE) || own == "blobs");
        if !is_the_stores && own != DEFAULT_STORE {
            let inner = if name.is_empty() { own } else { format!("{name}/{own}") };
            visit(&inner, &entry.path(), outer, files);
        }
    }
    outer.pop();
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
