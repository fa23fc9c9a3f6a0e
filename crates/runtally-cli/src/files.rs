//! The user's own files.

use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use runtally::text::Decoder;
use tempfile::TempPath;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;

use crate::context::Context;
use crate::failure::{Failure, Result};

/// The largest key, proof or checkpoint.
const MAX_SMALL_FILE_BYTES: u64 = 64 << 20;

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

/// A file to be read as it goes, or standard input for `-`.
pub(crate) fn input(path: &Path) -> Result<Box<dyn Read>> {
    if path == "-" {
        return Ok(Box::new(std::io::stdin()));
    }
    Ok(Box::new(std::fs::File::open(path).map_err(|error| unreadable(path, error))?))
}

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(MAX_SMALL_FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| unreadable(path, error))? as u64 > MAX_SMALL_FILE_BYTES {
        return Err(unreadable(path, format!("it has more than {MAX_SMALL_FILE_BYTES} bytes")));
    }
    Ok(bytes)
}

pub(crate) fn read_text(path: &Path) -> Result<String> {
    Decoder::new(&read_bytes(path)?[..]).read_all().map_err(|error| unreadable(path, error))
}

/// Why a file cannot be made, without the name of its draft.
pub(crate) fn cause(error: &std::io::Error) -> String {
    match error.kind() {
        std::io::ErrorKind::NotFound => "its folder does not exist".into(),
        std::io::ErrorKind::AlreadyExists => "it already exists".into(),
        other => other.to_string(),
    }
}

/// Makes what `content` writes the file at `path`, whole or not at all.
pub(crate) async fn write(
    context: &Context,
    path: &Path,
    content: impl FnOnce(&mut dyn Write) -> Result,
) -> Result {
    let new = NewFile::create(context, path).await?;
    let mut out = BufWriter::new(new.file.try_clone().await?.into_std().await);
    content(&mut out)?;
    out.flush()?;
    new.finish().await
}

pub(crate) async fn write_bytes(
    context: &Context,
    path: &Path,
    content: impl AsRef<[u8]>,
) -> Result {
    write(context, path, |out| Ok(out.write_all(content.as_ref())?)).await
}

/// A file that replaces its destination only once it is whole.
#[derive(Debug)]
pub(crate) struct NewFile {
    pub(crate) file: File,
    /// `None` for a device or a pipe, which is written to directly.
    draft: Option<TempPath>,
    destination: PathBuf,
}

pub(crate) fn require_outside_stores(context: &Context, path: &Path) -> Result {
    let message =
        || format!("cannot write {}: it is part of a store; name a file elsewhere", path.display());
    if context.is_in_a_store(path) { Err(Failure::input(message())) } else { Ok(()) }
}

impl NewFile {
    pub(crate) async fn create(context: &Context, path: &Path) -> Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            Failure::input(format!("cannot write {}: {why}", path.display()))
        };
        if path == Path::new("-") {
            return Err(refuse(&"name a file, such as /dev/stdout"));
        }
        require_outside_stores(context, path)?;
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
        let (file, draft) = draft.map_err(|error| refuse(&cause(&error)))?.into_parts();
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
