//! One printed line as counters and values.

use std::borrow::Cow;

use anstream::adapter::strip_str;

use super::pairs::{self, Pair};
use super::place::{self, unnamed};
use crate::{printed, words};

const REPETITIONS: [&str; 4] = ["fold", "seed", "trial", "run"];
/// No line of values is longer, and searching a dump of weights would be slow.
const MAX_LINE_BYTES: usize = 1 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Plain,
    /// A bar of tqdm, with values after its rate.
    Bar,
    /// A bar of Keras, which has got through `done` of `all` batches.
    Keras {
        done: u64,
        all: u64,
    },
}

#[derive(Debug, PartialEq)]
pub(super) struct Line {
    pub(super) kind: Kind,
    pub(super) counters: Vec<Pair>,
    pub(super) values: Vec<Pair>,
    /// Such as `Fold 2`, where a script trains several times over.
    pub(super) repetition: Option<Pair>,
}

impl Line {
    /// Whatever is called `step_name` is a counter too.
    pub(super) fn parse(text: &str, step_name: Option<&str>) -> Self {
        let text = without_codes(if text.len() > MAX_LINE_BYTES { "" } else { text });
        let text = text.trim();
        let (kind, pairs) = if let Some(pairs) = pairs::in_dictionary(text) {
            (Kind::Plain, pairs)
        } else if let Some(kind) = keras_bar(text) {
            (kind, pairs::in_text(text.split_once(" - ").unwrap_or_default().1))
        } else if let Some(pairs) = tqdm_bar(text) {
            (Kind::Bar, pairs)
        } else {
            let mut pairs = pairs::in_text(text);
            let is_step = |pair: &Pair| is_counter(pair, step_name) && !words::is_epoch(&pair.name);
            if !pairs.is_empty() && !pairs.iter().any(is_step) {
                place::add_counters(text, &mut pairs);
            }
            (Kind::Plain, pairs)
        };
        Self::of(kind, pairs, step_name)
    }

    fn of(kind: Kind, mut pairs: Vec<Pair>, step_name: Option<&str>) -> Self {
        let repeats = |pair: &mut Pair| {
            REPETITIONS.contains(&pair.name.to_lowercase().rsplit(' ').next().unwrap_or_default())
                && pair.value.fract() == 0.0
                && !is_counter(pair, step_name)
        };
        let repetition = pairs.extract_if(.., repeats).next();
        let (counters, mut values): (Vec<_>, Vec<_>) =
            pairs.into_iter().partition(|pair| is_counter(pair, step_name));
        // `loss 2.3` is a value beside a counter, but `found 3` in a sentence is not.
        values.retain(|pair| {
            let is_known = || words::is_measure(&pair.name) || words::is_setting(&pair.name);
            let is_beside_counter =
                !counters.is_empty() && (pair.value.fract() != 0.0 || is_known());
            !pair.is_position && (pair.is_marked || is_beside_counter || is_bare_result(pair))
        });
        Self { kind, counters, values, repetition }
    }
}

/// A box with a name and a value in each row, as reinforcement learning libraries draw it.
#[derive(Default)]
pub(super) struct Boxed {
    /// The last row that had a name such as `train/` and no value.
    section: String,
    pairs: Vec<Pair>,
}

impl Boxed {
    /// Whether `text` is a row of a box.
    pub(super) fn take(&mut self, text: &str) -> bool {
        let inside = text.trim().strip_prefix('|').and_then(|rest| rest.strip_suffix('|'));
        let Some((name, value)) = inside.and_then(|inside| inside.split_once('|')) else {
            return false;
        };
        if value.contains('|') || name.trim().contains([' ', ':', '=']) || name.trim().is_empty() {
            return false;
        }
        if let Some(value) = printed::number(value) {
            let name = format!("{}{}", self.section, name.trim());
            self.pairs.push(Pair::marked(name, value));
        } else if name.trim().ends_with('/') {
            name.trim().clone_into(&mut self.section);
        }
        true
    }

    /// All its rows as one line, if it has any.
    pub(super) fn close(&mut self, step_name: Option<&str>) -> Option<Line> {
        let Self { pairs, .. } = std::mem::take(self);
        (!pairs.is_empty()).then(|| Line::of(Kind::Plain, pairs, step_name))
    }
}

fn is_bare_result(pair: &Pair) -> bool {
    words::is_measure(&pair.name) && pair.value.fract() != 0.0
}

/// `epochs=3` says how many there will be, and `num_updates 3` how many there have been.
fn is_counter(pair: &Pair, step_name: Option<&str>) -> bool {
    let name = pair.name.to_lowercase();
    let is_amount = ["epochs", "rounds", "samples", "tokens", "examples", "batches", "frames"]
        .iter()
        .any(|plural| name.ends_with(plural));
    step_name.is_some_and(|step| step.eq_ignore_ascii_case(&name))
        || (words::counter_rank(&name).is_some() && (pair.is_position || !is_amount))
}

fn keras_bar(text: &str) -> Option<Kind> {
    let (count, rest) = text.split_once(' ')?;
    let (done, all) = count.split_once('/')?;
    let all = if all == "Unknown" { u64::MAX } else { all.parse().ok()? };
    // As in `01/05 10:00:00 - INFO`.
    let is_date = rest.split(' ').next().is_some_and(|time| time.contains(':'));
    (rest.contains("- ") && !is_date).then_some(Kind::Keras { done: done.parse().ok()?, all })
}

/// The pairs of `Epoch 1: 50%|██ | 5/10 [00:01<00:01, 5it/s, loss=0.5]`.
fn tqdm_bar(text: &str) -> Option<Vec<Pair>> {
    let (title, rest) = text.split_once("%|")?;
    let (done, rest) = rest.split_once('|')?.1.split_once('/')?;
    let title = title.trim_end_matches(|character: char| character.is_ascii_digit());
    let mut pairs = pairs::in_text(title);
    if pairs.iter().all(|pair| words::counter_rank(&pair.name).is_none()) {
        pairs.extend(done.trim().parse().ok().map(unnamed));
    }
    let after_rate = rest.split_once('[').and_then(|(_, inside)| inside.splitn(3, ',').nth(2));
    pairs.extend(pairs::in_text(after_rate.unwrap_or_default()));
    Some(pairs)
}

/// `text` without colour codes, cursor movements and backspaces.
fn without_codes(text: &str) -> Cow<'_, str> {
    if text.contains(['\x1b', '\x08']) { strip_str(text).to_string().into() } else { text.into() }
}
