use runtally_store::Timestamp;

use super::gathered::Gathered;
use super::journal::Part;
use super::row_group::RowGroup;
use crate::remote::DeliveryCursor;
use crate::run::slot::Slot;
use crate::{Aggregation, Error, Point, Points, Result, Series};

/// These keep a commit, and the fold that takes it, within the store's limits.
const SERIES_A_COMMIT: usize = 1 << 15;
const BYTES_A_COMMIT: usize = 14 << 20;

/// Points of any number of series, gathered for [`Run::log_batch`](crate::Run::log_batch).
#[derive(Debug, Default)]
pub struct MetricBatch {
    gathered: Gathered,
    len: usize,
    /// Parts that have been cut but are not known to be stored, the next one last.
    unsent: Vec<Part>,
    /// Why the next part's commit failed, if it may have been applied all the same.
    doubt: Option<runtally_store::Error>,
}

impl MetricBatch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a point to the raw series called `name`.
    pub fn push(&mut self, name: &str, point: Point) -> Result<()> {
        self.gathered.named(name, Aggregation::Raw)?.push(point);
        self.len += 1;
        Ok(())
    }

    /// Adds a point to `series`.
    pub fn push_to(&mut self, series: &Series, point: Point) {
        self.gathered.column(series).push(point);
        self.len += 1;
    }

    /// Adds `points` to `series`.
    pub fn extend(&mut self, series: &Series, points: Points) {
        self.len += points.len();
        match self.gathered.column(series) {
            column if column.is_empty() => *column = points,
            column => column.append(&points),
        }
    }

    /// How many points have yet to be stored.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn stamp(&mut self, now: Timestamp) {
        self.gathered.columns.iter_mut().for_each(|(_, points)| points.stamp(now));
    }

    pub(crate) fn require_finite(&self) -> Result<()> {
        for (series, points) in &self.gathered.columns {
            if let Some(point) = points.iter().find(|point| !point.value.is_finite()) {
                return Err(Error::non_finite(series.name(), &point));
            }
        }
        Ok(())
    }

    /// Stores the points, and keeps exactly those that may not have been stored.
    pub(crate) async fn send(&mut self, slot: &Slot) -> Result<()> {
        loop {
            if self.unsent.is_empty() && self.len > 0 {
                self.unsent = cut(&self.gathered);
                self.gathered.clear();
            }
            let Some(part) = self.unsent.last() else { return Ok(()) };
            if let Some(server) = slot.tracker.server() {
                server.deliver_points(slot, columns_of(part)).await?;
            } else {
                let stored = match &self.doubt {
                    Some(doubt) => slot.db().took_effect(doubt).await?,
                    None => false,
                };
                self.doubt = None;
                if !stored && let Err(error) = slot.append(part, None).await {
                    self.doubt = error.store_error().cloned();
                    return Err(error);
                }
            }
            self.len -= part.iter().map(RowGroup::len).sum::<usize>();
            self.unsent.pop();
        }
    }

    /// Stores a delivery's points. `cursor` skips the commits that an earlier copy of it has made.
    pub(crate) async fn send_once(&self, slot: &Slot, cursor: &DeliveryCursor) -> Result<()> {
        for (number, part) in (0..).zip(cut(&self.gathered).iter().rev()) {
            slot.append(part, Some(&cursor.of_part(number))).await?;
        }
        Ok(())
    }
}

fn columns_of(part: &Part) -> Vec<(Series, Points)> {
    let mut gathered = Gathered::default();
    part.iter().for_each(|row_group| row_group.spread(&mut gathered));
    gathered.columns
}

/// Cuts `gathered` into commits, the first one last.
fn cut(gathered: &Gathered) -> Vec<Part> {
    let (mut parts, mut series, mut bytes) = (Vec::<Vec<RowGroup>>::new(), 0, 0);
    for row_group in RowGroup::cut(&gathered.columns) {
        (series, bytes) = (series + row_group.series_count(), bytes + row_group.max_bytes());
        match parts.last_mut() {
            Some(part) if series <= SERIES_A_COMMIT && bytes <= BYTES_A_COMMIT => {
                part.push(row_group);
            }
            _ => {
                (series, bytes) = (row_group.series_count(), row_group.max_bytes());
                parts.push(vec![row_group]);
            }
        }
    }
    parts.into_iter().rev().map(Part::from).collect()
}
