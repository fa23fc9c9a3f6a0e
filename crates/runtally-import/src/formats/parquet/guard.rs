//! A Parquet file whose pages cannot ask for more memory than a page should need.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::{Error, ErrorKind, unpack};

/// Writers aim at pages of one mebibyte.
const MAX_PAGE_BYTES: u64 = 64 << 20;
const EXCESS: &str =
    "the Parquet file has a page of over 64 MiB, or unpacks to over 100 times its size";
/// The length of the footer and the final signature.
const TAIL_BYTES: u64 = 8;
/// What Thrift's compact form puts before a structure's next field, if that is a 32-bit number.
const NEXT_NUMBER: u8 = 0x15;

pub(super) struct Guarded {
    file: File,
    len: u64,
    /// What the pages that have been read unpack to.
    unpacked: AtomicU64,
}

/// The error of its own kind, if `message` is this guard's.
pub(super) fn excess(message: &str) -> Option<Error> {
    message.contains(EXCESS).then(|| Error::new(ErrorKind::LimitExceeded, EXCESS))
}

impl Guarded {
    pub(super) fn open(path: &Path) -> std::io::Result<Self> {
        let file = File::open(path)?;
        Ok(Self { len: file.metadata()?.len(), file, unpacked: AtomicU64::new(0) })
    }
}

impl Length for Guarded {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for Guarded {
    type T = BufReader<File>;

    /// Other than for the file's tail, the decoder calls this at the header of each page.
    fn get_read(&self, start: u64) -> Result<Self::T> {
        let mut reader = self.file.get_read(start)?;
        if start.saturating_add(TAIL_BYTES) < self.len {
            let bad_header = || ParquetError::General("a page's header is damaged".into());
            let size = unpacked_size(reader.fill_buf()?).ok_or_else(bad_header)?;
            let all = self.unpacked.fetch_add(size, Ordering::Relaxed).saturating_add(size);
            // Planning may read the file a few times over.
            if size > MAX_PAGE_BYTES || unpack::require_in_proportion(all / 4, self.len).is_err() {
                return Err(ParquetError::General(EXCESS.into()));
            }
        }
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.len {
            return Err(ParquetError::EOF("a page lies beyond the end of the file".into()));
        }
        self.file.get_bytes(start, length)
    }
}

/// A page's header starts with its type and then this.
fn unpacked_size(mut header: &[u8]) -> Option<u64> {
    let mut field = || {
        let mut kind = [0];
        header.read_exact(&mut kind).ok().filter(|()| kind == [NEXT_NUMBER])?;
        // The lowest bit is the sign, which no size has.
        Some(prost::encoding::decode_varint(&mut header).ok()? >> 1)
    };
    field().and_then(|_| field())
}
