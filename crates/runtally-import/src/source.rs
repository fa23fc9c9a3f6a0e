use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally_canon::{Digest, Hasher};

use crate::Result;

/// File names that say nothing about a run, so that its folder's name serves instead.
const GENERIC_STEMS: &[&str] = &[
    "events",
    "history",
    "log",
    "logs",
    "metrics",
    "progress",
    "results",
    "scalars",
    "train",
    "train_log",
    "trainer_state",
    "training",
    "training_log",
    "validation",
    "wandb_export",
];

/// A file as it was at one moment. A log that is still growing is read only up to that length.
#[derive(Debug, Clone)]
pub(crate) struct SourceFile {
    pub(crate) path: PathBuf,
    pub(crate) len: u64,
    pub(crate) digest: Digest,
}

impl SourceFile {
    pub(crate) fn snapshot(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let mut content = (&file).take(file.metadata()?.len());
        let mut hasher = Hasher::new();
        let len = io::copy(&mut content, &mut hasher)?;
        Ok(Self { path: path.into(), len, digest: hasher.finish() })
    }

    /// A reader that adds what it has read to `progress`.
    pub(crate) fn open(&self, progress: &Arc<AtomicU64>) -> Result<impl Read + use<>> {
        Ok(Counted {
            inner: File::open(&self.path)?.take(self.len),
            progress: Arc::clone(progress),
        })
    }

    pub(crate) fn file_name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }
}

struct Counted<R> {
    inner: R,
    progress: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(out)?;
        self.progress.fetch_add(read as u64, Ordering::Relaxed);
        Ok(read)
    }
}

/// The name that a run gets from its log's path.
pub(crate) fn default_name(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let own = if path.is_dir() { path.file_name() } else { path.file_stem() };
    let own = own.unwrap_or_default().to_string_lossy();
    let is_generic =
        GENERIC_STEMS.iter().any(|stem| own.eq_ignore_ascii_case(stem)) || own.contains("tfevents");
    let folders =
        path.ancestors().skip(1).filter_map(Path::file_name).map(|name| name.to_string_lossy());
    match folders.into_iter().find(|folder| !folder.starts_with("checkpoint-")) {
        Some(folder) if is_generic && path.is_dir() => format!("{folder}/{own}"),
        Some(folder) if is_generic => folder.into(),
        _ => own.into(),
    }
}
