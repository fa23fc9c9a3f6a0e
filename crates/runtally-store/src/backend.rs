//! What a backend implements, and the values that cross that boundary.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::Arc;

use crate::{Key, Result, async_trait};

/// An ordered map from keys to values, with conditional commits.
///
/// The `kit` feature tests an implementation against everything promised here. Errors must keep
/// three cases apart: [`Unavailable`](crate::ErrorKind::Unavailable) when nothing was changed and
/// a retry may help, [`OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown) when a commit may have
/// taken effect, and [`Failed`](crate::ErrorKind::Failed) otherwise.
#[async_trait]
pub trait Store: Debug + Send + Sync + 'static {
    /// Reads every range from one snapshot, which includes all commits that have returned.
    ///
    /// The result has one page for each range, as [`Range::fill`] would make it.
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>>;

    /// If every check holds, applies all the writes, durably; otherwise applies none.
    ///
    /// Commits are serializable, also where a key is only checked, or is checked to be absent.
    async fn commit(&self, batch: Batch) -> Result<Outcome>;

    /// Optional: the store as it is now, for any number of reads, without holding up its writers.
    ///
    /// Without it, a large store can be copied only while its writers pause.
    async fn snapshot(&self) -> Result<Option<Box<dyn Snapshot>>> {
        Ok(None)
    }

    /// Optional: removes from the backend's files whatever they still have of deleted rows.
    async fn scrub(&self) -> Result<()> {
        Ok(())
    }
}

/// One state of a [`Store`], which lasts until this is dropped.
#[async_trait]
pub trait Snapshot: Send {
    /// One page of `range`, as [`Range::fill`] would make it.
    async fn read(&mut self, range: &Range) -> Result<Page>;
}

#[async_trait]
impl<S: Store + ?Sized> Store for Arc<S> {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        S::read(self, ranges).await
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        S::commit(self, batch).await
    }

    async fn snapshot(&self) -> Result<Option<Box<dyn Snapshot>>> {
        S::snapshot(self).await
    }

    async fn scrub(&self) -> Result<()> {
        S::scrub(self).await
    }
}

/// A key and its value.
pub type Entry = (Key, Vec<u8>);

/// The entries read from one [`Range`], in its direction.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Page {
    entries: Vec<Entry>,
    bytes: usize,
}

impl Page {
    /// Adds the next entry.
    pub fn push(&mut self, key: Key, value: Vec<u8>) {
        self.bytes += value.len();
        self.entries.push((key, value));
    }

    /// The entries.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The entries, by value.
    pub fn into_entries(self) -> Vec<Entry> {
        self.entries
    }
}

/// The order in which a [`Range`] is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// Least key first.
    Ascending,
    /// Greatest key first.
    Descending,
}

/// The keys from `start` up to but not including `end`, with bounds on how much to read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Range {
    start: Key,
    end: Key,
    direction: Direction,
    max_rows: u32,
    max_bytes: u32,
    needs_values: bool,
}

impl Range {
    /// The keys from `start` up to but not including `end`; none, if `end` is not above `start`.
    pub fn between(start: Key, end: Key) -> Self {
        let end = if end < start { start.clone() } else { end };
        Self {
            start,
            end,
            direction: Direction::Ascending,
            max_rows: 4096,
            max_bytes: 8 << 20,
            needs_values: true,
        }
    }

    /// The keys that start with `prefix`.
    pub fn prefix(prefix: Key) -> Self {
        let end = prefix.prefix_end();
        Self::between(prefix, end)
    }

    /// Just `key`.
    pub fn key(key: Key) -> Self {
        let end = key.successor();
        Self::between(key, end)
    }

    /// Every key in the store.
    pub fn all() -> Self {
        Self::prefix(Key::from_bytes([]))
    }

    /// Reads the greatest key first.
    #[must_use]
    pub fn descending(self) -> Self {
        Self { direction: Direction::Descending, ..self }
    }

    /// Ends a page after `rows` entries (at least one; 4,096 unless set).
    #[must_use]
    pub fn with_max_rows(self, rows: u32) -> Self {
        Self { max_rows: rows.max(1), ..self }
    }

    /// Ends a page with the entry that brings its values to `bytes` (8 MiB unless set).
    #[must_use]
    pub fn with_max_bytes(self, bytes: u32) -> Self {
        Self { max_bytes: bytes.max(1), ..self }
    }

    /// Says that only the keys matter, so that a backend may give empty values if that is quicker.
    #[must_use]
    pub fn keys_only(self) -> Self {
        Self { needs_values: false, ..self }
    }

