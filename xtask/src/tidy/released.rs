//! The files that hold the project to its promises must stay as they were released.

use std::path::Path;

use anyhow::{Context, Result};
use runtally::canon::Digest;

use crate::shell;

/// In the format of `sha256sum`, with paths below `tests`.
const DIGESTS: &str = "released.sha256";
const LINK: &str = "CHANGELOG.md#";

/// Each stored fixture that has changed, and each example that has without an upgrade step.
pub(super) fn changes() -> Result<Vec<String>> {
    let tests = shell::root().join("tests");
    let changelog = std::fs::read_to_string(shell::root().join("CHANGELOG.md"))?;
    let mut problems = Vec::new();
    for line in std::fs::read_to_string(tests.join(DIGESTS))?.lines() {
        let (digest, name) = line.split_once("  ").context(DIGESTS)?;
        let problem = match std::fs::read(tests.join(name)) {
            Ok(content) => judge(name.as_ref(), &content, digest.parse()?, &changelog),
            Err(_) => Some("is missing"),
        };
        problems.extend(problem.map(|problem| format!("tests/{name} {problem}")));
    }
    Ok(problems)
}

fn judge(name: &Path, content: &[u8], released: Digest, changelog: &str) -> Option<&'static str> {
    if Digest::of_bytes(content) == released {
        return None;
    }
    if !name.starts_with("examples") {
        return Some("has changed, but a stored fixture never does");
    }
    let is_in_a_slug = |letter: char| letter.is_alphanumeric() || letter == '-';
    let slug = |heading: &str| {
        heading.to_lowercase().replace(' ', "-").replace(|it| !is_in_a_slug(it), "")
    };
    let steps: Vec<_> =
        changelog.lines().filter_map(|it| it.strip_prefix("### ")).map(slug).collect();
    let text = String::from_utf8_lossy(content);
    let mut links =
        text.split(LINK).skip(1).filter_map(|rest| rest.split(|it| !is_in_a_slug(it)).next());
    (!links.any(|link| steps.iter().any(|step| step == link)))
        .then_some("has changed, so it must name its upgrade step as CHANGELOG.md#heading")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_example_may_change_and_only_with_an_upgrade_step() {
        let passes = |name: &str, content: &str| {
            let changelog = "## Unreleased\n### `--expect` means that seal\n";
            judge(name.as_ref(), content.as_bytes(), Digest::of_bytes(b"old"), changelog).is_none()
        };
        let explained = "new # CHANGELOG.md#--expect-means-that-seal";
        assert!(passes("format-1/run.bundle", "old") && passes("examples/a.sh", explained));
        assert!(!passes("format-1/run.bundle", explained));
        assert!(!passes("examples/a.sh", "new") && !passes("examples/a.sh", "CHANGELOG.md#other"));
    }
}
