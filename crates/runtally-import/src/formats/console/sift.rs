//! Telling the lines that report on training from the others that have numbers.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::line::Kind;
use super::transcript::Entry;
use crate::words;

/// What the whole output shows about one name.
struct Usage {
    lines: usize,
    is_measure: bool,
}

struct Sieve {
    names: HashMap<Arc<str>, Usage>,
    has_measures: bool,
    /// The first entry that says where training stands.
    first_placed: Option<usize>,
    is_one_line: bool,
}

/// The entries that report on training, and the names that only the others have.
pub(super) fn sift(entries: Vec<Entry>) -> (Vec<Entry>, Vec<Arc<str>>) {
    let mut sieve = Sieve::new(&entries);
    let placed = entries.into_iter().enumerate();
    let mut kept: Vec<_> = placed
        .filter(|(place, entry)| sieve.passes(*place, entry))
        .map(|(_, entry)| entry)
        .collect();

    // A bar only repeats what lines of their own say, and less exactly.
    let names = |entry: &Entry| -> Vec<String> {
        entry.values.iter().map(|(name, _)| name.to_lowercase()).collect()
    };
    if kept.iter().any(|entry| entry.kind == Kind::Bar) {
        let said: HashSet<_> =
            kept.iter().filter(|it| it.kind != Kind::Bar).flat_map(names).collect();
        kept.retain(|it| it.kind != Kind::Bar || !names(it).iter().any(|name| said.contains(name)));
    }
    for (name, _) in kept.iter().flat_map(|entry| &entry.values) {
        sieve.names.remove(name);
    }
    (kept, sieve.names.into_keys().collect())
}

impl Sieve {
    fn new(entries: &[Entry]) -> Self {
        let mut names = HashMap::new();
        for (name, _) in entries.iter().flat_map(|entry| &entry.values) {
            let first_use = || Usage { lines: 0, is_measure: words::is_measure(name) };
            names.entry(Arc::clone(name)).or_insert_with(first_use).lines += 1;
        }
        Self {
            has_measures: names.values().any(|usage| usage.is_measure),
            names,
            first_placed: entries.iter().position(|entry| !entry.counters.is_empty()),
            is_one_line: entries.len() == 1,
        }
    }

    fn passes(&self, place: usize, entry: &Entry) -> bool {
        let usages = || entry.values.iter().map(|(name, _)| (name, &self.names[name]));
        let count = |test: fn(&Usage) -> bool| usages().filter(|(_, usage)| test(usage)).count();
        let (all, measures) = (entry.values.len(), count(|it| it.is_measure));
        let (recurring, familiar) =
            (count(|it| it.lines > 1), count(|it| it.lines > 1 || it.is_measure));
        let lists_settings = 2 * familiar < all
            && usages().any(|(name, usage)| usage.lines == 1 && words::is_fixed_setting(name));
        let is_preamble = self.first_placed.is_some_and(|first| place < first);

        match (entry.has_own_counter, measures > 0) {
            _ if lists_settings => false,
            // Before training, only a first evaluation counts, whose names come again.
            _ if is_preamble => measures > 0 && recurring == all,
            (true, true) => true,
            (true, false) => 2 * recurring >= all || self.is_one_line,
            (false, true) => 3 * familiar >= all,
            // Such as the learning rate, on a line of its own under a heading.
            (false, false) if self.has_measures => {
                let are_settings = usages().all(|(name, _)| words::is_setting(name));
                recurring == all && are_settings && !entry.counters.is_empty()
            }
            (false, false) => recurring == all,
        }
    }
}
