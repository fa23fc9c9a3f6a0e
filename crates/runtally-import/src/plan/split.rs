//! A column that says whether a row is about training or validation.

use std::collections::HashMap;

use super::Sample;
use crate::record::{self, Members};
use crate::{columns, words};

/// Whether the column `name` holds nothing but words such as `train` and `val`.
pub(super) fn holds_splits(sample: &Sample, name: &str) -> bool {
    let mut cells = sample.rows.iter().filter_map(|row| record::member(row, name)).peekable();
    cells.peek().is_some() && cells.all(|cell| cell.as_str().and_then(words::split).is_some())
}

/// The column without which one metric would have the values of several splits.
pub(super) fn column(sample: &Sample) -> Option<&str> {
    let tells_apart = |name: &&str| {
        let mut splits = HashMap::new();
        sample.rows.iter().any(|row| {
            let split = record::member(row, name);
            measures(row).any(|measure| *splits.entry(measure).or_insert(split) != split)
        })
    };
    sample.names().into_iter().filter(|name| holds_splits(sample, name)).find(tells_apart)
}

fn measures(row: &Members) -> impl Iterator<Item = &str> {
    let place = columns::find(row.iter().map(|(name, _)| name.as_str()), columns::METRIC_NAME);
    let in_long_form = place.and_then(|place| row[place].1.as_str());
    let numbers = row.iter().filter(|(_, value)| record::number(value).is_some());
    let names = numbers.map(|(name, _)| name.as_str()).filter(|name| words::is_measure(name));
    names.map(move |name| in_long_form.unwrap_or(name))
}