    /// False if it is [`keys_only`](Self::keys_only).
    pub fn needs_values(&self) -> bool {
        self.needs_values
    }

    /// The part of this range that is read after `key`.
    #[must_use]
    pub fn after(self, key: &Key) -> Self {
        match self.direction {
            Direction::Ascending => {
                Self { start: key.successor().clamp(self.start, self.end.clone()), ..self }
            }
            Direction::Descending => {
                Self { end: key.clone().clamp(self.start.clone(), self.end), ..self }
            }
        }
    }

    /// The least key in the range.
    pub fn start(&self) -> &Key {
        &self.start
    }

    /// The least key above the range. It is never below [`start`](Self::start).
    pub fn end(&self) -> &Key {
        &self.end
    }

    /// The order to read in.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    /// The most entries in a page.
    pub fn max_rows(&self) -> u32 {
        self.max_rows
    }

    /// The size of values at which a page is full.
    pub fn max_bytes(&self) -> u32 {
        self.max_bytes
    }

    /// The key, if the range can hold only one. A backend may look many of those up at once.
    pub fn as_key(&self) -> Option<&Key> {
        (self.end.as_bytes().strip_suffix(&[0]) == Some(self.start.as_bytes()))
            .then_some(&self.start)
    }

    /// Whether `page` may take no further entry.
    pub fn is_full(&self, page: &Page) -> bool {
        page.entries.len() >= self.max_rows as usize || page.bytes >= self.max_bytes as usize
    }

    /// Makes the page, given all the entries in the range in ascending order.
    pub fn fill<E>(
        &self,
        mut ascending: impl DoubleEndedIterator<Item = Result<Entry, E>>,
    ) -> Result<Page, E> {
        let mut page = Page::default();
        while !self.is_full(&page) {
            let next = match self.direction {
                Direction::Ascending => ascending.next(),
                Direction::Descending => ascending.next_back(),
            };
            let Some((key, value)) = next.transpose()? else { break };
            page.push(key, value);
        }
        Ok(page)
    }
}

/// Writes, and the checks that must hold for them to be applied.
///
/// A key has at most one check and one write. Checks see the store as it was before the writes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Batch {
    pub(crate) checks: BTreeMap<Key, Option<Vec<u8>>>,
    pub(crate) writes: BTreeMap<Key, Option<Vec<u8>>>,
    pub(crate) retired: Option<Range>,
    pub(crate) defers_sync: bool,
}

impl Batch {
    /// A batch that checks and writes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requires `key` to hold exactly `expected`, or to be absent if that is `None`.
    #[must_use]
    pub fn check(mut self, key: Key, expected: Option<Vec<u8>>) -> Self {
        self.checks.insert(key, expected);
        self
    }

    /// Sets `key` to `value`.
    #[must_use]
    pub fn put(mut self, key: Key, value: Vec<u8>) -> Self {
        self.writes.insert(key, Some(value));
        self
    }

    /// Removes `key`, if it is there.
    #[must_use]
    pub fn delete(mut self, key: Key) -> Self {
        self.writes.insert(key, None);
        self
    }

    /// The checks in key order; `None` requires the key to be absent.
    pub fn checks(&self) -> impl ExactSizeIterator<Item = (&Key, Option<&[u8]>)> + Clone + Send {
        self.checks.iter().map(borrowed)
    }

    /// The writes in key order; `None` removes the key.
    pub fn writes(&self) -> impl ExactSizeIterator<Item = (&Key, Option<&[u8]>)> + Clone + Send {
        self.writes.iter().map(borrowed)
    }

    /// Whether the commit may return before it is on the disk, which a backend may ignore.
    ///
    /// It must still be seen by every read, and outlive its process. A power cut may lose it, but
    /// only whole, and only if no later commit that needs a sync has returned.
    pub fn defers_sync(&self) -> bool {
        self.defers_sync
    }

    /// Keys that only earlier releases write, given once by the batch that upgrades a store.
    ///
    /// A backend that several programs can have open should, in the same commit, make every later
    /// put of such a key fail. Any other may ignore this.
    pub fn retired(&self) -> Option<&Range> {
        self.retired.as_ref()
    }
}

fn borrowed<'a>((key, value): (&'a Key, &'a Option<Vec<u8>>)) -> (&'a Key, Option<&'a [u8]>) {
    (key, value.as_deref())
}

/// What came of a commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// Every check held, and the writes are durable.
    Committed,
    /// A check failed, and nothing was written.
    Conflict,
}
