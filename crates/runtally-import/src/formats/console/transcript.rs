//! Lines with values, each under the headings above it, and progress bars in their last state.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::line::{Boxed, Kind, Line};
use super::pairs::Pair;
use crate::{Error, ErrorKind, Result, words};

/// The whole log is weighed before any of it is stored, so its values are held in memory.
const MAX_VALUES: usize = 20_000_000;
const MAX_NAMES: usize = 100_000;

pub(super) type Values = Vec<(Arc<str>, f64)>;

/// One line's values, with where in training it stands.
pub(super) struct Entry {
    pub(super) kind: Kind,
    /// Its own counters, and those of the heading above it.
    pub(super) counters: Values,
    pub(super) has_own_counter: bool,
    pub(super) values: Values,
    /// The last fold, seed or trial that was named, as in `fold=2`.
    pub(super) repetition: Option<Arc<str>>,
    /// For each of the values, the split that the line had named by then.
    splits: Vec<Option<&'static str>>,
}

impl Entry {
    pub(super) fn counter(&self, name: &str) -> Option<f64> {
        self.counters.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, at)| *at)
    }

    pub(super) fn epoch(&self) -> Option<f64> {
        self.counters.iter().find(|(key, _)| words::is_epoch(key)).map(|(_, at)| *at)
    }
}

/// The lines of a log that may hold values.
pub(super) struct Transcript {
    step_name: Option<String>,
    names: HashSet<Arc<str>>,
    heading: Values,
    repetition: Option<Arc<str>>,
    open_box: Boxed,
    entries: Vec<Entry>,
    values: usize,
    /// Whether Keras has finished the bar of the heading's epoch, and gone on to another bar.
    is_epoch_over: bool,
    /// How many lines have reported on training.
    pub(super) reports: u64,
}

impl Transcript {
    pub(super) fn new(step_name: Option<String>) -> Self {
        let (names, heading, repetition, open_box, entries) = Default::default();
        Self {
            step_name,
            names,
            heading,
            repetition,
            open_box,
            entries,
            values: 0,
            is_epoch_over: false,
            reports: 0,
        }
    }

    pub(super) fn take(&mut self, text: &str) -> Result<()> {
        if self.open_box.take(text) {
            return Ok(());
        }
        self.close_box()?;
        self.take_line(Line::parse(text, self.step_name.as_deref()))
    }

    fn close_box(&mut self) -> Result<()> {
        self.open_box.close(self.step_name.as_deref()).map_or(Ok(()), |line| self.take_line(line))
    }

    fn take_line(&mut self, line: Line) -> Result<()> {
        let Line { kind, counters, values, repetition } = line;
        if let Some(Pair { name, value, .. }) = repetition {
            let unit = name.rsplit(' ').next().unwrap_or_default().to_lowercase();
            self.repetition = Some(shared(&mut self.names, &format!("{unit}={value}")));
        }
        let splits = values.iter().map(|pair| pair.split).collect();
        let (mut counters, values) = (self.intern(counters), self.intern(values));
        if values.is_empty() {
            if kind == Kind::Plain && !counters.is_empty() {
                self.is_epoch_over &= self.heading == counters;
                self.set_heading(counters);
            }
            return Ok(());
        }
        let has_own_counter = !counters.is_empty();
        self.reports +=
            u64::from(has_own_counter || values.iter().any(|(name, _)| words::is_measure(name)));
        let is_own = |name: &Arc<str>| {
            counters.iter().any(|(own, _)| words::counter_rank(own) == words::counter_rank(name))
        };
        let inherited: Vec<_> =
            self.heading.iter().filter(|(name, _)| !is_own(name)).cloned().collect();
        counters.extend(inherited);
        if has_own_counter && kind == Kind::Plain {
            self.heading.retain(|(name, at)| counters.contains(&(Arc::clone(name), *at)));
        }
        let repetition = self.repetition.clone();
        self.add(Entry { kind, counters, has_own_counter, values, repetition, splits })
    }

    /// A heading that names only a step stays within the epoch of the one before.
    fn set_heading(&mut self, mut counters: Values) {
        if !counters.iter().any(|(name, _)| words::is_epoch(name)) {
            counters.extend(self.heading.drain(..).filter(|(name, _)| words::is_epoch(name)));
        }
        self.heading = counters;
    }

    /// A progress bar is drawn many times, and only its last state counts.
    fn add(&mut self, entry: Entry) -> Result<()> {
        if let Some(last) = self.entries.last_mut().filter(|last| last.epoch() == entry.epoch()) {
            match (last.kind, entry.kind) {
                (Kind::Keras { done, all }, Kind::Keras { done: now, all: of })
                    if entry.epoch().is_some() =>
                {
                    self.is_epoch_over |= of != all || now < done;
                    if !self.is_epoch_over {
                        *last = entry;
                    }
                    return Ok(());
                }
                (Kind::Bar, Kind::Bar)
                    if entry.epoch().is_some() || last.counters == entry.counters =>
                {
                    *last = entry;
                    return Ok(());
                }
                _ => {}
            }
        }
        self.values += entry.values.len();
        if self.values > MAX_VALUES || self.names.len() > MAX_NAMES {
            let message = format!("the output has over {MAX_VALUES} values or {MAX_NAMES} names");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        self.entries.push(entry);
        Ok(())
    }

    fn intern(&mut self, pairs: Vec<Pair>) -> Values {
        pairs.into_iter().map(|pair| (shared(&mut self.names, &pair.name), pair.value)).collect()
    }

    /// Puts the split before a measure that is printed for several, as in `[Val] loss: 0.5`.
    fn tell_splits_apart(&mut self) {
        let mut held_out = HashMap::<Arc<str>, HashSet<_>>::new();
        for entry in &self.entries {
            for ((name, _), split) in entry.values.iter().zip(&entry.splits) {
                let split = split.filter(|split| !split.starts_with("train"));
                held_out.entry(Arc::clone(name)).or_default().insert(split);
            }
        }
        let has_split = |name: &str| words::of(name).iter().any(|word| words::is_split(word));
        held_out
            .retain(|name, splits| splits.len() > 1 && words::is_measure(name) && !has_split(name));
        for entry in &mut self.entries {
            for ((name, _), split) in entry.values.iter_mut().zip(&entry.splits) {
                if let Some(split) = split.filter(|_| held_out.contains_key(name)) {
                    *name = shared(&mut self.names, &format!("{split} {name}"));
                }
            }
        }
    }

    /// Every line that has values.
    pub(super) fn finish(mut self) -> Result<Vec<Entry>> {
        self.close_box()?;
        self.tell_splits_apart();
        Ok(self.entries)
    }
}

fn shared(names: &mut HashSet<Arc<str>>, name: &str) -> Arc<str> {
    names.get(name).cloned().unwrap_or_else(|| {
        let name = Arc::<str>::from(name);
        names.insert(Arc::clone(&name));
        name
    })
}
