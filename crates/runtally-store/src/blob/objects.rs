use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::BytesMut;
use futures_util::TryStreamExt;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt, WriteMultipart, path::Path};
use runtally_canon::{Digest, Hasher};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::OnceCell;

use crate::{Error, ErrorKind, Result};

/// S3 allows 10,000 parts, so this makes the largest blob 156 GiB.
const PART_BYTES: usize = 16 << 20;
const PARTS_IN_FLIGHT: usize = 2;
/// Small enough that hashing one piece does not hold up the runtime.
const PIECE_BYTES: usize = 1 << 20;

/// The place where blobs are kept. Nothing is touched until the first blob is. Clones are cheap.
#[derive(Clone)]
pub struct Blobs {
    place: Place,
    client: Arc<OnceCell<Arc<dyn ObjectStore>>>,
}

#[derive(Clone)]
enum Place {
    Memory,
    Folder(PathBuf),
}

impl Blobs {
    /// Blobs that live as long as the process.
    pub fn memory() -> Self {
        Self::at(Place::Memory)
    }

    /// Blobs as plain files under `folder`, synced before they count as written.
    pub fn folder(folder: impl Into<PathBuf>) -> Self {
        Self::at(Place::Folder(folder.into()))
    }

    fn at(place: Place) -> Self {
        Self { place, client: Arc::default() }
    }

    async fn client(&self) -> Result<&Arc<dyn ObjectStore>> {
        let connect = || async {
            let place = self.place.clone();
            let connected = tokio::task::spawn_blocking(move || place.connect()).await;
            connected.map_err(|error| self.failed(&error))?.map_err(|error| self.failed(&*error))
        };
        self.client.get_or_try_init(connect).await
    }

    /// Streams `content` into a new object, and returns its digest and size.
    pub(crate) async fn write(
        &self,
        locator: &str,
        mut content: impl AsyncRead + Unpin,
    ) -> Result<(Digest, u64)> {
        if let Place::Folder(folder) = &self.place {
            tokio::fs::create_dir_all(folder).await.map_err(|error| self.failed(&error))?;
        }
        let (client, path) = (self.client().await?, Path::from(locator));
        let mut tally = Tally::default();
        let first = tally.next_part(&mut content).await?;
        if first.len() < PART_BYTES {
            client.put(&path, first.freeze().into()).await.map_err(|error| self.failed(&error))?;
            return Ok(tally.finish());
        }

        let upload = client.put_multipart(&path).await.map_err(|error| self.failed(&error))?;
        let mut upload = WriteMultipart::new_with_chunk_size(upload, PART_BYTES);
        let sent = async {
            let mut part = first;
            while !part.is_empty() {
                upload.put(part.freeze());
                upload
                    .wait_for_capacity(PARTS_IN_FLIGHT)
                    .await
                    .map_err(|error| self.failed(&error))?;
                part = tally.next_part(&mut content).await?;
            }
            Ok(())
        };
        if let Err(error) = sent.await {
            // The first error is the one to report; parts that stay behind belong to no object.
            upload.abort().await.ok();
            return Err(error);
        }
        upload.finish().await.map_err(|error| self.failed(&error))?;
        Ok(tally.finish())
    }

    /// Streams an object into `out`, and fails at the end unless it had the digest `expected`.
    pub(crate) async fn read(
        &self,
        locator: &str,
        expected: Digest,
        mut out: impl AsyncWrite + Unpin,
    ) -> Result<u64> {
        let damaged =
            |how| Error::new(ErrorKind::Corrupt, format!("the blob {locator} in {self} {how}"));
        let write_failed =
            |error| Error::new(ErrorKind::Io, format!("cannot write the content: {error}"));
        if let Place::Folder(folder) = &self.place
            && matches!(tokio::fs::try_exists(folder).await, Ok(false))
        {
            return Err(damaged("is missing"));
        }
        let mut pieces = match self.client().await?.get(&Path::from(locator)).await {
            Ok(object) => object.into_stream(),
            Err(object_store::Error::NotFound { .. }) => return Err(damaged("is missing")),
            Err(error) => return Err(self.failed(&error)),
        };
        let mut tally = Tally::default();
        let mut out = tokio::io::BufWriter::with_capacity(PIECE_BYTES, &mut out);
        while let Some(piece) = pieces.try_next().await.map_err(|error| self.failed(&error))? {
            tally.add(&piece);
            out.write_all(&piece).await.map_err(write_failed)?;
        }
        match tally.finish() {
            (digest, size) if digest == expected => {
                out.flush().await.map(|()| size).map_err(write_failed)
            }
            _ => Err(damaged("does not match its digest")),
        }
    }

    pub(crate) async fn delete(&self, locator: &str) -> Result<()> {
        match self.client().await?.delete(&Path::from(locator)).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.failed(&error)),
        }
    }

    /// The innermost cause is the one that a person can act on.
    fn failed(&self, error: &(dyn std::error::Error + 'static)) -> Error {
        let cause =
            std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
        Error::new(ErrorKind::Failed, format!("cannot use the blobs in {self}: {cause}"))
    }
}

impl Place {
    fn connect(self) -> Result<Arc<dyn ObjectStore>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(match self {
            Self::Memory => Arc::new(InMemory::new()),
            Self::Folder(folder) => {
                Arc::new(LocalFileSystem::new_with_prefix(folder)?.with_fsync(true))
            }
        })
    }
}

impl fmt::Display for Blobs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Memory => f.write_str("memory"),
            Place::Folder(folder) => folder.display().fmt(f),
        }
    }
}

impl fmt::Debug for Blobs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Blobs({self})")
    }
}

/// The digest and size of what has passed so far.
#[derive(Default)]
struct Tally {
    hasher: Hasher,
    size: u64,
}

impl Tally {
    fn add(&mut self, piece: &[u8]) {
        self.hasher.update(piece);
        self.size += piece.len() as u64;
    }

    /// Reads a whole part, or what is left of `content`.
    async fn next_part(&mut self, content: &mut (impl AsyncRead + Unpin)) -> Result<BytesMut> {
        let mut part = BytesMut::with_capacity(PART_BYTES);
        while part.len() < PART_BYTES {
            let wanted = PIECE_BYTES.min(PART_BYTES - part.len());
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

    fn finish(self) -> (Digest, u64) {
        (self.hasher.finish(), self.size)
    }
}
