//! Reading series beside writers that merge their tails.

use std::ops::RangeInclusive;

use runtally_store::{Key, record};

use super::chunk::Chunk;
use super::head::{ChunkRef, Head};
use crate::slot::Slot;
use crate::table::Table;
use crate::{Columns, Error, Points, Result, Series, SeriesSummary, Summary};

const SERIES_A_READ: usize = 512;
const CHUNKS_A_READ: usize = 64;

/// A chunk as it came from the store. Its errors say which chunk it is.
#[derive(Debug)]
pub(super) struct StoredChunk {
    series: Series,
    pub(super) entry: ChunkRef,
    key: Key,
    bytes: Vec<u8>,
}

impl StoredChunk {
    pub(super) fn new(
        series: &Series,
        entry: ChunkRef,
        key: Key,
        bytes: Option<Vec<u8>>,
    ) -> Result<Self> {
        let number = entry.number;
        let missing =
            || Error::corrupt(format!("chunk {number} of the metric {series} is missing"));
        Ok(Self { series: series.clone(), entry, key, bytes: bytes.ok_or_else(missing)? })
    }

    fn decode<'a, T>(&'a self, decode: impl FnOnce(&Chunk<'a>) -> Result<T>) -> Result<T> {
        let decoded = Chunk::open(&self.key, &self.bytes).and_then(|chunk| decode(&chunk));
        decoded.map_err(|error| {
            error
                .at(format!("chunk {} of the metric {} is damaged", self.entry.number, self.series))
        })
    }

    pub(super) fn points(&self) -> Result<Points> {
        self.decode(Chunk::points)
    }

    /// The points without their times, once they are seen to be what the head says.
    pub(super) fn records(&self) -> Result<Points> {
        self.decode(|chunk| {
            let points = chunk.records()?;
            if ChunkRef::describing(self.entry.number, &points, self.bytes.len()) != self.entry {
                return Err(Error::corrupt("it is not what the series' head describes"));
            }
            Ok(points)
        })
    }
}

/// A series as it stood at one moment. Its settled chunks never change, so they can be read later.
pub(super) struct Pinned {
    pub(super) series: Series,
    pub(super) head: Head,
    pub(super) tail: Vec<StoredChunk>,
}

/// A series as it is stored, at about seven bytes a point.
///
/// Fetching is I/O and unpacking is computation. Keeping them apart lets a caller hold many series
/// at once and unpack them on threads of its choice.
#[derive(Debug)]
pub struct PackedSeries(Vec<StoredChunk>);

impl PackedSeries {
    /// How many points were written, repeats included.
    pub fn len(&self) -> usize {
        self.0.iter().map(|chunk| chunk.entry.points).sum()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The same points in pieces of at most 32,768, for a caller that needs few at a time.
    pub fn chunks(self) -> impl Iterator<Item = Self> {
        self.0.into_iter().map(|chunk| Self(vec![chunk]))
    }

    /// The steps alone, in the order of writing.
    pub fn steps(&self) -> Result<Vec<u64>> {
        let mut steps = Vec::with_capacity(self.len());
        for stored in &self.0 {
            stored.decode(|chunk| chunk.steps_into(&mut steps))?;
        }
        Ok(steps)
    }

    /// Every write, in order. [`Points::distinct`] drops the repeats.
    pub fn unpack(&self, columns: Columns) -> Result<Points> {
        let mut all = Points::new();
        all.steps.reserve_exact(self.len());
        all.values.reserve_exact(self.len());
        for stored in &self.0 {
            match columns {
                Columns::Values => stored.decode(|chunk| chunk.values_into(&mut all))?,
                Columns::All => {
                    let points = stored.points()?;
                    all.extend_from(&points, 0..points.len());
                }
            }
        }
        Ok(all)
    }
}

impl Slot {
    /// In the order of their names' bytes.
    pub(crate) async fn series(&self) -> Result<Vec<Series>> {
        Ok(self.rows(Table::Series).records().await?)
    }

