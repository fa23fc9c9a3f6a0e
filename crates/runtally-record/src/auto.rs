//! The file that names a job's run until that has succeeded, so that the job resumes it unasked.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use runtally_canon::Digest;
use runtally_store::ErrorKind;
use runtally_track::{Result, RunId};

use crate::error;

/// Each project has its own.
pub(crate) fn file_in(folder: &Path, project: Option<&str>) -> PathBuf {
    let project = Digest::of_bytes(project.unwrap_or_default().as_bytes());
    std::path::absolute(folder)
        .unwrap_or_else(|_| folder.into())
        .join(format!("resume-{project:.12}"))
}

/// The id that `file` has, which is `new` unless another attempt or rank has come first.
pub(crate) fn claim(file: &Path, new: &RunId) -> Result<RunId> {
    let claim = || {
        let folder = file.parent().unwrap_or(file);
        std::fs::create_dir_all(folder)?;
        let mut whole = tempfile::NamedTempFile::new_in(folder)?;
        whole.write_all(new.as_str().as_bytes())?;
        match whole.persist_noclobber(file) {
            Err(failed) if failed.error.kind() != io::ErrorKind::AlreadyExists => Err(failed.error),
            _ => std::fs::read_to_string(file),
        }
    };
    let id = claim().map_err(|why| error(ErrorKind::Io, format!("{}: {why}", file.display())))?;
    id.trim().parse().map_err(|why: runtally_track::Error| why.at(file.display()))
}
