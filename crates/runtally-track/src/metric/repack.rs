//! What becomes of one band when points are folded into it.

use std::borrow::Cow;

use futures_util::future::try_join_all;
use runtally_store::{Key, compute, record};

use super::band::{Band, Listed, SheetRef};
use super::chunk::{self, MAX_BYTES, MAX_POINTS, Packing};
use super::packed::ChunkRef;
use super::sheet::Sheet;
use super::{Content, Detail, Wanted};
use crate::slot::Slot;
use crate::{Points, Result, Series};

/// Few enough that rewriting a whole band is one commit of the usual size.
pub(super) const SERIES_A_BAND: usize = 48;
/// So many chunks take as much room in a band's row as one more series is allowed.
const CHUNKS_LIKE_A_SERIES: usize = 64;
const SHEETS_A_BAND: usize = 16;
/// A series gets a chunk of its own for this many points.
const CHUNK_FROM_POINTS: usize = 8192;
/// Or for this many, if its band is crowded or no more will come.
const SMALL_CHUNK_FROM_POINTS: usize = 2048;
/// Reading a series reads its band's sheets whole.
const CROWDED_POINTS: usize = 1 << 16;
const MAX_SHEET_BYTES_A_BAND: usize = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Routine,
    /// No more points will come.
    Sealing,
    /// Summaries are made anew from the points.
    Repair,
}

/// Writes that must be made together.
#[derive(Debug, Default)]
pub(super) struct Step {
    pub(super) writes: Vec<(Key, Option<Vec<u8>>)>,
    pub(super) bands_written: usize,
    /// The greatest name whose points are folded afterwards.
    pub(super) last_name: Option<String>,
}

impl Step {
    pub(super) fn deleting(keys: impl IntoIterator<Item = Key>) -> Self {
        Self { writes: keys.into_iter().map(|key| (key, None)).collect(), ..Self::default() }
    }

    pub(super) fn absorb(&mut self, later: Self) {
        self.writes.extend(later.writes);
        self.bands_written += later.bands_written;
        self.last_name = later.last_name.or(self.last_name.take());
    }

    pub(super) fn bytes(&self) -> usize {
        self.writes.iter().flat_map(|(_, value)| value).map(Vec::len).sum()
    }
}

/// A series with the points that are to be written for it.
struct Column {
    listed: Listed,
    points: Points,
    was_listed: bool,
    gets_chunks: bool,
}

impl Slot {
    /// The steps that add `fresh` to `band`. Only the first touches what was there, so the bands are
    /// whole after each of them.
    pub(super) async fn repack(
        &self,
        mut band: Band,
        fresh: Vec<(Series, Points)>,
        purpose: Purpose,
    ) -> Result<Vec<Step>> {
        let mut columns = self.columns(&band, fresh, purpose).await?;
        choose_chunks(&band, &mut columns, purpose);
        let sizes = band_sizes(&columns);
        let starts_over = purpose != Purpose::Routine
            || sizes.len() > 1
            || columns.iter().any(|it| it.gets_chunks && it.listed.in_sheets > 0);
        let merged = band.sheets.split_off(if starts_over { 0 } else { kept_sheets(&band.sheets) });
        let mut earlier = self.sheets(&band, &merged, &Wanted::All).await?;
        for column in columns.iter_mut().filter(|_| !merged.is_empty()) {
            let mut points = std::mem::take(earlier.column(&column.listed.series));
            column.listed.in_sheets = column.listed.in_sheets.saturating_sub(points.len());
            points.append(&column.points);
            column.points = points;
        }

        let mut first =
            Step::deleting(merged.iter().map(|it| self.sheet_key(&band.from, it.number)));
        let (mut columns, mut band, mut writes) = (columns.into_iter(), Some(band), Vec::new());
        let mut inseparable = 1;
        for size in sizes {
            let columns: Vec<_> = columns.by_ref().take(size).collect();
            if columns.iter().any(|column| column.was_listed) {
                inseparable = writes.len() + 1;
            }
            let from = || columns[0].listed.series.name().into();
            let band = band.take().unwrap_or_else(|| Band { from: from(), ..Band::default() });
            writes.push(self.write_band(band, columns, purpose));
        }
        let mut steps = try_join_all(writes).await?.into_iter();
        steps.by_ref().take(inseparable).for_each(|step| first.absorb(step));
        Ok([first].into_iter().chain(steps).collect())
    }

    async fn columns(
        &self,
        band: &Band,
        fresh: Vec<(Series, Points)>,
        purpose: Purpose,
    ) -> Result<Vec<Column>> {
        let detail = if purpose == Purpose::Repair { Detail::Points } else { Detail::Records };
        let mut columns = Vec::new();
        for content in self.contents_of(band, fresh, &Wanted::All, detail).await? {
            let (summary, repeats) = match purpose {
                Purpose::Repair => content.recount(self, u64::MAX).await?,
                _ => content.records(self).await?,
            };
            let Content { listed, fresh, .. } = content;
            let was_listed = listed.in_sheets > 0 || !listed.chunks.is_empty();
            let listed = Listed { summary, repeats, ..listed };
            columns.push(Column { listed, points: fresh, was_listed, gets_chunks: false });
            tokio::task::coop::consume_budget().await;
        }
        Ok(columns)
    }

