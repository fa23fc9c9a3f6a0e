//! The user's own files.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;

use crate::failure::{Failure, Result};

pub(crate) fn unreadable(path: &Path, why: impl std::fmt::Display) -> Failure {
    Failure::input(format!("cannot read {}: {why}", path.display()))
}

pub(crate) async fn open(path: &Path) -> Result<File> {
    let file = File::open(path).await.map_err(|error| unreadable(path, error))?;
    if file.metadata().await.is_ok_and(|metadata| metadata.is_dir()) {
        return Err(unreadable(path, "it is a folder"));
    }
    Ok(file)
}

/// Makes what `content` writes the file at `path`, whole or not at all.
pub(crate) async fn write(path: &Path, content: impl FnOnce(&mut dyn Write) -> Result) -> Result {
    let new = NewFile::create(path).await?;
    let mut out = BufWriter::new(new.file.try_clone().await?.into_std().await);
    content(&mut out)?;
    out.flush()?;
    new.finish().await
}

/// A file that replaces its destination only once it is whole.
#[derive(Debug)]
pub(crate) struct NewFile {
    pub(crate) file: File,
    /// `None` for a device or a pipe, which is written to directly.
    draft: Option<TempPath>,
    destination: PathBuf,
}

impl NewFile {
    pub(crate) async fn create(path: &Path) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            Failure::input(format!("cannot write {}: {why}", path.display()))
        };
        // Through a symbolic link, as a plain write would go.
        let destination = path.canonicalize().unwrap_or_else(|_| path.into());
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            let file =
                File::options().write(true).open(path).await.map_err(|error| refuse(&error))?;
            return Ok(Self { file, draft: None, destination });
        }
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty());
        let create = |draft: &Path| std::fs::File::create_new(draft);
        let draft = tempfile::Builder::new()
            .prefix(".runtally-")
            .make_in(folder.unwrap_or(".".as_ref()), create);
        let (file, draft) = draft.map_err(|error| refuse(&error.kind()))?.into_parts();
        Ok(Self { file: File::from_std(file), draft: Some(draft), destination })
    }

    pub(crate) async fn finish(mut self) -> Result {
        let finish = async {
            self.file.flush().await?;
            if let Some(draft) = self.draft {
                self.file.sync_all().await?;
                draft.persist(&self.destination)?;
            }
            std::io::Result::Ok(())
        };
        finish.await.map_err(|error| {
            Failure::system(format!("cannot write {}: {error}", self.destination.display()))
        })
    }
}
