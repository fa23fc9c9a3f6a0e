use std::collections::BTreeSet;

use crate::{Error, ErrorKind, Result, columns};

const LISTED_AT_MOST: usize = 50;

/// What a reader left out, or had to assume.
#[derive(Debug, Default)]
pub(crate) struct Notes {
    remarks: Vec<String>,
    not_numbers: BTreeSet<String>,
    bad_rows: usize,
    has_gone_back: bool,
}

impl Notes {
    pub(crate) fn add(&mut self, remark: impl Into<String>) {
        self.remarks.push(remark.into());
    }

    pub(crate) fn not_a_number(&mut self, name: &str) {
        if self.not_numbers.len() <= LISTED_AT_MOST && !self.not_numbers.contains(name) {
            self.not_numbers.insert(name.into());
        }
    }

    /// Besides a resumed run, this is what several runs or splits in one file look like.
    pub(crate) fn went_back(&mut self, metric: &str, step: u64) {
        // Lightning repeats the epoch in each of a step's rows.
        if !self.has_gone_back && metric != columns::EPOCH {
            self.has_gone_back = true;
            self.add(format!(
                "steps repeat or go back, first at step {step} of {metric:?}; every value is kept, \
                 and views show a step's last one unless --writes says otherwise"
            ));
        }
    }

    pub(crate) fn guessed_code_page(&mut self, guessed: bool) {
        if guessed {
            self.add(
                "the file is not UTF-8 and was read as Windows-1252; --encoding names another",
            );
        }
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
        if !self.not_numbers.is_empty() {
            let more = if self.not_numbers.len() > LISTED_AT_MOST { " and more" } else { "" };
            let names: Vec<_> = self.not_numbers.into_iter().collect();
            self.remarks.push(format!("skipped what is not a number: {}{more}", names.join(", ")));
        }
        self.remarks
    }
}
