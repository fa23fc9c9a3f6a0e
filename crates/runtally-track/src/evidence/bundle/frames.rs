//! The container: a first line, frames, and the SHA-256 of all of that.
//!
//! A frame is a letter, a length of four bytes, little-endian, and that many bytes.

use std::io;

use runtally_canon::{Digest, cbor};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};

use super::rejected;
use crate::artifact::hashed::Hashed;
use crate::{Error, Result};

const MAGIC: &[u8] = b"runtally bundle ";
/// The version of a container that holds a plain bundle, compressed.
pub(super) const COMPRESSED: &Line = b"3\n";
const BUFFER_BYTES: usize = 1 << 18;
const DECODED_BYTES: usize = 128 << 20;
const DECODED_BYTES_A_RECORD: usize = 3 << 10;

/// What follows the first words of a file.
pub(super) type Line = [u8; 2];

pub(super) fn first_line(version: Line) -> Vec<u8> {
    [MAGIC, &version].concat()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    /// One segment.
    One,
    /// A run with all of its segments and its history, after the runs that it is a fork of.
    Two,
    /// Such a run that is a fork, after excerpts of the segments that it shows.
    Four,
}

impl Version {
    pub(super) fn of(line: Line) -> Result<Self> {
        [Self::One, Self::Two, Self::Four]
            .into_iter()
            .find(|version| *version.line() == line)
            .ok_or_else(|| {
                rejected(format!(
                    "its format version is {}, and this release reads only versions 1 to 4",
                    line.trim_ascii().escape_ascii()
                ))
            })
    }

    pub(super) fn line(self) -> &'static Line {
        match self {
            Self::One => b"1\n",
            Self::Two => b"2\n",
            Self::Four => b"4\n",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Kind {
    Run = b'R',
    Header = b'H',
    Series = b'S',
    Points = b'P',
    Artifact = b'A',
    Event = b'V',
    Envelope = b'E',
    Block = b'Z',
    Excerpt = b'X',
    Withheld = b'W',
}

impl Kind {
    const ALL: [Self; 10] = [
        Self::Run,
        Self::Header,
        Self::Series,
        Self::Points,
        Self::Artifact,
        Self::Event,
        Self::Envelope,
        Self::Block,
        Self::Excerpt,
        Self::Withheld,
    ];

    fn max_bytes(self) -> u32 {
        if self == Self::Envelope { 256 << 20 } else { 5 << 20 }
    }
}

pub(super) struct Writer<W>(pub(super) Hashed<BufWriter<W>>);

impl<W: AsyncWrite + Unpin> Writer<W> {
    pub(super) async fn begin(out: W, version: &Line) -> Result<Self> {
        let mut writer = Self(Hashed::new(BufWriter::with_capacity(BUFFER_BYTES, out)));
        writer.write(&first_line(*version)).await.map(|()| writer)
    }

    pub(super) async fn record(&mut self, kind: Kind, value: &impl Serialize) -> Result<()> {
        self.frame(kind, &cbor::encode(value)?).await
    }

    pub(super) async fn frame(&mut self, kind: Kind, payload: &[u8]) -> Result<()> {
        let len = u32::try_from(payload.len()).ok().filter(|len| *len <= kind.max_bytes());
        let len = len.ok_or_else(|| too_long(kind))?;
        self.write(&[&[kind as u8][..], &len.to_le_bytes()].concat()).await?;
        self.write(payload).await
    }

    pub(super) async fn finish(mut self) -> Result<()> {
        self.write(self.0.digest().as_array()).await?;
        self.0.flush().await.map_err(|error| io_error("write", &error))
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).await.map_err(|error| io_error("write", &error))
    }
}

pub(super) struct Frame {
    pub(super) kind: Kind,
    pub(super) payload: Vec<u8>,
    /// The hash of all bytes before this frame.
    pub(super) preceded_by: Digest,
}

impl Frame {
    pub(super) fn require(self, kind: Kind) -> Result<Self> {
        if self.kind == kind { Ok(self) } else { Err(rejected("its frames are out of order")) }
    }
}

pub(super) struct Reader<R> {
    pub(super) input: Hashed<BufReader<R>>,
    /// How much more memory decoded records may take.
    allowance: usize,
}

impl<R: AsyncRead + Unpin> Reader<R> {
    pub(super) async fn begin(input: R) -> Result<(Self, Line)> {
        let input = Hashed::new(BufReader::with_capacity(BUFFER_BYTES, input));
        let mut reader = Self { input, allowance: DECODED_BYTES };
        let start = reader.bytes((MAGIC.len() + COMPRESSED.len()) as u64).await?;
        let line = start.strip_prefix(MAGIC).and_then(|line| line.try_into().ok());
        Ok((reader, line.ok_or_else(|| rejected("it does not begin as a bundle does"))?))
    }

    pub(super) fn into_rest(self) -> BufReader<R> {
        self.input.into_inner()
    }

    pub(super) fn record<T: DeserializeOwned>(&mut self, frame: &Frame) -> Result<T> {
        let malformed = |error| rejected(format!("a frame ({:?}): {error}", frame.kind));
        let size = cbor::decoded_size(&frame.payload).map_err(malformed)?;
        let left = self.allowance.saturating_add(DECODED_BYTES_A_RECORD).checked_sub(size);
        self.allowance = left.ok_or_else(|| rejected("its metadata would take too much memory"))?;
        cbor::decode(&frame.payload).map_err(malformed)
    }

    pub(super) async fn frame(&mut self) -> Result<Frame> {
        let (preceded_by, head) = (self.input.digest(), self.bytes(5).await?);
        let kind = Kind::ALL.into_iter().find(|kind| *kind as u8 == head[0]);
        let kind = kind.ok_or_else(|| rejected("it has a frame of an unknown kind"))?;
        let len = u32::from_le_bytes([head[1], head[2], head[3], head[4]]);
        if len > kind.max_bytes() {
            return Err(too_long(kind));
        }
        Ok(Frame { kind, payload: self.bytes(len.into()).await?, preceded_by })
    }

    pub(super) async fn finish(&mut self) -> Result<()> {
        let expected = self.input.digest();
        if self.bytes(32).await? != expected.as_array() {
            return Err(rejected("its checksum does not match"));
        }
        match self.input.read(&mut [0]).await.map_err(|error| io_error("read", &error))? {
            0 => Ok(()),
            _ => Err(rejected("something follows its end")),
        }
    }

    /// Memory grows with the bytes that arrive, never with the length that is claimed.
    pub(super) async fn bytes(&mut self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let read = (&mut self.input).take(len).read_to_end(&mut bytes).await;
        let is_whole = read.map_err(|error| io_error("read", &error))? as u64 == len;
        if is_whole { Ok(bytes) } else { Err(rejected("it ends early")) }
    }
}

fn too_long(kind: Kind) -> Error {
    rejected(format!("a frame ({kind:?}) has more than {} bytes", kind.max_bytes()))
}

pub(super) fn io_error(verb: &str, error: &io::Error) -> Error {
    let message = format!("cannot {verb} the bundle: {error}");
    runtally_store::Error::new(runtally_store::ErrorKind::Io, message).into()
}
