//! Streaming objects in and out.

use std::ops::Range;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use futures_util::TryStreamExt;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::{
    GetResult, GetResultPayload, ObjectStore, ObjectStoreExt, WriteMultipart, path::Path,
};
use runtally_canon::{Digest, Hasher};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter};

use super::blocks::Checksums;
use super::location::Place;
use super::pieces::PIECE_BYTES;
use super::{Blobs, cloud, pieces};
use crate::{Error, ErrorKind, Result, boxed};

/// S3 allows 10,000 parts, so this makes the largest blob 156 GiB.
const PART_BYTES: usize = 16 << 20;
const MAX_CLOUD_BYTES: u64 = 10_000 * PART_BYTES as u64;
const PARTS_IN_FLIGHT: usize = 2;

impl Blobs {
    /// Whether they end with the process.
    pub fn is_in_memory(&self) -> bool {
        matches!(self.place, Place::Memory)
    }

    async fn client(&self) -> Result<&Arc<dyn ObjectStore>> {
        let connect = || async {
            let place = self.place.clone();
            let connected = tokio::task::spawn_blocking(move || place.connect()).await;
            connected.map_err(|error| self.failed(&error))?.map_err(|error| self.failed(&*error))
        };
        self.client.get_or_try_init(connect).await
    }

    /// Streams `content` into a new object.
    pub(crate) async fn write(
        &self,
        locator: &str,
        mut content: impl AsyncRead + Unpin,
    ) -> Result<Written> {
        let mut intake = Intake::default();
        match &self.place {
            Place::Database(db) => loop {
                let (offset, part) =
                    (intake.size, intake.next_part(&mut content, 4 * PIECE_BYTES).await?);
                pieces::write(db, locator, offset, &part).await?;
                if part.len() < 4 * PIECE_BYTES {
                    return Ok(intake.finish());
                }
            },
            Place::Folder(folder) => {
                let mut builder = tokio::fs::DirBuilder::new();
                #[cfg(unix)]
                builder.mode(0o770);
                builder
                    .recursive(true)
                    .create(folder)
                    .await
                    .map_err(|error| self.failed(&error))?;
            }
            Place::Memory | Place::Cloud(_) => {}
        }
        let (client, path) = (self.client().await?, Path::from(locator));
        let first = intake.next_part(&mut content, PART_BYTES).await?;
        if first.len() < PART_BYTES {
            client.put(&path, first.freeze().into()).await.map_err(|error| self.failed(&error))?;
            return Ok(intake.finish());
        }

        let upload = client.put_multipart(&path).await.map_err(|error| self.failed(&error))?;
        let mut upload = WriteMultipart::new_with_chunk_size(upload, PART_BYTES);
        let sent = async {
            let mut part = first;
            while !part.is_empty() {
                if intake.size > MAX_CLOUD_BYTES && matches!(self.place, Place::Cloud(_)) {
                    let message = format!("a blob in {self} has at most 156 GiB");
                    return Err(Error::new(ErrorKind::LimitExceeded, message));
                }
                upload.put(part.freeze());
                upload
                    .wait_for_capacity(PARTS_IN_FLIGHT)
                    .await
                    .map_err(|error| self.failed(&error))?;
                part = intake.next_part(&mut content, PART_BYTES).await?;
            }
            Ok(())
        };
        if let Err(error) = sent.await {
            // The first error is the one to report; parts that stay behind belong to no object.
            upload.abort().await.ok();
            return Err(error);
        }
        upload.finish().await.map_err(|error| self.failed(&error))?;
        Ok(intake.finish())
    }

    /// Streams an object into `out`, and fails at the end unless it had the digest `expected`.
    pub(crate) async fn read(
        &self,
        locator: &str,
        expected: Digest,
        out: impl AsyncWrite + Unpin,
    ) -> Result<u64> {
        let damaged = |how| self.damaged(locator, how);
        let mut out = Checked {
            out: BufWriter::with_capacity(PIECE_BYTES, out),
            hasher: Hasher::new(),
            size: 0,
        };
        if !self.stream(locator, &mut out).await? {
            return Err(damaged("is missing"));
        }
        match (out.hasher.finish(), out.size) {
            (digest, size) if digest == expected => {
                out.out.flush().await.map(|()| size).map_err(|e| cannot_write(&e))
            }
            _ => Err(damaged("does not match its digest")),
        }
    }

    /// A small object that has no digest to be held to.
    pub(super) async fn read_unchecked(&self, locator: &str) -> Result<Option<Vec<u8>>> {
        let mut out = Checked { out: Vec::new(), hasher: Hasher::new(), size: 0 };
        Ok(self.stream(locator, &mut out).await?.then_some(out.out))
    }

    /// The blocks that make up `span`, which begins with one. They are not checked yet.
    pub(super) async fn blocks(&self, locator: &str, span: Range<u64>) -> Result<Vec<Bytes>> {
        let blocks: Vec<_> = match &self.place {
            Place::Database(db) => pieces::read_span(db, locator, span.clone())
                .await?
                .into_iter()
                .map(Bytes::from)
                .collect(),
            Place::Folder(folder) if matches!(tokio::fs::try_exists(folder).await, Ok(false)) => {
                return Err(self.damaged(locator, "is missing"));
            }
            _ => {
                let bytes = self.range(locator, span.clone()).await?;
                bytes.chunks(PIECE_BYTES).map(|block| bytes.slice_ref(block)).collect()
            }
        };
        if blocks.iter().map(|block| block.len() as u64).sum::<u64>() != span.end - span.start {
            return Err(self.damaged(locator, "is cut short"));
        }
        Ok(blocks)
    }

