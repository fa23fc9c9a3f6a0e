use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally_phases::{Check, ErrorKind, Problem, Report, Verdict};
use runtally_store::{boxed, compute};
use serde::Serialize;

use crate::{Error, Progress, Result, Status};

/// How the runs of each test and condition compare across phases.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PhasesView {
    /// Whether they are equivalent.
    pub ok: bool,
    /// The verdict, with every difference and problem.
    #[serde(flatten)]
    pub report: Report,
}

impl PhasesView {
    /// Runs `check` on the records at `path`, off the async runtime.
    #[boxed]
    pub async fn check(check: Check, path: &Path, progress: &Progress) -> Result<Self> {
        let (root, read) = (path.to_owned(), Arc::new(AtomicU64::new(0)));
        let counter = Arc::clone(&read);
        progress
            .follow(move || Status::new(format!("reading file {}", read.load(Ordering::Relaxed))));
        let run = move || {
            check.folder_counting(&root, &counter).map_err(|error| match error.kind() {
                ErrorKind::NoRecords => Error::from(error).at(root.display()),
                _ => error.into(),
            })
        };
        let report = compute(usize::MAX, run).await??;
        Ok(Self { ok: report.verdict == Verdict::Equivalent, report })
    }
}

/// Every problem of some records.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ValidationView {
    /// Whether there is none.
    pub ok: bool,
    /// How many records are valid.
    pub records: u64,
    /// What is wrong with the others.
    pub problems: Vec<Problem>,
    /// The files that are no records.
    pub other_files: Vec<String>,
}

impl ValidationView {
    /// Reads the records in these files and folders.
    #[boxed]
    pub async fn read(paths: &[PathBuf], progress: &Progress) -> Result<Self> {
        let mut all = Self::default();
        for path in paths {
            let report = PhasesView::check(Check::new(), path, progress).await?.report;
            all.records += report.records;
            all.problems.extend(report.problems);
            all.other_files.extend(report.other_files);
        }
        Ok(Self { ok: all.problems.is_empty(), ..all })
    }
}