    /// Writes `band` with these `columns` as its series.
    async fn write_band(
        &self,
        mut band: Band,
        columns: Vec<Column>,
        purpose: Purpose,
    ) -> Result<Step> {
        let (mut shared, mut own) = (Vec::new(), Vec::new());
        band.series.clear();
        for Column { mut listed, points, gets_chunks, .. } in columns {
            if gets_chunks {
                let (slot, series) = (self.clone(), listed.series.clone());
                let first = listed.chunks.last().map_or(0, |chunk| chunk.number + 1);
                let chunks = compute(points.len(), move || slot.pack(&series, &points, first));
                own.push((band.series.len(), chunks));
            } else {
                listed.in_sheets += points.len();
                shared.push((listed.series.clone(), points));
            }
            band.series.push(listed);
        }

        band.is_compact = purpose != Purpose::Routine;
        let packing = if band.is_compact { Packing::Compressed } else { Packing::Quick };
        let (slot, from, first) = (self.clone(), band.from.clone(), band.next_sheet);
        let size = shared.iter().map(|(_, points)| points.len()).sum();
        let encode = move |(number, sheet): (u64, Sheet)| {
            let key = slot.sheet_key(&from, number);
            sheet.encode(&key, packing.for_points(sheet.len())).map(|bytes| (key, bytes))
        };
        let sheets =
            move || (first..).zip(Sheet::cut(&shared)).map(encode).collect::<Result<Vec<_>>>();

        let mut step = Step { bands_written: 1, ..Step::default() };
        for (key, bytes) in compute(size, sheets).await?? {
            band.sheets.push(SheetRef { number: band.next_sheet, bytes: bytes.len() });
            band.next_sheet += 1;
            step.writes.push((key, Some(bytes)));
        }
        for (place, chunks) in own {
            for (chunk, key, bytes) in chunks.await?? {
                band.series[place].chunks.push(chunk);
                step.writes.push((key, Some(bytes)));
            }
        }
        let key = self.band_key(&band.from);
        step.writes.push((key.clone(), Some(record::encode(&key, &band)?)));
        step.last_name = band.series.last().map(|last| last.series.name().into());
        Ok(step)
    }

    /// Compresses `points` into chunks of even size, numbered from `first`.
    fn pack(
        &self,
        series: &Series,
        points: &Points,
        first: u64,
    ) -> Result<Vec<(ChunkRef, Key, Vec<u8>)>> {
        let len = points.len();
        let pieces = len.div_ceil(MAX_POINTS.min(MAX_BYTES / points.max_point_bytes()));
        let encode = |(piece, number): (usize, u64)| {
            let piece = match pieces {
                1 => Cow::Borrowed(points),
                _ => Cow::Owned(points.slice(piece * len / pieces..(piece + 1) * len / pieces)),
            };
            let key = self.chunk_key(series, number);
            let bytes = chunk::encode(&key, &piece, Packing::Compressed.for_points(piece.len()))?;
            Ok((ChunkRef::describing(number, &piece, bytes.len()), key, bytes))
        };
        (0..pieces).zip(first..).map(encode).collect()
    }
}

fn choose_chunks(band: &Band, columns: &mut [Column], purpose: Purpose) {
    let waiting = |column: &Column| column.listed.in_sheets + column.points.len();
    let staying = || columns.iter().filter(|it| waiting(it) < CHUNK_FROM_POINTS);
    let points: usize = staying().map(waiting).sum();
    // Only long window ids make so few points so large.
    let windowed = staying().filter(|it| !it.points.windows.is_empty());
    let bytes = band.sheets.iter().map(|sheet| sheet.bytes).sum::<usize>()
        + windowed.map(|it| it.points.len() * it.points.max_point_bytes()).sum::<usize>();
    let least = if bytes > MAX_SHEET_BYTES_A_BAND && columns.len() <= 2 * SERIES_A_BAND {
        1
    } else if points >= CROWDED_POINTS || purpose != Purpose::Routine {
        SMALL_CHUNK_FROM_POINTS
    } else {
        CHUNK_FROM_POINTS
    };
    for column in columns {
        column.gets_chunks = waiting(column) >= least;
    }
}

/// How many of `columns` go to each band: evenly, and with all series of one name together.
fn band_sizes(columns: &[Column]) -> Vec<usize> {
    let weight = |columns: &[Column]| -> usize {
        columns.iter().map(|it| 1 + it.listed.chunks.len() / CHUNKS_LIKE_A_SERIES).sum()
    };
    let total = weight(columns);
    let even = total.div_ceil(total.div_ceil(SERIES_A_BAND).max(1));
    let (mut sizes, mut room) = (Vec::new(), 0_usize);
    for named in columns.chunk_by(|a, b| a.listed.series.name() == b.listed.series.name()) {
        if let Some((size, left)) = sizes.last_mut().zip(room.checked_sub(weight(named))) {
            (*size, room) = (*size + named.len(), left);
        } else {
            sizes.push(named.len());
            room = even.saturating_sub(weight(named));
        }
    }
    sizes
}

/// How many of the first `sheets` stay as they are. When there are too many, the small ones at the
/// end are merged, but not the large ones that earlier merges left: so a point is seldom rewritten.
fn kept_sheets(sheets: &[SheetRef]) -> usize {
    if sheets.len() < SHEETS_A_BAND {
        return sheets.len();
    }
    let (front, back) = sheets.split_at(sheets.len() / 2);
    let typical = back.iter().map(|sheet| sheet.bytes).sum::<usize>() / back.len();
    front.iter().take_while(|sheet| sheet.bytes > 4 * typical).count()
}