    pub(crate) async fn summaries(&self) -> Result<Vec<SeriesSummary>> {
        let mut summaries = Vec::new();
        for series in self.series().await?.chunks(SERIES_A_READ) {
            let heads = series.iter().cloned().zip(self.heads(series).await?);
            summaries.extend(
                heads.map(|(series, head)| SeriesSummary { series, summary: head.summary }),
            );
        }
        Ok(summaries)
    }

    pub(crate) async fn summary(&self, series: &Series) -> Result<Summary> {
        let head = self.heads(std::slice::from_ref(series)).await?.pop();
        Ok(head.unwrap_or(Head::EMPTY).summary)
    }

    /// The chunks of `series` that may hold some of `steps`.
    pub(crate) async fn packed(
        &self,
        series: &Series,
        steps: &RangeInclusive<u64>,
    ) -> Result<PackedSeries> {
        let mut chunks = Vec::new();
        for Pinned { head, tail, .. } in self.pin(std::slice::from_ref(series)).await? {
            let settled = head.chunks.iter().take(head.settled);
            let wanted: Vec<_> = settled
                .filter(|chunk| chunk.overlaps(steps))
                .map(|chunk| (series, *chunk))
                .collect();
            for wanted in wanted.chunks(CHUNKS_A_READ) {
                chunks.extend(self.chunks(wanted).await?);
            }
            chunks.extend(tail.into_iter().filter(|chunk| chunk.entry.overlaps(steps)));
        }
        Ok(PackedSeries(chunks))
    }

    pub(super) async fn pin(&self, series: &[Series]) -> Result<Vec<Pinned>> {
        let mut pinned = Vec::with_capacity(series.len());
        for series in series.chunks(SERIES_A_READ) {
            let mut heads = self.heads(series).await?;
            let mut tails = loop {
                let tails = series.iter().zip(&heads).flat_map(|(series, head)| {
                    head.tail().iter().map(move |chunk| (series, *chunk))
                });
                let tails: Vec<_> = tails.collect();
                match self.chunks(&tails).await {
                    Ok(tails) => break tails.into_iter(),
                    // A chunk is missing for good only if no writer has merged it meanwhile.
                    Err(error) => match self.heads(series).await? {
                        newer if newer == heads => return Err(error),
                        newer => heads = newer,
                    },
                }
            };
            pinned.extend(series.iter().cloned().zip(heads).map(|(series, head)| Pinned {
                series,
                tail: tails.by_ref().take(head.tail().len()).collect(),
                head,
            }));
        }
        Ok(pinned)
    }

    async fn heads(&self, series: &[Series]) -> Result<Vec<Head>> {
        let keys: Vec<_> = series.iter().map(|series| self.head_key(series)).collect();
        let found = self.db().get_bytes(&keys).await?;
        let decode = |((series, key), bytes): ((&Series, &Key), Option<Vec<u8>>)| {
            let missing = || Error::corrupt("its head is missing");
            let head = bytes.ok_or_else(missing).and_then(|bytes| Ok(record::decode(key, &bytes)?));
            head.map_err(|error| error.at(format!("the metric {series}")))
        };
        series.iter().zip(&keys).zip(found).map(decode).collect()
    }

    pub(super) async fn chunks(&self, wanted: &[(&Series, ChunkRef)]) -> Result<Vec<StoredChunk>> {
        let key =
            |(series, chunk): &(&Series, ChunkRef)| self.chunks_prefix(series).with(&chunk.number);
        let keys: Vec<_> = wanted.iter().map(key).collect();
        let found = self.db().get_bytes(&keys).await?;
        let stored = wanted.iter().zip(keys).zip(found);
        stored
            .map(|(((series, chunk), key), bytes)| StoredChunk::new(series, *chunk, key, bytes))
            .collect()
    }
}
