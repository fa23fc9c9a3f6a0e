//! A file's bytes as they are now, for storing later.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use runtally_store::ErrorKind;
use runtally_track::{Error, Result};
use tempfile::TempPath;

use crate::error;

/// A private copy of a file, in the temporary folder. It is removed when this is dropped.
#[derive(Debug)]
pub struct Snapshot(TempPath);

impl Snapshot {
    /// Copies the plain file at `path`. On a disk with reflinks that moves no bytes.
    pub fn of(path: &Path) -> Result<Self> {
        plain_file(path)?;
        let mut file = File::open(path).map_err(|why| unreadable(path, &why))?;
        let copy = builder()
            .tempfile()
            .and_then(|mut copy| io::copy(&mut file, copy.as_file_mut()).map(|_| copy));
        let copy = copy.map_err(|why| {
            let message = format!(
                "cannot copy {} to {}: {why}; TMPDIR names another folder",
                path.display(),
                std::env::temp_dir().display()
            );
            error(ErrorKind::Io, message)
        })?;
        Ok(Self(copy.into_temp_path()))
    }

    /// Another handle on one that was [kept](Self::keep), which may then be removed.
    pub fn share(kept: &Path) -> Result<Self> {
        let link = builder().make(|link| std::fs::hard_link(kept, link));
        link.map_or_else(|_| Self::of(kept), |link| Ok(Self(link.into_temp_path())))
    }

    /// Leaves its removal to the caller, who must not change it.
    pub fn keep(self) -> Result<PathBuf> {
        self.0.keep().map_err(|why| error(ErrorKind::Io, why.to_string()))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }
}

fn builder() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix("runtally-");
    builder
}

/// Opening anything else, such as a pipe, could wait for ever.
pub(crate) fn plain_file(path: &Path) -> Result<std::fs::Metadata> {
    let about = path.metadata().map_err(|why| unreadable(path, &why))?;
    if about.is_file() { Ok(about) } else { Err(unreadable(path, &"it is not a plain file")) }
}

pub(crate) fn unreadable(path: &Path, why: &dyn std::fmt::Display) -> Error {
    error(ErrorKind::InvalidInput, format!("cannot save {}: {why}", path.display()))
}
