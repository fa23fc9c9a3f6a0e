//! The bytes of a chunk.
//!
//! A packing byte and the number of points come first. Then steps, values, times and window ids
//! follow, each after its length; a column that no point uses is empty. BLAKE3 of the key and all
//! of that ends it. Integers are little-endian, and lengths have four bytes.

use std::sync::Arc;

use pco::data_types::Number;
use pco::{ChunkConfig, DeltaSpec, ModeSpec};
use runtally_canon::{Checksum, cbor};
use runtally_store::Key;

use super::delta;
use crate::{Error, Points, Result};

pub(super) const MAX_POINTS: usize = 32_768;
pub(super) const MAX_BYTES: usize = 3 << 20;
/// Fewer points than this take more room compressed than not.
const COMPRESS_FROM_POINTS: usize = 16;

/// Which columns to decode. Each one left out saves time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Columns {
    /// Steps and values.
    Values,
    /// Times and window ids too.
    All,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Packing {
    /// Eight bytes a number.
    Plain = 0,
    /// Each column in Pcodec's standalone format.
    Compressed = 1,
    /// Plain values, with steps and times as [`delta`]s, for chunks that will soon be rewritten.
    Quick = 2,
}

impl Packing {
    pub(super) fn for_points(self, count: usize) -> Self {
        if count < COMPRESS_FROM_POINTS { Self::Quick } else { self }
    }
}

/// A number that a column can hold.
trait Word: Number {
    const IS_INTEGER: bool;
    fn to_bytes(self) -> [u8; 8];
    fn from_bytes(bytes: [u8; 8]) -> Self;
}

macro_rules! word {
    ($($number:ty: $is_integer:literal),+) => {$(
        impl Word for $number {
            const IS_INTEGER: bool = $is_integer;
            fn to_bytes(self) -> [u8; 8] {
                self.to_le_bytes()
            }

            fn from_bytes(bytes: [u8; 8]) -> Self {
                Self::from_le_bytes(bytes)
            }
        }
    )+};
}
word!(u64: true, i64: true, f64: false);

pub(super) fn encode(key: &Key, points: &Points, packing: Packing) -> Result<Vec<u8>> {
    encode_after(Vec::new(), key, points, packing)
}

/// A chunk that follows `bytes`, which its checksum covers too.
pub(super) fn encode_after(
    mut bytes: Vec<u8>,
    key: &Key,
    points: &Points,
    packing: Packing,
) -> Result<Vec<u8>> {
    // Steps and times nearly always count upwards, so trying other schemes on them is wasted.
    let counter = ChunkConfig::default()
        .with_compression_level(4)
        .with_mode_spec(ModeSpec::Classic)
        .with_delta_spec(DeltaSpec::TryConsecutive(1));
    let windows: Vec<_> = points.windows.iter().map(Option::as_deref).collect();
    let columns = [
        pack(&points.steps, packing, &counter)?,
        pack(&points.values, packing, &ChunkConfig::default().with_compression_level(6))?,
        pack(&points.times, packing, &counter)?,
        if windows.is_empty() { Vec::new() } else { cbor::encode(&windows)? },
    ];

    bytes.reserve(64 + columns.iter().map(Vec::len).sum::<usize>());
    bytes.push(packing as u8);
    bytes.extend(length(points.len()));
    for column in columns {
        bytes.extend(length(column.len()));
        bytes.extend(column);
    }
    bytes.extend(Checksum::of(&[key.as_bytes(), &bytes]).as_array());
    Ok(bytes)
}

fn length(len: usize) -> [u8; 4] {
    u32::try_from(len).unwrap_or(u32::MAX).to_le_bytes()
}

fn pack<T: Word>(numbers: &[T], packing: Packing, config: &ChunkConfig) -> Result<Vec<u8>> {
    if packing == Packing::Quick && T::IS_INTEGER {
        return Ok(delta::encode(
            numbers.iter().map(|number| u64::from_le_bytes(number.to_bytes())),
        ));
    }
    if packing != Packing::Compressed || numbers.is_empty() {
        return Ok(numbers
            .iter()
            .map(|number| number.to_bytes())
            .collect::<Vec<_>>()
            .into_flattened());
    }
    pco::standalone::simple_compress(numbers, config).map_err(|error| {
        let message = format!("cannot compress a column: {error}");
        runtally_store::Error::new(runtally_store::ErrorKind::Failed, message).into()
    })
}

/// Whether the checksum of a chunk or a row group holds.
pub(crate) fn is_intact(key: &Key, bytes: &[u8]) -> bool {
    checked(key, bytes).is_ok()
}

