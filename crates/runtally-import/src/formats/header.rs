//! A first record that holds a run's settings, before those that hold its steps.

use std::ops::ControlFlow;

use runtally_text::Json;

use super::{Place, Records, Visitor};
use crate::counter::Counter;
use crate::record::{self, Members};
use crate::{Error, Result, words};

/// Takes the first record out of `sample` if it is a header.
pub(super) fn take_header(sample: &mut Vec<Json>) -> Option<Members> {
    let [Json::Object(first), Json::Object(second), ..] = &sample[..] else { return None };
    let has_step = second.iter().any(|(name, _)| words::counter_rank(name).is_some());
    let is_like_a_step = |(name, value): &(String, Json)| {
        record::number(value).is_some()
            && (words::is_measure(name) || record::member(second, name).is_some())
            && !words::is_setting(name)
    };
    let header = (has_step && !first.iter().any(is_like_a_step)).then(|| first.clone())?;
    sample.remove(0);
    Some(header)
}

/// All the records but the first.
pub(super) struct AfterHeader<'a>(pub(super) &'a dyn Records);

impl Records for AfterHeader<'_> {
    fn visit(&self, visitor: &mut dyn Visitor) -> Result<()> {
        self.0.visit(&mut Skipping { visitor, is_first: true })
    }
}

struct Skipping<'a> {
    visitor: &'a mut dyn Visitor,
    is_first: bool,
}

impl Visitor for Skipping<'_> {
    fn record(&mut self, place: Place, json: Json) -> Result<ControlFlow<()>> {
        if std::mem::take(&mut self.is_first) {
            return Ok(ControlFlow::Continue(()));
        }
        self.visitor.record(place, json)
    }

    fn unreadable(&mut self, error: runtally_text::Error) -> Result<()> {
        self.visitor.unreadable(error)
    }

    fn bad_row(&mut self, error: Error) -> Result<()> {
        self.visitor.bad_row(error)
    }

    fn progress(&self) -> Counter {
        self.visitor.progress()
    }
}
