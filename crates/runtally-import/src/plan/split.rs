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
pub(crate) struct Split {
    pub(crate) column: String,
    /// The first metric and step to have a second split's value.
    first_clash: (String, String),
}

impl Split {
    pub(super) fn find(sample: &Sample, step: Option<&str>) -> Option<Self> {
        let tell_apart = |column: &str| {
            let mut splits = HashMap::new();
            let first_clash = sample.rows.iter().enumerate().find_map(|(place, row)| {
                let split = record::member(row, column);
                let metric =
                    measures(row).find(|it| *splits.entry(*it).or_insert(split) != split)?;
                let step = step.and_then(|name| record::text(record::member(row, name)?));
                Some((metric.into(), step.unwrap_or_else(|| place.to_string())))
            })?;
            Some(Self { column: column.into(), first_clash })
        };
        sample.names().into_iter().filter(|name| holds_splits(sample, name)).find_map(tell_apart)
    }

    pub(crate) fn note(&self) -> String {
        let Self { column, first_clash: (metric, step) } = self;
        format!(
            "splits share a metric, first at step {step} of {metric:?}, so each metric is named for \
             its {column:?}; --one-run keeps them in one series"
        )
    }
}

fn measures(row: &Members) -> impl Iterator<Item = &str> {
    let place = columns::find(row.iter().map(|(name, _)| name.as_str()), columns::METRIC_NAME);
    let in_long_form = place.and_then(|place| row[place].1.as_str());
    let numbers = row.iter().filter(|(_, value)| record::number(value).is_some());
    let names = numbers.map(|(name, _)| name.as_str()).filter(|name| words::is_measure(name));
    names.map(move |name| in_long_form.unwrap_or(name))
}
