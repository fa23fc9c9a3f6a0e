//! The body of a request, which can be sent any number of times.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};

const PIECE_BYTES: u64 = 1 << 20;

/// Some bytes, and then those of a file.
#[derive(Debug, Clone, Default)]
pub(crate) struct Body {
    pub(crate) head: Bytes,
    pub(crate) file: Option<SharedFile>,
}

/// A file that several attempts can read at once, since one that was given up may not have stopped.
#[derive(Debug, Clone)]
pub(crate) struct SharedFile {
    file: Arc<Mutex<File>>,
    len: u64,
}

impl SharedFile {
    /// This waits for the disk.
    pub(crate) fn new(file: File) -> io::Result<Self> {
        Ok(Self { len: file.metadata()?.len(), file: Arc::new(Mutex::new(file)) })
    }

    fn piece_at(&self, offset: u64) -> io::Result<Bytes> {
        let (mut file, mut piece) =
            (self.file.lock().unwrap_or_else(PoisonError::into_inner), Vec::new());
        file.seek(SeekFrom::Start(offset))?;
        Read::by_ref(&mut *file).take(PIECE_BYTES).read_to_end(&mut piece)?;
        Ok(piece.into())
    }

    fn offsets(&self) -> impl Iterator<Item = u64> + use<> {
        (0..self.len.div_ceil(PIECE_BYTES)).map(|number| number * PIECE_BYTES)
    }
}

impl From<Vec<u8>> for Body {
    fn from(head: Vec<u8>) -> Self {
        Self { head: head.into(), file: None }
    }
}

impl Body {
    pub(crate) fn len(&self) -> u64 {
        self.head.len() as u64 + self.file.as_ref().map_or(0, |file| file.len)
    }

    pub(crate) fn pieces(&self) -> impl Stream<Item = io::Result<Bytes>> + Send + use<> {
        let places = self
            .file
            .clone()
            .into_iter()
            .flat_map(|file| file.offsets().map(move |offset| (file.clone(), offset)));
        let read = |(file, offset): (SharedFile, u64)| async move {
            tokio::task::spawn_blocking(move || file.piece_at(offset)).await?
        };
        stream::iter([Ok(self.head.clone())]).chain(stream::iter(places).then(read))
    }

    /// This waits for the disk.
    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(&self.head)?;
        self.file.iter().try_for_each(|file| {
            file.offsets().try_for_each(|offset| out.write_all(&file.piece_at(offset)?))
        })
    }
}
