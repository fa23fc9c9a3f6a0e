//! Reading content so that no byte is given out before it has been checked.
//!
//! A digest vouches for content only once all of it has been read. So each block has a checksum of
//! its own, in rows beside the digest's, and a part costs only the blocks that it touches.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use futures_util::{StreamExt, stream};
use runtally_canon::{Checksum, Digest, Hasher, Value};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::OnceCell;

use super::objects::cannot_write;
use super::pieces::PIECE_BYTES;
use super::{BlobInfo, BlobSpace};
use crate::db::lock;
use crate::own::Table;
use crate::{Error, ErrorKind, Key, Result, Txn, boxed};

pub(super) const BLOCK_BYTES: u64 = PIECE_BYTES as u64;
const BLOCKS_A_ROW: usize = 1024;
/// What one transaction has room for. The checksums of anything larger are derived when it is read.
const MAX_ROWS: usize = 512;
const BLOCKS_A_READ: usize = 4;
const READS_IN_FLIGHT: usize = 2;

type Sum = [u8; 32];

/// The checksums of content that has no rows of them, each from one pass that checked its digest.
/// They are not stored, since reading must leave a store as it is.
pub(super) type Derived = Arc<Mutex<HashMap<Digest, Arc<OnceCell<Vec<Sum>>>>>>;

/// The checksums of the blocks that have been written to it.
#[derive(Debug, Default)]
pub(super) struct Checksums {
    whole: Vec<Sum>,
    rest: Vec<u8>,
}

impl Checksums {
    pub(super) fn add(&mut self, mut bytes: &[u8]) {
        while self.rest.len() + bytes.len() >= PIECE_BYTES {
            let (end, after) = bytes.split_at(PIECE_BYTES - self.rest.len());
            self.whole.push(*Checksum::of(&[&self.rest, end]).as_array());
            self.rest.clear();
            bytes = after;
        }
        self.rest.extend_from_slice(bytes);
    }

    pub(super) fn finish(mut self) -> Vec<Sum> {
        self.whole.extend((!self.rest.is_empty()).then(|| *Checksum::of(&[&self.rest]).as_array()));
        self.whole
    }
}

impl AsyncWrite for Checksums {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.add(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

fn blocks(bytes: u64) -> usize {
    usize::try_from(bytes.div_ceil(BLOCK_BYTES)).unwrap_or(usize::MAX)
}

impl BlobSpace {
    /// Streams the bytes in `part` of the content with this digest into `out`, each only after it has
    /// been checked. A part that reaches past the end is cut there.
    pub async fn read_part(
        &self,
        digest: Digest,
        part: Range<u64>,
        mut out: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        let info = &self.recorded(digest).await?;
        let (part, size) = (part.start.min(info.size)..part.end.min(info.size), info.size);
        let wanted =
            if part.is_empty() { 0..0 } else { blocks(part.start + 1) - 1..blocks(part.end) };
        // The digest has the last word wherever all blocks are read, as it has for a lone block.
        let mut whole = (wanted.len() == blocks(size)).then(Hasher::new);
        let sums = if blocks(size) > 1 {
            self.checksums(digest, info, wanted.clone()).await?
        } else {
            Vec::new()
        };

        let offset = |block: usize| size.min(block as u64 * BLOCK_BYTES);
        let spans: Vec<_> = wanted
            .clone()
            .step_by(BLOCKS_A_READ)
            .map(|first| offset(first)..offset(wanted.end.min(first + BLOCKS_A_READ)))
            .collect();
        let reads = stream::iter(spans).map(|span| self.blobs.blocks(&info.locator, span));
        let (mut reads, mut sums) = (Box::pin(reads.buffered(READS_IN_FLIGHT)), sums.into_iter());
        let mut at = offset(wanted.start);
        while let Some(read) = reads.next().await {
            for block in read? {
                let end = at + block.len() as u64;
                let is_whole =
                    whole.as_mut().map(|hasher| hasher.update(&block)).filter(|_| end == size);
                if sums.next().is_some_and(|sum| sum != *Checksum::of(&[&block]).as_array())
                    || is_whole.is_some_and(|hasher| hasher.clone().finish() != digest)
                {
                    return Err(self.blobs.damaged(&info.locator, "does not match its digest"));
                }
                let [from, to] = [part.start, part.end]
                    .map(|it| usize::try_from(it.clamp(at, end) - at).unwrap_or_default());
                out.write_all(&block[from..to]).await.map_err(|error| cannot_write(&error))?;
                at = end;
                tokio::task::coop::consume_budget().await;
            }
        }
        out.flush().await.map_err(|error| cannot_write(&error))
    }

    /// One for each of the `wanted` blocks.
    #[boxed]
    async fn checksums(
        &self,
        digest: Digest,
        info: &BlobInfo,
        wanted: Range<usize>,
    ) -> Result<Vec<Sum>> {
        let (first_row, mut sums) = (wanted.start / BLOCKS_A_ROW, Vec::new());
        for row in first_row..wanted.end.div_ceil(BLOCKS_A_ROW) {
            let Some(Value::Bytes(row)) = self.db.get(&self.checksums_key(digest, row)).await?
            else {
                break;
            };
            sums.extend_from_slice(row.as_chunks().0);
        }
        if let Some(stored) =
            sums.get(wanted.start % BLOCKS_A_ROW..wanted.end - first_row * BLOCKS_A_ROW)
        {
            return Ok(stored.to_vec());
        }
        let derive = || async {
            let mut all = Checksums::default();
            self.blobs.read(&info.locator, digest, &mut all).await.map(|_| all.finish())
        };
        let derived = Arc::clone(lock(&self.blobs.derived).entry(digest).or_default());
        let sums =
            Box::pin(derived.get_or_try_init(derive)).await?.get(wanted).map(<[Sum]>::to_vec);
        sums.ok_or_else(|| {
            Error::new(ErrorKind::Corrupt, format!("the size of the blob {digest} is wrong"))
        })
    }

    /// Fails if a row of this content's checksums is damaged.
    pub(super) async fn check_checksums(&self, digest: Digest, size: u64) -> Result<()> {
        for key in self.checksums_keys(digest, size) {
            self.db.get::<Value>(&key).await?;
        }
        Ok(())
    }

    pub(super) fn put_checksums(
        &self,
        txn: &Txn,
        digest: Digest,
        size: u64,
        sums: &[Sum],
    ) -> Result<()> {
        let mut rows = self.checksums_keys(digest, size).zip(sums.chunks(BLOCKS_A_ROW));
        rows.try_for_each(|(key, sums)| txn.put(&key, &Value::Bytes(sums.as_flattened().into())))
    }

    pub(super) fn checksums_keys(&self, digest: Digest, size: u64) -> impl Iterator<Item = Key> {
        let rows = if blocks(size) > 1 { blocks(size).div_ceil(BLOCKS_A_ROW) } else { 0 };
        (0..rows.min(MAX_ROWS)).map(move |row| self.checksums_key(digest, row))
    }

    fn checksums_key(&self, digest: Digest, row: usize) -> Key {
        Table::BlobChecksums.of(&self.tenant).with(self.prefix).with(&digest).with(&(row as u64))
    }
}
