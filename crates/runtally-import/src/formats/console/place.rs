//! Where training stands, on a line that says so without naming its counters.

use super::pairs::Pair;
use crate::{columns, words};

/// What a counter is called where the line gives it no name, as in `[10]` or a bar's `10/30`.
const UNNAMED_COUNTER: &str = "iteration";
/// A line says where it stands before it gives its values.
const SEARCHED_BYTES: usize = 300;

pub(super) fn unnamed(count: u64) -> Pair {
    Pair { is_position: true, ..Pair::marked(UNNAMED_COUNTER, count as f64) }
}

/// Adds the counters that `text` has besides those among its `pairs`, none of which is finer than
/// an epoch.
pub(super) fn add_counters(text: &str, pairs: &mut Vec<Pair>) {
    let has_epoch = pairs.iter().any(|pair| words::is_epoch(&pair.name));
    let text = &text[..text.floor_char_boundary(SEARCHED_BYTES)];
    let Some((epoch, count)) = last_position(text).or_else(|| leading_count(text)) else { return };
    if !has_epoch {
        // As in `Train: 3 [100/1251]`.
        let is_epoch =
            |pair: &Pair| words::split(&pair.name).is_some() && pair.value.fract() == 0.0;
        let under_split = pairs.iter().position(is_epoch).filter(|_| text.contains('/'));
        let epoch = under_split.map(|at| pairs.remove(at).value).or(epoch.map(|it| it as f64));
        pairs.extend(epoch.map(|epoch| Pair::marked(columns::EPOCH, epoch)));
    }
    pairs.push(unnamed(count));
}

/// The 100 of `[100/500]` or `| 100/ 500 batches`, with the 1 of a `[1]` or `[1/5]` just before it.
fn last_position(text: &str) -> Option<(Option<u64>, u64)> {
    text.rmatch_indices(['[', '|']).find_map(|(at, _)| {
        let (done, rest) = text[at + 1..].split_once('/')?;
        let (done, rest) = (done.trim().parse().ok()?, rest.trim_start());
        let after = rest.trim_start_matches(|it: char| it.is_ascii_digit());
        // A date goes on otherwise.
        let is_position = after.len() < rest.len()
            && ["]", "(", "|", "batch"].iter().any(|end| after.trim_start().starts_with(end));
        let before = text[..at].trim_end_matches([' ', ':', '=']);
        let name = before.rsplit([' ', '[', '|', ',']).next().unwrap_or_default();
        let is_named = words::counter_rank(name).is_some() || words::is_measure(name);
        let epoch =
            || before.strip_suffix(']')?.rsplit_once('[')?.1.split('/').next()?.parse().ok();
        (is_position && !is_named).then(|| (epoch(), done))
    })
}

/// The 10 of a line that starts with `[10]` or `10:`, as boosting libraries print it, or with
/// `[1, 10]`, whose 1 is the epoch.
fn leading_count(text: &str) -> Option<(Option<u64>, u64)> {
    let inside = text.strip_prefix('[').and_then(|rest| rest.split_once(']')).map(|(it, _)| it);
    let count = inside.or_else(|| text.split_whitespace().next()?.strip_suffix(':'))?;
    let number = |text: &str| text.split('/').next()?.trim().parse().ok();
    match count.split_once(", ") {
        Some((epoch, count)) => Some((Some(number(epoch)?), number(count)?)),
        None => Some((None, number(count)?)),
    }
}
