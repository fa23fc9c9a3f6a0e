//! The framing of a `.wandb` file, which is that of LevelDB's log: records cut into chunks that
//! never cross a block, each with a checksum.

use std::io::{BufReader, Read};

use crate::{Error, ErrorKind, Result};

/// A name, a magic number and the version 0.
pub(crate) const SIGNATURE: &[u8] = b":W&B\xe1\xbe\0";
const BLOCK_BYTES: u64 = 32 << 10;
/// A checksum, a length and a kind.
const HEADER_BYTES: u64 = 7;
const WHOLE: u8 = 1;
const FIRST: u8 = 2;
const MIDDLE: u8 = 3;
const LAST: u8 = 4;

pub(super) struct Blocks<R> {
    source: BufReader<R>,
    offset: u64,
    /// Whether the file ended inside a record, as it does if its writer was killed.
    pub(super) is_cut_short: bool,
}

impl<R: Read> Blocks<R> {
    pub(super) fn open(source: R) -> Result<Self> {
        let mut blocks = Self { source: BufReader::new(source), offset: 0, is_cut_short: false };
        if blocks.take(SIGNATURE.len() as u64)? != SIGNATURE {
            return Err(Error::unknown_format("this is not a .wandb file of version 0"));
        }
        Ok(blocks)
    }

    pub(super) fn next_record(&mut self) -> Result<Option<Vec<u8>>> {
        let mut record = None::<Vec<u8>>;
        loop {
            let room = BLOCK_BYTES - self.offset % BLOCK_BYTES;
            if room < HEADER_BYTES {
                self.take(room)?;
            }
            let (offset, header) = (self.offset, self.take(HEADER_BYTES)?);
            let damaged =
                |how| Error::malformed(format!("the record at byte {offset} is damaged: {how}"));
            let [a, b, c, d, low, high, kind] = header[..] else {
                self.is_cut_short = record.is_some() || !header.is_empty();
                return Ok(None);
            };
            if header == [0; 7] && record.is_none() {
                // A writer that is closed pads its last block.
                let padding = self.take((BLOCK_BYTES - self.offset % BLOCK_BYTES) % BLOCK_BYTES)?;
                if padding.iter().any(|byte| *byte != 0) {
                    return Err(damaged("its header is blank"));
                }
                continue;
            }
            let len = u16::from_le_bytes([low, high]);
            let data = self.take(len.into())?;
            if data.len() < len.into() {
                self.is_cut_short = true;
                return Ok(None);
            }
            let mut checksum = crc32fast::Hasher::new();
            checksum.update(&[kind]);
            checksum.update(&data);
            if checksum.finalize() != u32::from_le_bytes([a, b, c, d]) {
                return Err(damaged("its checksum is wrong"));
            }
            match (kind, &mut record) {
                (WHOLE, None) => return Ok(Some(data)),
                (FIRST, None) => record = Some(data),
                (MIDDLE | LAST, Some(begun)) if begun.len() > runtally_text::MAX_DOCUMENT_BYTES => {
                    let message = format!("the record at byte {offset} is over 256 MiB");
                    return Err(Error::new(ErrorKind::LimitExceeded, message));
                }
                (MIDDLE | LAST, Some(begun)) => begun.extend(data),
                _ => return Err(damaged("its pieces are out of order")),
            }
            if kind == LAST {
                return Ok(record);
            }
        }
    }

    /// The next `count` bytes, or as many as there are.
    fn take(&mut self, count: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.offset += self.source.by_ref().take(count).read_to_end(&mut bytes)? as u64;
        Ok(bytes)
    }
}
