use std::collections::HashMap;

use crate::{Aggregation, Points, Result, Series};

/// Points by series, in the order in which the series first came.
#[derive(Debug, Default)]
pub(super) struct Gathered {
    pub(super) columns: Vec<(Series, Points)>,
    places: HashMap<Series, usize>,
    /// The column after the one that was used last. A loop logs its metrics in the same order.
    expected: usize,
}

impl Gathered {
    #[inline]
    pub(super) fn column(&mut self, series: &Series) -> &mut Points {
        let place = self.guess(series.name(), series.aggregation());
        let place = place.unwrap_or_else(|| self.place(series));
        self.take_turn(place)
    }

    /// Fails if there can be no such series.
    #[inline]
    pub(super) fn named(&mut self, name: &str, aggregation: Aggregation) -> Result<&mut Points> {
        let place = match self.guess(name, aggregation) {
            Some(place) => place,
            None => self.place(&Series::aggregated(name, aggregation)?),
        };
        Ok(self.take_turn(place))
    }

    #[inline]
    fn guess(&self, name: &str, aggregation: Aggregation) -> Option<usize> {
        let next = if self.expected < self.columns.len() { self.expected } else { 0 };
        [next, self.expected.wrapping_sub(1)].into_iter().find(|place| {
            let series = self.columns.get(*place).map(|(series, _)| series);
            series.is_some_and(|it| it.name() == name && it.aggregation() == aggregation)
        })
    }

    fn place(&mut self, series: &Series) -> usize {
        if let Some(place) = self.places.get(series) {
            return *place;
        }
        self.places.insert(series.clone(), self.columns.len());
        self.columns.push((series.clone(), Points::new()));
        self.columns.len() - 1
    }

    #[inline]
    fn take_turn(&mut self, place: usize) -> &mut Points {
        self.expected = place + 1;
        &mut self.columns[place].1
    }

    /// Drops the points. While most columns are in use they stay, as the next points will need them.
    pub(super) fn clear(&mut self) {
        let used = self.columns.iter().filter(|(_, points)| !points.is_empty()).count();
        if 2 * used < self.columns.len() {
            *self = Self::default();
        }
        self.columns.iter_mut().for_each(|(_, points)| points.clear());
    }

    pub(super) fn into_sorted(mut self) -> Vec<(Series, Points)> {
        self.columns.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        self.columns
    }
}