    /// As much of `span` as the object has.
    async fn range(&self, locator: &str, span: Range<u64>) -> Result<Bytes> {
        let (client, path) = (self.client().await?, Path::from(locator));
        match client.get_range(&path, span.clone()).await {
            Ok(bytes) => Ok(bytes),
            Err(error) if is_no_such_object(&error) => Err(self.damaged(locator, "is missing")),
            Err(_) if client.head(&path).await.is_ok_and(|it| it.size <= span.start) => {
                Ok(Bytes::new())
            }
            Err(error) => Err(self.failed(&error)),
        }
    }

    pub(super) fn damaged(&self, locator: &str, how: &str) -> Error {
        Error::new(ErrorKind::Corrupt, format!("the blob {locator} in {self} {how}"))
    }

    /// The result is false if there is no such object.
    async fn stream(
        &self,
        locator: &str,
        out: &mut Checked<impl AsyncWrite + Unpin>,
    ) -> Result<bool> {
        match &self.place {
            Place::Database(db) => {
                let (mut rows, mut exists) = (pieces::read(db, locator), false);
                while let Some(page) = rows.next_page().await? {
                    exists = true;
                    for (_, piece) in page {
                        out.write(&piece).await?;
                    }
                }
                return Ok(exists);
            }
            Place::Folder(folder) if matches!(tokio::fs::try_exists(folder).await, Ok(false)) => {
                return Ok(false);
            }
            _ => {}
        }
        let mut pieces = match self.client().await?.get(&Path::from(locator)).await {
            // The library's own stream would change threads for every 8 KiB.
            Ok(GetResult { payload: GetResultPayload::File(file, _), .. }) => {
                let (mut file, mut piece) = (tokio::fs::File::from_std(file), vec![0; PIECE_BYTES]);
                while let read @ 1.. =
                    file.read(&mut piece).await.map_err(|error| self.failed(&error))?
                {
                    out.write(&piece[..read]).await?;
                }
                return Ok(true);
            }
            Ok(object) => object.into_stream(),
            Err(error) if is_no_such_object(&error) => return Ok(false),
            Err(error) => return Err(self.failed(&error)),
        };
        while let Some(piece) = pieces.try_next().await.map_err(|error| self.failed(&error))? {
            out.write(&piece).await?;
        }
        Ok(true)
    }

    #[boxed]
    pub(crate) async fn delete(&self, locator: &str) -> Result<()> {
        match &self.place {
            Place::Database(db) => return pieces::delete(db, locator).await,
            Place::Folder(folder) if matches!(tokio::fs::try_exists(folder).await, Ok(false)) => {
                return Ok(());
            }
            // The draft that the library renames, if a crash came before that.
            Place::Folder(folder) => {
                tokio::fs::remove_file(folder.join(format!("{locator}#1"))).await.ok();
            }
            Place::Memory | Place::Cloud(_) => {}
        }
        match self.client().await?.delete(&Path::from(locator)).await {
            Err(error) if !is_no_such_object(&error) => Err(self.failed(&error)),
            _ => Ok(()),
        }
    }

    fn failed(&self, error: &(dyn std::error::Error + 'static)) -> Error {
        Error::new(
            ErrorKind::Failed,
            format!("cannot use the blobs in {self}: {}", cloud::cause(error)),
        )
    }
}

/// A bucket that is gone is a wrong setting, not damage to one blob.
fn is_no_such_object(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. })
        && !["NoSuchBucket", "ContainerNotFound"]
            .iter()
            .any(|code| cloud::cause(error).starts_with(code))
}

impl Place {
    fn connect(self) -> Result<Arc<dyn ObjectStore>, cloud::Failure> {
        match self {
            Self::Memory => Ok(Arc::new(InMemory::new())),
            Self::Folder(folder) => {
                Ok(Arc::new(LocalFileSystem::new_with_prefix(folder)?.with_fsync(true)))
            }
            Self::Cloud(url) => cloud::connect(&url),
            Self::Database(_) => Err("a database is not an object store".into()),
        }
    }
}

struct Checked<W> {
    out: W,
    hasher: Hasher,
    size: u64,
}

impl<W: AsyncWrite + Unpin> Checked<W> {
    async fn write(&mut self, piece: &[u8]) -> Result<()> {
        self.hasher.update(piece);
        self.size += piece.len() as u64;
        self.out.write_all(piece).await.map_err(|error| cannot_write(&error))
    }
}

pub(super) fn cannot_write(error: &std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write the content: {error}"))
}

/// What an object was written with.
#[derive(Debug)]
pub(crate) struct Written {
    pub(super) digest: Digest,
    pub(super) size: u64,
    pub(super) checksums: Vec<[u8; 32]>,
}

/// What is known of the content that has been read so far.
#[derive(Default)]
struct Intake {
    hasher: Hasher,
    checksums: Checksums,
    size: u64,
}

impl Intake {
    fn add(&mut self, piece: &[u8]) {
        self.hasher.update(piece);
        self.checksums.add(piece);
        self.size += piece.len() as u64;
    }

    /// Reads `bytes` bytes, or what is left of `content`.
    async fn next_part(
        &mut self,
        content: &mut (impl AsyncRead + Unpin),
        bytes: usize,
    ) -> Result<BytesMut> {
        let mut part = BytesMut::with_capacity(bytes);
        while part.len() < bytes {
            let wanted = PIECE_BYTES.min(bytes - part.len());
            let read = content.take(wanted as u64).read_buf(&mut part).await.map_err(|error| {
                Error::new(ErrorKind::Io, format!("cannot read the content: {error}"))
            })?;
            if read == 0 {
                break;
            }
            self.add(&part[part.len() - read..]);
            tokio::task::coop::consume_budget().await;
        }
        Ok(part)
    }

    fn finish(self) -> Written {
        Written {
            digest: self.hasher.finish(),
            size: self.size,
            checksums: self.checksums.finish(),
        }
    }
}
