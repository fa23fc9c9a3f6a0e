//! Holds the workspace to what each release promised, as `tests/released` records it.

mod api;
mod listing;
mod program;
mod stored;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use self::listing::Listing;
use crate::shell;

#[derive(Debug, Default, clap::Args)]
pub(crate) struct Args {
    /// Only these promises
    #[arg(value_enum)]
    promises: Vec<Promise>,
    /// The program to run [default: the workspace's, which is built first]
    #[arg(long, value_name = "PATH")]
    program: Option<PathBuf>,
    /// The workspace whose API to list [default: this one]
    #[arg(long, value_name = "DIR")]
    source: Option<PathBuf>,
    /// Write down the promises of a new release, instead of checking
    #[arg(long, value_name = "VERSION")]
    record: Option<String>,
}

/// The promises, the quickest to check first.
#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Promise {
    /// The frozen files under tests/format-N, and the tests that open them
    Stored,
    /// Commands, flags, defaults and variables
    Commands,
    /// Exit codes and JSON output
    Output,
    /// The libraries' items and features
    Api,
}

impl Promise {
    /// Its record in a release's folder.
    fn file(self) -> &'static str {
        match self {
            Self::Stored => "stored.txt",
            Self::Commands => "commands.txt",
            Self::Output => "output.txt",
            Self::Api => "api.txt",
        }
    }
}

impl Args {
    pub(crate) fn run(&self) -> Result<()> {
        let records = shell::root().join("tests/released");
        match &self.record {
            Some(version) => self.record(&records.join(version)),
            None => self.check(&records),
        }
    }

    fn promises(&self) -> &[Promise] {
        if self.promises.is_empty() { Promise::value_variants() } else { &self.promises }
    }

    fn check(&self, records: &Path) -> Result<()> {
        let releases = subfolders(records)?;
        ensure!(!releases.is_empty(), "{} records no release", records.display());
        let mut broken = 0;
        for release in &releases {
            for &promise in self.promises() {
                let record = release.join(promise.file());
                let breaks = self.breaks(promise, release, &read(&record)?)?;
                let verdict = if breaks.is_empty() { "kept" } else { "BROKEN" };
                println!("{}: {verdict}", record.strip_prefix(shell::root())?.display());
                for sentence in &breaks {
                    println!("    {sentence}");
                }
                broken += breaks.len();
            }
        }
        ensure!(broken == 0, "broken promises: {broken}; see docs/compatibility.md");
        Ok(())
    }

    fn breaks(&self, promise: Promise, release: &Path, released: &Listing) -> Result<Vec<String>> {
        let current = self.observe(promise, release, released)?;
        let mut breaks = released.broken_by(&current);
        if promise == Promise::Stored {
            breaks.extend(stored::additions(released, &current));
        }
        Ok(breaks)
    }

    fn record(&self, release: &Path) -> Result<()> {
        for &promise in self.promises() {
            let record = release.join(promise.file());
            ensure!(!record.exists(), "{} exists, and is never rewritten", record.display());
            let listing = self.observe(promise, release, &Listing::default())?;
            if promise == Promise::Output {
                program::require_coverage(&self.program()?, release, &listing)?;
            }
            std::fs::create_dir_all(release)?;
            std::fs::write(&record, listing.to_string())?;
            println!("wrote {}", record.display());
        }
        Ok(())
    }

    /// What holds today, in the terms of the `release`.
    fn observe(&self, promise: Promise, release: &Path, released: &Listing) -> Result<Listing> {
        match promise {
            Promise::Stored => stored::list(),
            Promise::Commands => program::list_commands(&self.program()?),
            Promise::Output => program::list_output(&self.program()?, release),
            Promise::Api => api::list(&self.source.clone().unwrap_or_else(shell::root), released),
        }
    }

    fn program(&self) -> Result<PathBuf> {
        let Some(path) = &self.program else { return program::build() };
        path.canonicalize().with_context(|| format!("cannot find {}", path.display()))
    }
}

fn read(record: &Path) -> Result<Listing> {
    let parse = || std::fs::read_to_string(record)?.parse();
    parse().with_context(|| format!("cannot read {}", record.display()))
}

fn subfolders(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(entries(folder)?.into_iter().filter(|path| path.is_dir()).collect())
}

/// Every file at or under `path`, hidden ones included.
fn all_files(path: &Path) -> Result<Vec<PathBuf>> {
    if path.is_file() {
        return Ok(vec![path.into()]);
    }
    let mut files = Vec::new();
    for entry in entries(path)? {
        files.extend(all_files(&entry)?);
    }
    Ok(files)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}
