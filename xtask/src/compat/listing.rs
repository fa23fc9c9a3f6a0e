//! What a release promises, as facts about subjects, and the comparison of two such listings.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result, ensure};

const INDENT: &str = "    ";

/// Starts a fact that binds users instead of serving them, so that it may go but not come.
const DEMAND: &str = "requires ";

/// Facts by subject. A subject is an item's public path, a command, or a step of a scenario.
///
/// A fact is a phrase such as `impl Send`, or a topic with a value, such as `exit: 0`.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Listing(BTreeMap<String, BTreeSet<String>>);

impl Listing {
    pub(super) fn add(&mut self, subject: &str, fact: impl Into<String>) {
        self.0.entry(subject.into()).or_default().insert(fact.into());
    }

    /// Notes that users must supply `what`, such as a trait's method or a command's flag.
    pub(super) fn demand(&mut self, subject: &str, what: &str) {
        self.add(subject, format!("{DEMAND}{what}"));
    }

    pub(super) fn subjects(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub(super) fn facts(&self, subject: &str) -> impl Iterator<Item = &str> {
        self.0.get(subject).into_iter().flatten().map(String::as_str)
    }

    /// A sentence for each promise of this listing that `current` does not keep.
    pub(super) fn broken_by(&self, current: &Self) -> Vec<String> {
        let mut breaks = Vec::new();
        for (subject, released) in &self.0 {
            let Some(current) = current.0.get(subject) else {
                breaks.push(format!("`{subject}` is gone"));
                continue;
            };
            let gained: Vec<_> = current.difference(released).map(String::as_str).collect();
            for lost in released.difference(current).filter(|fact| !fact.starts_with(DEMAND)) {
                breaks.push(describe_loss(subject, lost, &gained));
            }
            for what in gained.iter().filter_map(|fact| fact.strip_prefix(DEMAND)) {
                breaks.push(format!("`{subject}` newly requires `{what}`"));
            }
        }
        breaks
    }
}

fn describe_loss(subject: &str, lost: &str, gained: &[&str]) -> String {
    match gained.iter().find(|fact| topic(fact) == topic(lost)) {
        Some(replacement) => format!("`{subject}` changed `{lost}` to `{replacement}`"),
        None => format!("`{subject}` lost `{lost}`"),
    }
}

fn topic(fact: &str) -> &str {
    fact.split_once(": ").map_or(fact, |(topic, _)| topic)
}

impl fmt::Display for Listing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (subject, facts) in &self.0 {
            writeln!(out, "{subject}")?;
            for fact in facts {
                writeln!(out, "{INDENT}{fact}")?;
            }
        }
        Ok(())
    }
}

impl FromStr for Listing {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut listing = Self::default();
        let mut subject = None;
        for line in text.lines() {
            match line.strip_prefix(INDENT) {
                Some(fact) => listing.add(subject.context("a fact precedes every subject")?, fact),
                None => subject = Some(line),
            }
        }
        ensure!(!listing.0.is_empty(), "it lists nothing");
        Ok(listing)
    }
}

#[cfg(test)]
mod tests {
    use super::Listing;

    const RELEASED: &str = "run end\n    --status default: success\n    requires argument 1\n";

    fn breaks(current: &str) -> Vec<String> {
        RELEASED.parse::<Listing>().unwrap().broken_by(&current.parse().unwrap())
    }

    #[test]
    fn a_listing_reads_back_as_it_was_written() {
        assert_eq!(RELEASED.parse::<Listing>().unwrap().to_string(), RELEASED);
    }

    #[test]
    fn an_empty_or_headless_listing_is_refused() {
        assert!("".parse::<Listing>().is_err());
        assert!("    exit: 0\n".parse::<Listing>().is_err());
    }

    #[test]
    fn additions_and_dropped_demands_break_nothing() {
        let current = "run end\n    --status default: success\n    --quiet: switch\n\
                       run pause\n    requires argument 1\n";
        assert_eq!(breaks(current), [""; 0]);
    }

    #[test]
    fn each_kind_of_break_is_named() {
        assert_eq!(breaks("run stop\n    command\n"), ["`run end` is gone"]);
        assert_eq!(
            breaks("run end\n    command\n"),
            ["`run end` lost `--status default: success`"]
        );
        assert_eq!(
            breaks("run end\n    --status default: failed\n"),
            ["`run end` changed `--status default: success` to `--status default: failed`"]
        );
        assert_eq!(
            breaks("run end\n    --status default: success\n    requires --why\n"),
            ["`run end` newly requires `--why`"]
        );
    }
}
