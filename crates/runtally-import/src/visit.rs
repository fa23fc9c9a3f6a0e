//! Going through the records of a log, whatever its format.

use std::fmt;
use std::ops::ControlFlow;

use runtally_text::Json;

use crate::counter::Counter;
use crate::{Error, Result};

/// How many records show what a log is like, where its format has no measure of its own.
const SAMPLE_RECORDS: usize = 1000;

/// Where a record stands in its file.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Place {
    Line(u64),
    Record(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Record(number) => write!(f, "record {number}"),
        }
    }
}

/// Records that can be gone through more than once.
pub(crate) trait Records {
    fn visit(&self, visitor: &mut dyn Visitor) -> Result<()>;

    /// The first few.
    fn sample(&self) -> Result<Vec<Json>> {
        let mut first = Vec::new();
        self.visit(&mut first).map(|()| first)
    }
}

/// One pass over [`Records`]. The defaults suit a look ahead, which leaves faults to the real pass.
pub(crate) trait Visitor {
    fn record(&mut self, place: Place, json: Json) -> Result<ControlFlow<()>>;

    fn unreadable(&mut self, _: runtally_text::Error) -> Result<()> {
        Ok(())
    }

    fn bad_row(&mut self, _: Error) -> Result<()> {
        Ok(())
    }

    /// What counts the bytes that this pass reads.
    fn progress(&self) -> Counter {
        Counter::default()
    }
}

impl Visitor for Vec<Json> {
    fn record(&mut self, _: Place, json: Json) -> Result<ControlFlow<()>> {
        self.push(json);
        Ok(if self.len() < SAMPLE_RECORDS {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    }
}
