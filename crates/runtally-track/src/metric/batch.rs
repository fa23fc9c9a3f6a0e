use std::collections::HashMap;
use std::sync::Arc;

use runtally_store::Timestamp;

use crate::slot::Slot;
use crate::{Aggregation, Error, Point, Points, Result, Series};

/// With the merges that come on top, these keep a commit within the store's limits.
const SERIES_A_COMMIT: usize = 1024;
const BYTES_A_COMMIT: usize = 12 << 20;

/// What goes into one commit.
pub(super) type Part = Vec<(Series, Arc<Points>)>;

/// Points of any number of series, gathered for [`Run::log_batch`](crate::Run::log_batch).
#[derive(Debug, Default)]
pub struct MetricBatch {
    columns: Vec<(Series, Points)>,
    /// Where each name's series are in `columns`.
    places: HashMap<Box<str>, Vec<usize>>,
    /// The column after the one that was used last. A loop logs its metrics in the same order.
    expected: usize,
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
        let place = match self.place(name, Aggregation::Raw) {
            Some(place) => place,
            None => self.add(Series::new(name)?),
        };
        self.columns[place].1.push(point);
        self.len += 1;
        Ok(())
    }

    /// Adds a point to `series`.
    pub fn push_to(&mut self, series: &Series, point: Point) {
        self.column(series).push(point);
        self.len += 1;
    }

    /// Adds `points` to `series`.
    pub fn extend(&mut self, series: &Series, points: Points) {
        self.len += points.len();
        match self.column(series) {
            column if column.is_empty() => *column = points,
            column => column.extend_from(&points, 0..points.len()),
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

    fn place(&mut self, name: &str, aggregation: Aggregation) -> Option<usize> {
        let fits = |place: &usize| {
            let series = self.columns.get(*place).map(|(series, _)| series);
            series.is_some_and(|it| it.name() == name && it.aggregation() == aggregation)
        };
        let guess = if self.expected < self.columns.len() { self.expected } else { 0 };
        let place = Some(guess)
            .filter(fits)
            .or_else(|| self.places.get(name)?.iter().copied().find(fits))?;
        self.expected = place + 1;
        Some(place)
    }

    fn add(&mut self, series: Series) -> usize {
        let place = self.columns.len();
        self.places.entry(series.name().into()).or_default().push(place);
        self.columns.push((series, Points::new()));
        place
    }

    fn column(&mut self, series: &Series) -> &mut Points {
        let known = self.place(series.name(), series.aggregation());
        let place = known.unwrap_or_else(|| self.add(series.clone()));
        &mut self.columns[place].1
    }

    pub(crate) fn stamp(&mut self, now: Timestamp) {
        self.columns.iter_mut().for_each(|(_, points)| points.stamp(now));
    }

    pub(crate) fn require_finite(&self) -> Result<()> {
        for (series, points) in &self.columns {
            if let Some(point) = points.iter().find(|point| !point.value.is_finite()) {
                return Err(Error::non_finite(series.name(), &point));
            }
        }
        Ok(())
    }

    /// Stores the points, and keeps exactly those that may not have been stored.
    pub(crate) async fn send(&mut self, slot: &Slot) -> Result<()> {
        loop {
            if self.unsent.is_empty() {
                self.places.clear();
                self.unsent = cut(std::mem::take(&mut self.columns));
            }
            let Some(part) = self.unsent.last() else { return Ok(()) };
            let stored = match &self.doubt {
                Some(doubt) => slot.db().took_effect(doubt).await?,
                None => false,
            };
            self.doubt = None;
            if !stored && let Err(error) = slot.append(part).await {
                self.doubt = error.store_error().cloned();
                return Err(error);
            }
            self.len -= part.iter().map(|(_, points)| points.len()).sum::<usize>();
            self.unsent.pop();
        }
    }
}

/// Cuts `columns` into commits, the first one last. No commit has a series twice.
fn cut(columns: Vec<(Series, Points)>) -> Vec<Part> {
    let (mut parts, mut part, mut room) = (Vec::new(), Part::new(), BYTES_A_COMMIT);
    for (series, points) in columns {
        let (point_bytes, len) = (points.max_point_bytes(), points.len());
        let points = Arc::new(points);
        let mut start = 0;
        while start < len {
            if part.len() == SERIES_A_COMMIT || room < point_bytes {
                parts.push(std::mem::take(&mut part));
                room = BYTES_A_COMMIT;
            }
            let end = len.min(start + room / point_bytes);
            let whole = end - start == len;
            let piece = if whole { Arc::clone(&points) } else { points.slice(start..end).into() };
            part.push((series.clone(), piece));
            room -= (end - start) * point_bytes;
            start = end;
        }
    }
    parts.extend(Some(part).filter(|part| !part.is_empty()));
    parts.reverse();
    parts
}
