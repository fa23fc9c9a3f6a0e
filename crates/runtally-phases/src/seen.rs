//! The records that a scan has met, in little memory.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};

use crate::fields::{Short, of_texts};
use crate::{Problem, Record};

/// Their files, numbered from 0 in the order of meeting.
#[derive(Default)]
pub(crate) struct Seen {
    numbers: HashMap<Short, u32>,
    /// Each with the number of its first file.
    folders: Vec<(usize, Box<Path>)>,
    names: String,
    /// Where each file's name ends in `names`.
    ends: Vec<usize>,
    /// The files whose names are not text.
    odd: HashMap<usize, PathBuf>,
}

/// What no two records of a folder may share.
pub(crate) fn identity(record: &Record) -> Short {
    of_texts(&[&record.test_id, &record.condition_id, record.run_id.as_str()])
}

impl Seen {
    pub(crate) fn add(&mut self, identity: Short, file: &Path) -> Result<(), Problem> {
        let number = self.ends.len();
        match self.numbers.entry(identity) {
            Entry::Vacant(free) => drop(free.insert(number.try_into().unwrap_or(u32::MAX))),
            Entry::Occupied(first) => {
                let first = *first.get() as usize;
                let message = format!("this run is in {} too", self.file(first).display());
                return Err(Problem::new("run_id", message).in_file(file));
            }
        }
        match file.parent().zip(file.file_name().and_then(|name| name.to_str())) {
            Some((folder, name)) => {
                if self.folders.last().is_none_or(|(_, it)| it.as_os_str() != folder.as_os_str()) {
                    self.folders.push((number, folder.into()));
                }
                self.names.push_str(name);
            }
            None => drop(self.odd.insert(number, file.into())),
        }
        self.ends.push(self.names.len());
        Ok(())
    }

    pub(crate) fn file(&self, number: usize) -> PathBuf {
        self.odd.get(&number).cloned().unwrap_or_else(|| {
            let (_, folder) = &self.folders[self.folders.partition_point(|it| it.0 <= number) - 1];
            let start = number.checked_sub(1).map_or(0, |before| self.ends[before]);
            folder.join(&self.names[start..self.ends[number]])
        })
    }
}
