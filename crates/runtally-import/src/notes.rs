//! What a reader decided, left out, or had to assume.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::{Error, ErrorKind, Result, columns};

const LISTED_AT_MOST: usize = 50;

/// Where the steps of a run come from.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Steps {
    /// The format has a step with every point.
    #[default]
    AsLogged,
    /// This column or key.
    Column(String),
    /// The numbers of the rows, from 0.
    Rows,
}

/// Something of a log that is not in its run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// The column, key or file.
    pub name: String,
    /// Why it is left out.
    pub why: Why,
}

/// Why something is [left out](LeftOut).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Why {
    /// Its values are not numbers.
    NotANumber,
    /// It is a counter, a clock or an id.
    Bookkeeping,
    /// It does not report on training, like a count of files in a script's output.
    NotAMetric,
    /// It is a file, and those of its metrics that the run has from another file are left out.
    Repeat,
    /// It is a setting that looks like a key or a password.
    Secret,
}

impl Why {
    /// A few words for people.
    pub fn describe(self) -> &'static str {
        match self {
            Self::NotANumber => "not a number",
            Self::Bookkeeping => "a counter, clock or id",
            Self::NotAMetric => "not about training",
            Self::Repeat => "its metrics that the run has from another file",
            Self::Secret => "a secret",
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Notes {
    remarks: Vec<String>,
    left_out: BTreeMap<Why, BTreeSet<String>>,
    steps: Steps,
    secrets: usize,
    bad_rows: usize,
    has_gone_back: bool,
    has_negative_steps: bool,
}

impl Notes {
    pub(crate) fn add(&mut self, remark: impl Into<String>) {
        self.remarks.push(remark.into());
    }

    fn leave_out(&mut self, name: &str, why: Why) {
        let names = self.left_out.entry(why).or_default();
        if names.len() <= LISTED_AT_MOST && !names.contains(name) {
            names.insert(name.into());
        }
    }

    pub(crate) fn not_a_number(&mut self, name: &str) {
        self.leave_out(name, Why::NotANumber);
    }

    pub(crate) fn bookkeeping(&mut self, name: &str) {
        self.leave_out(name, Why::Bookkeeping);
    }

    pub(crate) fn unused(&mut self, name: &str) {
        self.leave_out(name, Why::NotAMetric);
    }

    pub(crate) fn repeat(&mut self, file: &str) {
        self.leave_out(file, Why::Repeat);
    }

    pub(crate) fn hide(&mut self, secrets: &[String]) {
        self.secrets += secrets.len();
        for name in secrets {
            self.leave_out(name, Why::Secret);
        }
    }

    /// How many secrets have been seen so far.
    pub(crate) fn secrets(&self) -> usize {
        self.secrets
    }

    pub(crate) fn step(&mut self, column: Option<&str>) {
        self.steps = column.map_or(Steps::Rows, |name| Steps::Column(name.into()));
    }

    pub(crate) fn steps(&self) -> &Steps {
        &self.steps
    }

    pub(crate) fn left_out(&self) -> Vec<LeftOut> {
        let all =
            self.left_out.iter().flat_map(|(why, names)| names.iter().map(move |it| (it, why)));
        all.map(|(name, why)| LeftOut { name: name.clone(), why: *why }).collect()
    }

    pub(crate) fn negative_step(&mut self, metric: &str) {
        if !std::mem::replace(&mut self.has_negative_steps, true) {
            let companion = runtally_track::Series::companion_name(metric);
            self.add(format!("points at steps below zero are in series such as {companion:?}"));
        }
    }

    /// Besides a resumed run, this is what several runs or splits in one file look like.
    pub(crate) fn went_back(&mut self, metric: &str, step: u64) {
        // Lightning repeats the epoch in each of a step's rows.
        if !self.has_gone_back
            && metric != columns::EPOCH
            && !runtally_track::Series::is_companion_name(metric)
        {
            self.has_gone_back = true;
            self.add(format!(
                "steps repeat or go back, first at step {step} of {metric:?}; every value is kept, \
                 and views show a step's last one unless --writes says otherwise"
            ));
        }
    }

    pub(crate) fn bad_rows(&self) -> usize {
        self.bad_rows
    }

    /// Lists a bad row if the caller asked to `skip` those, and passes any other error on.
    pub(crate) fn tolerate(&mut self, error: Error, skip: bool) -> Result<()> {
        match error.kind() {
            ErrorKind::BadRow if skip => {
                self.bad_rows += 1;
                if self.bad_rows <= LISTED_AT_MOST {
                    self.add(format!("skipped {error}"));
                }
                Ok(())
            }
            ErrorKind::BadRow => {
                Err(Error::bad_row(format!("{error}; --skip-bad-rows goes on past such rows")))
            }
            _ => Err(error),
        }
    }

    /// Like [`tolerate`](Self::tolerate), but a last line that is cut short is only reported, as
    /// long as there is something before it.
    pub(crate) fn tolerate_text(
        &mut self,
        error: runtally_text::Error,
        skip: bool,
        has_data: bool,
    ) -> Result<()> {
        if error.kind() == runtally_text::ErrorKind::CutShort && has_data {
            self.add(format!("{error}, so it was left out"));
            return Ok(());
        }
        self.tolerate(error.into(), skip)
    }

    pub(crate) fn finish(mut self) -> Vec<String> {
        if self.bad_rows > LISTED_AT_MOST {
            self.add(format!("skipped {} more bad rows", self.bad_rows - LISTED_AT_MOST));
        }
        if let Some(names) = self.left_out.remove(&Why::NotANumber) {
            let more = if names.len() > LISTED_AT_MOST { " and more" } else { "" };
            let names: Vec<_> = names.into_iter().collect();
            self.remarks.push(format!("skipped what is not a number: {}{more}", names.join(", ")));
        }
        self.remarks
    }
}
