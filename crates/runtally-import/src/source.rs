//! A log's file as it was at one moment, and its content.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally_canon::{Digest, Hasher};
use runtally_text::{Decoder, Encoding};

use crate::{Result, unpack};

pub(crate) type Text = Decoder<Box<dyn Read>>;

/// A count of bytes that have been read. Clones share it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Counter(Arc<AtomicU64>);

impl Counter {
    pub(crate) fn add(&self, bytes: u64) {
        self.0.fetch_add(bytes, Ordering::Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn counting<R: Read>(&self, inner: R) -> impl Read + use<R> {
        Counted { inner, counter: self.clone() }
    }
}

struct Counted<R> {
    inner: R,
    counter: Counter,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(out)?;
        self.counter.add(read as u64);
        Ok(read)
    }
}

/// A file as it was at one moment. A log that is still growing is read only up to that length.
#[derive(Debug, Clone)]
pub(crate) struct SourceFile {
    pub(crate) path: PathBuf,
    /// What it is called as an artifact.
    pub(crate) name: String,
    pub(crate) len: u64,
    pub(crate) digest: Digest,
}

impl SourceFile {
    pub(crate) fn snapshot(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let mut content = (&file).take(file.metadata()?.len());
        let mut hasher = Hasher::new();
        let len = io::copy(&mut content, &mut hasher)?;
        Ok(Self { path: path.into(), name: file_name(path), len, digest: hasher.finish() })
    }

    /// The content, unpacked if it is compressed. What is read of the file is added to `progress`.
    pub(crate) fn open(&self, progress: &Counter) -> Result<Box<dyn Read>> {
        unpack::unpacked(progress.counting(File::open(&self.path)?.take(self.len)))
    }

    pub(crate) fn text(&self, progress: &Counter, encoding: Option<Encoding>) -> Result<Text> {
        Ok(Decoder::with_encoding(self.open(progress)?, encoding))
    }
}

pub(crate) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

/// A file's name without its ending, nor that of its compression.
pub(crate) fn stem(path: &Path) -> String {
    let name = file_name(path);
    let unpacked = Path::new(unpack::without_ending(&name));
    unpacked.file_stem().unwrap_or_default().to_string_lossy().into()
}
