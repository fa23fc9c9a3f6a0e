//! Choosing the step among the counters that lines have.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::transcript::Entry;
use crate::{Error, Options, Result, words};

/// The counter's name, or `None` if lines are to be counted.
pub(super) fn step_of(entries: &mut [Entry], options: &Options) -> Result<Option<Arc<str>>> {
    match &options.step_column {
        _ if options.row_steps => Ok(None),
        Some(name) if entries.iter().all(|entry| entry.counter(name).is_none()) => {
            Err(Error::malformed(format!("no line has {name:?}")))
        }
        Some(name) => Ok(Some(name.as_str().into())),
        None => {
            join_synonyms(entries);
            Ok(choose_step(entries))
        }
    }
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "checked first")]
pub(super) fn whole(count: f64) -> Option<u64> {
    (count >= 0.0 && count.fract() == 0.0).then_some(count as u64)
}

/// Gives one name to counters that take turns in one rising count, as `iter 240` and `step 250` do.
fn join_synonyms(entries: &mut [Entry]) {
    let names: HashSet<_> = entries.iter().flat_map(|it| &it.counters).map(|it| &it.0).collect();
    let is_fine = |name: &&Arc<str>| words::counter_rank(name).is_some_and(|rank| rank < 2);
    let mut fine: Vec<_> = names.into_iter().filter(is_fine).cloned().collect();
    fine.sort_by_key(|name| (words::counter_rank(name), Arc::clone(name)));
    let [finest, other] = &fine[..] else { return };
    let counts = entries.iter().map(|entry| (entry.counter(finest), entry.counter(other)));
    let take_turns = counts.clone().all(|(one, two)| one.is_none() || two.is_none());
    if take_turns && counts.filter_map(|(one, two)| one.or(two)).is_sorted() {
        let counters = entries.iter_mut().flat_map(|entry| &mut entry.counters);
        counters.filter(|(name, _)| name == other).for_each(|(name, _)| name.clone_from(finest));
    }
}

/// The finest counter that is whole, hardly falls, and gives no metric two values at one step.
fn choose_step(entries: &[Entry]) -> Option<Arc<str>> {
    let mut seen = HashSet::new();
    let all = entries.iter().flat_map(|entry| &entry.counters).map(|(name, _)| name);
    let mut names: Vec<_> = all.filter(|name| seen.insert(name.to_lowercase())).collect();
    names.sort_by_key(|name| words::counter_rank(name));
    let serves = |name: &&Arc<str>| {
        let (mut at, mut reached) = (None, HashMap::new());
        let (mut points, mut repeats, mut falls, mut epoch) = (0, 0, 0, None);
        for entry in entries {
            let next = entry.counter(name).or(at);
            let restarts = next < at && entry.epoch() > epoch;
            if restarts || next.is_some_and(|count| whole(count).is_none()) {
                return false;
            }
            falls += usize::from(next < at);
            (at, epoch) = (next, entry.epoch().or(epoch));
            for (metric, value) in &entry.values {
                let before = reached.insert(metric, (at, value.to_bits()));
                repeats +=
                    usize::from(before.is_some_and(|it| it.0 == at && it.1 != value.to_bits()));
                points += 1;
            }
        }
        // A resumed job prints some steps twice.
        falls <= 1 + entries.len() / 10 && 4 * repeats <= points
    };
    names.into_iter().find(serves).cloned()
}
