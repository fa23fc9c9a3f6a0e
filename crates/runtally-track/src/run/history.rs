//! The hash chain of all that happened to a run besides what it logged.

use runtally_canon::{Chain, Digest, Tag};
use runtally_store::{Key, Log, LogEntry, Timestamp, Txn};
use serde::{Deserialize, Serialize};

use crate::model::labels::Labels;
use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::GetHistory;
use crate::table::Table;
use crate::{Amendment, Error, Result, RunId, Segment, Tracker};

const HISTORY_CHAIN: Tag = Tag::new("run_history_chain_v1");

/// An entry of a run's [history](crate::Run::history).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// The run.
    pub run_id: RunId,
    /// When.
    pub at: Timestamp,
    /// Who, by their own account; see [`Tracker::with_author`].
    pub author: String,
    /// The seal that it came after; `None` if the run was open.
    pub seal: Option<Digest>,
    /// What happened.
    pub change: Change,
}

impl Event {
    /// Its author, without the token's name that a server puts first in `ci as import`.
    pub fn acting_as(&self) -> &str {
        self.author.rsplit(crate::remote::ACTING_AS).next().unwrap_or(&self.author)
    }
}

/// What an [`Event`] did.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    /// The run was amended.
    Amend(Amendment),
    /// The run went on in a new segment.
    #[non_exhaustive]
    Resume {
        /// That segment.
        segment_id: RunId,
        /// The step beyond which the earlier points are hidden.
        from_step: Option<u64>,
    },
}

impl Change {
    pub(crate) fn resuming_in(segment: &Segment) -> Self {
        Self::Resume { segment_id: segment.run_id.clone(), from_step: segment.hides_beyond() }
    }
}

impl Tracker {
    /// The key of the [`Log`] that is the history of `run`.
    pub fn history_key(&self, run: &crate::RunInfo) -> Key {
        self.history_log(&run.0).key().clone()
    }

    /// Whether `key` is the [`history_key`](Self::history_key) of some run.
    pub fn is_a_history(key: &Key) -> bool {
        key.table() == Table::History.name()
    }

    pub(crate) fn history_log(&self, row: &RunRow) -> Log<Event> {
        Log::new(HISTORY_CHAIN, self.slot(row.first.slot).prefix(Table::History))
    }

    /// `change` as this tracker's author makes it to the run as it is in `row`.
    pub(crate) fn event(&self, row: &RunRow, change: Change) -> Event {
        let (run_id, author) = (row.id().clone(), self.author().into());
        Event { run_id, at: self.now(), author, seal: row.last().seal_hash(), change }
    }

    /// Appends `events`, and notes the chain's new head in `row`.
    pub(crate) async fn record_in(
        &self,
        txn: &Txn,
        row: &mut RunRow,
        events: &[Event],
    ) -> Result<()> {
        let log = self.history_log(row);
        // Going on from a head that was changed would make the change look right.
        if Some(log.head(txn).await?).filter(|head| head.len > 0) != row.history {
            return Err(Error::corrupt(format!("run {}: {UNLIKE_THE_RECORD}", row.id())));
        }
        if !events.is_empty() {
            row.history = Some(log.append_all(txn, events).await?);
        }
        Ok(())
    }

    /// The history that `row` has the head of, checked from its start.
    pub(crate) async fn history_of(&self, row: &RunRow) -> Result<Vec<LogEntry<Event>>> {
        let mut entries = match self.server() {
            Some(_) => rechained(GetHistory { id: row.id().clone() }.on(self).await?)?,
            None => self.history_log(row).entries(&self.db).await?,
        };
        let len = row.history.map_or(0, |head| usize::try_from(head.len).unwrap_or(usize::MAX));
        if entries.len() < len {
            return Err(broken(entries.len(), "is missing"));
        }
        // Entries may have been added since `row` was read, but then so has the row changed.
        if entries.len() > len && self.info(row.id()).await?.0.history == row.history {
            return Err(broken(len, "lies beyond the recorded end"));
        }
        entries.truncate(len);
        if entries.last().map(|last| last.hash) != row.history.map(|head| head.hash) {
            return Err(Error::corrupt(UNLIKE_THE_RECORD));
        }
        Ok(entries)
    }
}

/// `entries`, if each has the hash that follows from those before it.
fn rechained(entries: Vec<LogEntry<Event>>) -> Result<Vec<LogEntry<Event>>> {
    let mut chain = Chain::new(HISTORY_CHAIN);
    for (seq, entry) in entries.iter().enumerate() {
        chain.push(Digest::of(&entry.item)?);
        if chain.head() != entry.hash {
            return Err(broken(seq, "was changed"));
        }
    }
    Ok(entries)
}

const UNLIKE_THE_RECORD: &str = "its history of amendments is not the one that its record names";

fn broken(seq: usize, how: &str) -> Error {
    Error::corrupt(format!("entry {seq} of its history of amendments {how}"))
}

pub(crate) fn amendments_after_seal<'a>(
    row: &RunRow,
    events: impl IntoIterator<Item = &'a Event>,
) -> u64 {
    let seal = row.last().seal_hash();
    let late = events.into_iter().filter(|event| seal.is_some() && event.seal == seal);
    late.filter(|event| matches!(event.change, Change::Amend(_))).count() as u64
}

/// Goes through `events`, checks that the segments of `row` are what they lead to, and returns the
/// labels that they add up to.
pub(crate) fn replay<'a>(
    row: &RunRow,
    events: impl IntoIterator<Item = &'a Event>,
) -> Result<Option<Labels>> {
    let (mut labels, mut is_amended) = (Labels::of(&row.first.manifest), false);
    let mut events = events.into_iter().enumerate().peekable();
    let mut amend = |labels: &mut Labels, seq, amendment| {
        is_amended = true;
        labels
            .apply(row.id(), amendment)
            .map(drop)
            .map_err(|_| broken(seq, "cannot have been made"))
    };
    let amendment = |event: &'a Event, seal| match &event.change {
        Change::Amend(it) if event.seal == seal && event.run_id == *row.id() => Some(it),
        _ => None,
    };
    let mut previous: Option<&Segment> = None;
    for (number, segment) in (1..).zip(row.segments()) {
        let wrong =
            |how| Error::corrupt(format!("its segment {number} ({}) {how}", segment.run_id));
        if let Some(previous) = previous {
            if !previous.is_continued_by(segment) {
                return Err(wrong("does not continue the one before it"));
            }
            let resume = (previous.seal_hash(), &Change::resuming_in(segment));
            events
                .next_if(|(_, event)| (event.seal, &event.change) == resume)
                .ok_or_else(|| wrong("is not the one in its history"))?;
        }
        while let Some((seq, Some(it))) = events.peek().map(|(seq, it)| (*seq, amendment(it, None)))
        {
            amend(&mut labels, seq, it)?;
            events.next();
        }
        if segment.end.is_some() && labels.hash_beside(&segment.manifest)? != segment.labels_hash {
            return Err(wrong("was not sealed with the amendments that its history has"));
        }
        let seal = segment.seal_hash();
        while let Some((seq, Some(it))) = events.peek().map(|(seq, it)| (*seq, amendment(it, seal)))
        {
            amend(&mut labels, seq, it)?;
            events.next();
        }
        previous = Some(segment);
    }
    match events.next() {
        Some((_, Event { change: Change::Resume { segment_id, .. }, .. })) => {
            Err(Error::corrupt(format!("its segment {segment_id} is missing")))
        }
        Some((seq, _)) => Err(broken(seq, "is out of place")),
        None => Ok(is_amended.then_some(labels)),
    }
}
