//! The frozen files under `tests/format-N`, and the tests that open them.

use std::path::Path;
use std::process::Stdio;

use anyhow::Result;
use runtally::canon::Digest;

use super::listing::Listing;
use super::{all_files, subfolders};
use crate::shell;

const FOLDER_PREFIX: &str = "format-";

/// Each frozen file's digest, and each of their tests that passes.
pub(super) fn list() -> Result<Listing> {
    let mut listing = digests(&shell::root().join("tests"))?;
    let mut tests = shell::cargo("test --locked --workspace --test system format_");
    let outcome = tests.stderr(Stdio::inherit()).output()?;
    let report = String::from_utf8(outcome.stdout)?;
    if !outcome.status.success() {
        println!("{report}");
    }
    for (test, result) in results(&report) {
        listing.add(test, format!("test: {result}"));
    }
    Ok(listing)
}

fn digests(tests: &Path) -> Result<Listing> {
    let mut listing = Listing::default();
    for folder in subfolders(tests)? {
        if !folder.strip_prefix(tests)?.to_string_lossy().starts_with(FOLDER_PREFIX) {
            continue;
        }
        for file in all_files(&folder)? {
            let name = file.strip_prefix(tests)?.to_string_lossy();
            let digest = Digest::of_bytes(&std::fs::read(&file)?);
            listing.add(&name, format!("sha256: {digest}"));
        }
    }
    Ok(listing)
}

/// The names and results in a test program's report.
fn results(report: &str) -> impl Iterator<Item = (&str, &str)> {
    report.lines().filter_map(|line| line.strip_prefix("test ")?.split_once(" ... "))
}

/// A sentence for each file that has been added to a released folder.
pub(super) fn additions(released: &Listing, current: &Listing) -> Vec<String> {
    let is_frozen = |file: &&str| {
        folder(file).is_some() && released.subjects().any(|known| folder(known) == folder(file))
    };
    let is_new = |file: &&str| released.subjects().all(|known| known != *file);
    let added = current.subjects().filter(is_frozen).filter(is_new);
    added.map(|file| format!("`{file}` was added")).collect()
}

fn folder(file: &str) -> Option<&str> {
    file.split_once('/').map(|(folder, _)| folder)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listing(files: &[(&str, &str)]) -> Listing {
        let tests = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = tests.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
        }
        digests(tests.path()).unwrap()
    }

    #[test]
    fn a_changed_or_removed_file_is_named() {
        let released = listing(&[("format-1/a", "1"), ("format-1/b/c", "2"), ("system/d", "3")]);
        let breaks = released.broken_by(&listing(&[("format-1/a", "one")]));
        assert_eq!(breaks.len(), 2, "{breaks:?}");
        assert!(breaks[0].starts_with("`format-1/a` changed `sha256: 6b86b273"), "{breaks:?}");
        assert_eq!(breaks[1], "`format-1/b/c` is gone");
    }

    #[test]
    fn only_a_new_folder_may_get_new_files() {
        let released = listing(&[("format-1/a", "1")]);
        let current = listing(&[("format-1/a", "1"), ("format-1/.b", ""), ("format-2/a", "")]);
        assert_eq!(additions(&released, &current), ["`format-1/.b` was added"]);
    }

    #[test]
    fn a_report_gives_each_tests_result() {
        let report = "running 2 tests\ntest a::b ... ok\ntest a::c ... ignored\ntest result: ok.\n";
        assert_eq!(results(report).collect::<Vec<_>>(), [("a::b", "ok"), ("a::c", "ignored")]);
    }
}
