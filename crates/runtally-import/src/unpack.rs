//! Compressed files, and the limit on what they may become.

use std::io::{self, BufRead, BufReader, Read};

use crate::counter::Counter;
use crate::{Error, ErrorKind, Result};

/// Up to this size a file may unpack from anything.
pub(crate) const FREE_BYTES: u64 = runtally_text::MAX_DOCUMENT_BYTES as u64;
/// Beyond it, a file may be this many times its packed size. Logs shrink to a thirtieth at best.
pub(crate) const MAX_RATIO: u64 = 100;

#[derive(Clone, Copy)]
enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] if cfg!(feature = "gzip") => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] if cfg!(feature = "zstd") => Some(Self::Zstd),
            _ => None,
        }
    }
}

pub(crate) fn without_ending(name: &str) -> &str {
    [".gz", ".zst", ".zstd"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name)
}

/// What `file` holds: itself, unless it is compressed in a way that this build can undo.
pub(crate) fn unpacked(file: impl Read + 'static) -> Result<Box<dyn Read>> {
    let mut file = BufReader::new(file);
    Ok(match Compression::of(file.fill_buf()?) {
        #[cfg(feature = "gzip")]
        Some(Compression::Gzip) => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
        #[cfg(feature = "zstd")]
        Some(Compression::Zstd) => Box::new(zstd::Decoder::with_buffer(file)?),
        _ => Box::new(file),
    })
}

/// Fails if `file` is compressed and is damaged or swells beyond the limit. Unpacking alone is many
/// times quicker than parsing, so a bomb is refused before anything of it is stored.
pub(crate) fn check(file: impl Read + 'static) -> Result<()> {
    let packed = Counter::default();
    let mut file = BufReader::new(packed.counting(file));
    if Compression::of(file.fill_buf()?).is_none() {
        return Ok(());
    }
    let (mut content, mut size) = (unpacked(file)?, 0);
    loop {
        let piece = io::copy(&mut content.by_ref().take(1 << 20), &mut io::sink());
        match piece.map_err(|error| Error::malformed(format!("it cannot be unpacked: {error}")))? {
            0 => return Ok(()),
            bytes => size += bytes,
        }
        require_in_proportion(size, packed.get())?;
    }
}

pub(crate) fn require_in_proportion(unpacked: u64, packed: u64) -> Result<()> {
    if unpacked <= FREE_BYTES.max(packed.saturating_mul(MAX_RATIO)) {
        return Ok(());
    }
    let message = format!(
        "it unpacks to over {} MiB, and over {MAX_RATIO} times its size; if that is meant, save it \
         uncompressed",
        FREE_BYTES >> 20
    );
    Err(Error::new(ErrorKind::LimitExceeded, message))
}