/// `bytes` without their checksum, if that holds.
pub(super) fn checked<'a>(key: &Key, bytes: &'a [u8]) -> Result<&'a [u8]> {
    match bytes.split_last_chunk() {
        Some((body, sum)) if Checksum::of(&[key.as_bytes(), body]).as_array() == sum => Ok(body),
        _ => Err(Error::corrupt("its checksum does not match")),
    }
}

/// A chunk whose checksum holds, split into its columns.
pub(super) struct Chunk<'a> {
    packing: Packing,
    len: usize,
    columns: [&'a [u8]; 4],
}

impl<'a> Chunk<'a> {
    pub(super) fn open(key: &Key, bytes: &'a [u8]) -> Result<Self> {
        Self::split(checked(key, bytes)?).ok_or_else(malformed)
    }

    /// For comparing alone. Whoever unpacks the chunk checks it.
    pub(super) fn unchecked(bytes: &'a [u8]) -> Option<Self> {
        Self::split(bytes.split_last_chunk::<32>()?.0)
    }

    pub(super) fn shares_steps_with(&self, other: &Self) -> bool {
        (self.packing, self.len, self.columns[0]) == (other.packing, other.len, other.columns[0])
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn split(mut body: &'a [u8]) -> Option<Self> {
        fn take_length(bytes: &mut &[u8]) -> Option<usize> {
            usize::try_from(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?)).ok()
        }
        let packing = *[Packing::Plain, Packing::Compressed, Packing::Quick]
            .get(usize::from(*body.split_off_first()?))?;
        let len = take_length(&mut body).filter(|len| (1..=MAX_POINTS).contains(len))?;
        let mut columns = [&[][..]; 4];
        for column in &mut columns {
            let len = take_length(&mut body)?;
            *column = body.split_off(..len)?;
        }
        body.is_empty().then_some(Self { packing, len, columns })
    }

    pub(super) fn steps_into(&self, steps: &mut Vec<u64>) -> Result<()> {
        self.unpack_into(self.columns[0], steps)
    }

    /// Adds the steps and values to `points`, which must have no other column.
    pub(super) fn values_into(&self, points: &mut Points) -> Result<()> {
        self.steps_into(&mut points.steps)?;
        self.unpack_into(self.columns[1], &mut points.values)
    }

    /// Everything that a seal covers, which leaves out the times.
    pub(super) fn records(&self) -> Result<Points> {
        let mut points = Points::new();
        self.values_into(&mut points)?;
        if !self.columns[3].is_empty() {
            let ids: Vec<Option<String>> =
                cbor::decode(self.columns[3]).map_err(|_| malformed())?;
            if ids.len() != self.len {
                return Err(malformed());
            }
            points.windows = ids.into_iter().map(|id| id.map(Arc::from)).collect();
        }
        Ok(points)
    }

    pub(super) fn points(&self) -> Result<Points> {
        let mut points = self.records()?;
        if !self.columns[2].is_empty() {
            self.unpack_into(self.columns[2], &mut points.times)?;
        }
        Ok(points)
    }

    fn unpack_into<T: Word>(&self, column: &[u8], numbers: &mut Vec<T>) -> Result<()> {
        let start = numbers.len();
        let whole = match self.packing {
            Packing::Quick if T::IS_INTEGER => {
                let mut rest = column;
                numbers.extend(
                    delta::decode(&mut rest)
                        .take(self.len)
                        .map(|it| T::from_bytes(it.to_le_bytes())),
                );
                rest.is_empty() && numbers.len() == start + self.len
            }
            Packing::Plain | Packing::Quick => {
                numbers.extend(column.as_chunks().0.iter().copied().map(T::from_bytes));
                column.len() == self.len * size_of::<T>()
            }
            Packing::Compressed => {
                numbers.resize(start + self.len, T::default());
                pco::standalone::simple_decompress_into(column, &mut numbers[start..])
                    .is_ok_and(|progress| progress.finished && progress.n_processed == self.len)
            }
        };
        if whole { Ok(()) } else { Err(malformed()) }
    }
}

/// The form that points take outside a store: a plain chunk with an empty key.
impl Points {
    pub(crate) fn to_plain(&self) -> Result<Vec<u8>> {
        encode(&Key::from_bytes([]), self, Packing::Plain)
    }

    /// Compressed columns are refused, since a few of their bytes can stand for many points.
    pub(crate) fn from_plain(bytes: &[u8]) -> Result<Self> {
        let chunk = Chunk::open(&Key::from_bytes([]), bytes)?;
        let points = (chunk.packing == Packing::Plain).then(|| chunk.points()).transpose()?;
        let is_valid = |id: &Arc<str>| id.len() <= crate::Series::MAX_NAME_BYTES;
        points.filter(|points| points.windows.iter().flatten().all(is_valid)).ok_or_else(malformed)
    }
}

pub(super) fn malformed() -> Error {
    Error::corrupt("its columns are malformed")
}
