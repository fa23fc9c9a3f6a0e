//! A log's file as it was at one moment, and its content.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use runtally_canon::{Digest, Hasher};
use runtally_text::{Decoder, Encoding};

use crate::counter::Counter;
use crate::{Result, unpack};

pub(crate) type Text = Decoder<Box<dyn Read>>;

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
        Self::beginning(path, path.metadata()?.len())
    }

    /// Without a last line that has no end yet.
    pub(crate) fn whole_lines(path: &Path) -> Result<Self> {
        Self::beginning(path, end_of_the_lines(&mut File::open(path)?)?)
    }

    /// Whether the file at `path` begins with so many bytes that have this digest.
    pub(crate) fn begins_as(path: &Path, len: u64, digest: Digest) -> bool {
        Self::beginning(path, len).is_ok_and(|it| it.digest == digest)
    }

    fn beginning(path: &Path, len: u64) -> Result<Self> {
        let mut content = File::open(path)?.take(len);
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

pub(crate) fn ends_within_a_line(path: &Path) -> bool {
    let ends_so = |mut file: File| Ok(end_of_the_lines(&mut file)? < file.metadata()?.len());
    File::open(path).and_then(ends_so).unwrap_or(false)
}

/// A carriage return ends no line here, since a progress bar is drawn with those.
fn end_of_the_lines(file: &mut File) -> io::Result<u64> {
    const BYTES_A_READ: u64 = 1 << 16;
    let (len, mut piece) = (file.metadata()?.len(), Vec::new());
    file.take(2).read_to_end(&mut piece)?;
    // In UTF-16 with the low byte first, a zero follows.
    let (rest_of_it, mut end) = (u64::from(piece == [0xff, 0xfe]), len);
    end = end.saturating_sub(rest_of_it);
    while end > 0 {
        let start = file.seek(SeekFrom::Start(end.saturating_sub(BYTES_A_READ)))?;
        piece.clear();
        file.take(end - start).read_to_end(&mut piece)?;
        if let Some(at) = piece.iter().rposition(|byte| *byte == b'\n') {
            return Ok(start + at as u64 + 1 + rest_of_it);
        }
        end = start;
    }
    Ok(0)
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

/// The files of a log as they are being read.
#[derive(Debug, Default)]
pub(crate) struct Sources {
    pub(crate) files: Vec<SourceFile>,
    /// What a run would be called that was made of only one of them.
    pub(crate) names: Vec<String>,
}
