//! Points of several series in one row.
//!
//! The number of series comes first. Each then has the length of its name, the name, its
//! aggregation and its number of points. The [columns](super::chunk) of all the points follow, one
//! series after the other. Counts have two bytes, little-endian. An aggregation is a byte, which for
//! a quantile is followed by the eight of its probability.

use runtally_store::Key;

use super::chunk::{self, Chunk, MAX_BYTES, MAX_POINTS, Packing, malformed};
use super::gathered::Gathered;
use crate::{Aggregation, Points, Result, Series};

const PLAIN_AGGREGATIONS: [Aggregation; 5] =
    [Aggregation::Raw, Aggregation::Sum, Aggregation::Mean, Aggregation::Min, Aggregation::Max];
const QUANTILE: u8 = 5;
/// The most that a series takes up besides its name and its points.
const LABEL_BYTES: usize = 13;

#[derive(Debug, Default)]
pub(super) struct RowGroup {
    /// Each series with its number of points.
    shares: Vec<(Series, usize)>,
    points: Points,
    /// The most that it can take up.
    bytes: usize,
}

impl RowGroup {
    /// As few row groups as hold `columns`, in order.
    pub(super) fn cut<'a>(columns: impl IntoIterator<Item = &'a (Series, Points)>) -> Vec<Self> {
        let (mut row_groups, mut row_group) = (Vec::new(), Self::default());
        let mut has_windows = false;
        for (series, points) in columns {
            // If one point has a window id, each other point needs a byte to say that it has none.
            has_windows |= !points.windows.is_empty();
            let point_bytes = points.max_point_bytes() + usize::from(has_windows);
            let label_bytes = series.name().len() + LABEL_BYTES;
            let mut start = 0;
            while start < points.len() {
                let room = MAX_BYTES.saturating_sub(row_group.bytes + label_bytes) / point_bytes;
                let taken = (points.len() - start).min(room).min(MAX_POINTS - row_group.len());
                if taken == 0 {
                    row_groups.push(std::mem::take(&mut row_group));
                    continue;
                }
                row_group.shares.push((series.clone(), taken));
                row_group.points.extend_from(points, start..start + taken);
                row_group.bytes += label_bytes + taken * point_bytes;
                start += taken;
            }
        }
        row_groups.extend(Some(row_group).filter(|row_group| row_group.len() > 0));
        row_groups
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    pub(super) fn series_count(&self) -> usize {
        self.shares.len()
    }

    pub(super) fn max_bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn spread(&self, into: &mut Gathered) {
        let mut start = 0;
        for (series, len) in &self.shares {
            into.column(series).extend_from(&self.points, start..start + len);
            start += len;
        }
    }

    pub(super) fn encode(&self, key: &Key, packing: Packing) -> Result<Vec<u8>> {
        let count = |count: usize| u16::try_from(count).unwrap_or(u16::MAX).to_le_bytes();
        let mut bytes = Vec::with_capacity(64 + 16 * self.shares.len() + 12 * self.len());
        bytes.extend(count(self.shares.len()));
        for (series, len) in &self.shares {
            bytes.extend(count(series.name().len()));
            bytes.extend(series.name().as_bytes());
            let plain = (0..).zip(PLAIN_AGGREGATIONS).find(|(_, it)| *it == series.aggregation());
            bytes.push(plain.map_or(QUANTILE, |(code, _)| code));
            bytes.extend(series.aggregation().quantile().into_iter().flat_map(f64::to_le_bytes));
            bytes.extend(count(*len));
        }
        chunk::encode_after(bytes, key, &self.points, packing)
    }

    /// Adds to `into` the points of the stored row group `bytes` whose metric `is_wanted`.
    pub(super) fn decode(
        (key, bytes): (&Key, &[u8]),
        is_wanted: impl Fn(&str) -> bool,
        into: &mut Gathered,
    ) -> Result<()> {
        let mut rest = chunk::checked(key, bytes)?;
        let count = take_count(&mut rest).ok_or_else(malformed)?;
        let (mut wanted, mut end) = (Vec::new(), 0);
        for _ in 0..count {
            let (name, aggregation, len) = take_label(&mut rest).ok_or_else(malformed)?;
            end += len;
            wanted.extend(is_wanted(name).then_some((name, aggregation, end - len..end)));
        }
        let columns = Chunk::split(rest).filter(|it| it.len() == end).ok_or_else(malformed)?;
        if !wanted.is_empty() {
            let points = columns.points()?;
            for (name, aggregation, share) in wanted {
                into.named(name, aggregation).map_err(|_| malformed())?.extend_from(&points, share);
            }
        }
        Ok(())
    }
}

fn take_count(bytes: &mut &[u8]) -> Option<usize> {
    Some(u16::from_le_bytes(bytes.split_off(..2)?.try_into().ok()?).into())
}

fn take_label<'a>(bytes: &mut &'a [u8]) -> Option<(&'a str, Aggregation, usize)> {
    let name_bytes = take_count(bytes)?;
    let name = str::from_utf8(bytes.split_off(..name_bytes)?).ok()?;
    let aggregation = match *bytes.split_off_first()? {
        QUANTILE => {
            Aggregation::Quantile(f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
        }
        code => *PLAIN_AGGREGATIONS.get(usize::from(code))?,
    };
    Some((name, aggregation, take_count(bytes).filter(|len| *len > 0)?))
}
