//! Which files of a folder become artifacts, and under which names.

use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

const DEFAULT_STORE: &str = ".runtally";
const DATABASE: &str = "store.db";

/// The name of the file at `path` in an artifact of the folder `root`: its path from there, with `/`.
pub fn name_within(root: &Path, path: &Path) -> String {
    let parts = path.strip_prefix(root).unwrap_or(path).iter().map(|part| part.to_string_lossy());
    parts.collect::<Vec<_>>().join("/")
}

/// The files of the folder `root`, in the order of their [names](name_within). This blocks.
///
/// Links are followed, unless they lead back to a folder that holds them. A store's own files are
/// left out, since it would swallow itself. What cannot be read is listed, so that it can be reported.
pub fn files_under(root: &Path) -> Vec<(String, PathBuf)> {
    let real_root = root.canonicalize().unwrap_or_default();
    let leads_outwards = |link: &DirEntry| {
        link.path_is_symlink()
            && link.path().canonicalize().is_ok_and(|it| real_root.starts_with(it))
    };
    let is_wanted = |it: &DirEntry| it.depth() == 0 || !(is_a_stores(it) || leads_outwards(it));
    let walk = WalkDir::new(root).follow_links(true).into_iter().filter_entry(is_wanted);
    let paths = walk.filter_map(|entry| match entry {
        Ok(entry) => (!entry.file_type().is_dir()).then(|| entry.into_path()),
        Err(error) => error.path().filter(|_| error.loop_ancestor().is_none()).map(Path::to_owned),
    });
    let mut files: Vec<_> = paths.map(|path| (name_within(root, &path), path)).collect();
    files.sort_unstable();
    files
}

fn is_a_stores(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    let has = |other: &str| entry.path().with_file_name(other).exists();
    let is_beside_a_database = || has(DATABASE) && (has("blobs") || has("store.db-shm"));
    name == DEFAULT_STORE
        || ((name.starts_with(DATABASE) || ["blobs", ".gitignore"].contains(&&*name))
            && is_beside_a_database())
}
