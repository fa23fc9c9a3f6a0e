//! A compressed bundle: the bytes of a plain one, deflated block by block in a container of the same
//! form. Seals and signatures are about the plain bytes, so they do not depend on the compressor.
//!
//! Deflate shrinks nothing more than about 1,000 times, which bounds what a file can unpack to.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use runtally_store::compute;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};

use super::frames::{COMPRESSED, Kind, Reader, Writer, io_error};
use super::rejected;
use crate::Result;

const BLOCK_BYTES: usize = 1 << 20;
/// A smaller bundle stays plain, which simple verifiers can read too.
const WORTH_COMPRESSING: usize = 16 << 10;
const LEVEL: Compression = Compression::new(3);
/// More than the checksum that ends a plain bundle, so that none can end in this.
const SPOILER: [u8; 64] = [0; _];

/// A writer for a plain bundle, and the work that compresses what it is given into `out`.
pub(super) fn packing(
    mut out: impl AsyncWrite + Unpin,
) -> (DuplexStream, impl Future<Output = Result<()>>) {
    let (writer, mut plain) = tokio::io::duplex(BLOCK_BYTES);
    let pack = async move {
        let (failed, mut block) = (|error| io_error("write", &error), Vec::new());
        (&mut plain).take(BLOCK_BYTES as u64).read_to_end(&mut block).await.map_err(failed)?;
        if block.len() < WORTH_COMPRESSING {
            out.write_all(&block).await.map_err(failed)?;
            return out.flush().await.map_err(failed);
        }
        let mut out = Writer::begin(out, COMPRESSED).await?;
        while !block.is_empty() {
            let whole = std::mem::take(&mut block);
            let deflated = compute(whole.len(), move || deflate(&whole)).await?;
            out.frame(Kind::Block, &deflated.map_err(failed)?).await?;
            (&mut plain).take(BLOCK_BYTES as u64).read_to_end(&mut block).await.map_err(failed)?;
        }
        out.frame(Kind::Envelope, &[]).await?;
        out.finish().await
    };
    (writer, pack)
}

/// The plain bytes of `input`, whether or not that is compressed, and the work that supplies them.
/// If that work fails, they are no valid bundle, and its error says why.
pub(super) fn unpacking(
    input: impl AsyncRead + Unpin,
) -> (DuplexStream, impl Future<Output = Result<()>>) {
    let (plain, mut out) = tokio::io::duplex(BLOCK_BYTES);
    let supply = async move {
        let supplied = Box::pin(unpack(input, &mut out)).await;
        if supplied.is_err() {
            out.write_all(&SPOILER).await.ok();
        }
        supplied
    };
    (plain, supply)
}

/// Whoever reads `out` stops only when it has refused the bundle, and has its own error.
async fn unpack(input: impl AsyncRead + Unpin, out: &mut DuplexStream) -> Result<()> {
    let (mut reader, line) = Reader::begin(input).await?;
    if line != *COMPRESSED {
        let (start, mut rest) = (super::frames::first_line(line), reader.into_rest());
        return match tokio::io::copy_buf(&mut AsyncReadExt::chain(&start[..], &mut rest), out).await
        {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(io_error("read", &error))
            }
            _ => Ok(()),
        };
    }
    loop {
        let frame = reader.frame().await?;
        if frame.kind == Kind::Envelope && frame.payload.is_empty() {
            return reader.finish().await;
        }
        let deflated = frame.require(Kind::Block)?.payload;
        if out.write_all(&compute(BLOCK_BYTES, move || inflate(&deflated)).await??).await.is_err() {
            return Ok(());
        }
    }
}

fn deflate(block: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), LEVEL);
    encoder.write_all(block).and_then(|()| encoder.finish())
}

fn inflate(deflated: &[u8]) -> Result<Vec<u8>> {
    let mut block = Vec::new();
    match DeflateDecoder::new(deflated).take(BLOCK_BYTES as u64 + 1).read_to_end(&mut block) {
        Ok(1..=BLOCK_BYTES) => Ok(block),
        _ => Err(rejected("one of its compressed blocks is damaged, or has over 1 MiB")),
    }
}
