use std::marker::PhantomData;

use runtally_canon::{Digest, Tag};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Db, Error, ErrorKind, Key, Range, Result, Scan, Txn, record};

/// An append-only list of `T`s, each bound to all before it by a [`Chain`](runtally_canon::Chain).
///
/// Its head is stored under its key, and its entries under that key and their number.
///
/// ```
/// use runtally_canon::Tag;
/// use runtally_store::{Db, Error, Key, Log, MemoryStore};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Error> {
/// let db = Db::open(MemoryStore::new()).await?;
/// let log = &Log::<String>::new(Tag::new("notes_v1"), Key::new("notes", "acme"));
///
/// db.transact(log.key(), |txn| async move { log.append(&txn, &"hello".into()).await }).await?;
/// assert_eq!(log.entries(&db).await?[0].item, "hello");
/// # Ok(())
/// # }
/// ```
#[derive(Debug, Clone)]
pub struct Log<T> {
    tag: Tag,
    key: Key,
    item: PhantomData<fn(T) -> T>,
}

/// How far a [`Log`] has got.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogHead {
    /// The number of entries.
    pub len: u64,
    /// The chain's hash after the last of them.
    pub hash: Digest,
}

/// An item with its place in a [`Log`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LogEntry<T> {
    /// Its number, from 0.
    pub seq: u64,
    /// The chain's hash after it.
    pub hash: Digest,
    /// What was appended.
    pub item: T,
}

impl LogHead {
    fn empty(tag: Tag) -> Self {
        Self { len: 0, hash: tag.hash_digests(&[]) }
    }

    fn next(self, tag: Tag, item: &impl Serialize) -> Result<Self> {
        Ok(Self { len: self.len + 1, hash: tag.hash_digests(&[self.hash, Digest::of(item)?]) })
    }
}

impl<T: Serialize + DeserializeOwned> Log<T> {
    /// The log under `key`, chained with `tag`. No other key may start with `key`.
    pub fn new(tag: Tag, key: Key) -> Self {
        Self { tag, key, item: PhantomData }
    }

    /// The key of the head, which every append changes.
    pub fn key(&self) -> &Key {
        &self.key
    }

    /// The head as `txn` sees it. The transaction then commits only if nobody else has appended.
    pub async fn head(&self, txn: &Txn) -> Result<LogHead> {
        Ok(txn.get(&self.key).await?.unwrap_or_else(|| LogHead::empty(self.tag)))
    }

    /// Appends `item` as part of `txn`, and returns the new head.
    pub async fn append(&self, txn: &Txn, item: &T) -> Result<LogHead> {
        self.append_all(txn, std::slice::from_ref(item)).await
    }

    /// Appends `items` in order, and returns the new head.
    pub async fn append_all(&self, txn: &Txn, items: &[T]) -> Result<LogHead> {
        let mut head = self.head(txn).await?;
        for item in items {
            let seq = head.len;
            head = head.next(self.tag, item)?;
            txn.put(&self.key.clone().with(&seq), &LogEntry { seq, hash: head.hash, item })?;
        }
        if !items.is_empty() {
            txn.put(&self.key, &head)?;
        }
        Ok(head)
    }

    /// The entry numbered `seq`, without a check of the chain.
    pub async fn entry(&self, db: &Db, seq: u64) -> Result<Option<LogEntry<T>>> {
        db.get(&self.key.clone().with(&seq)).await
    }

    /// Starts reading the entries that there are now.
    pub async fn reader(&self, db: &Db) -> Result<LogReader<T>> {
        let last_row = Range::prefix(self.key.clone()).descending().with_max_rows(1);
        let pages = db.read(&[Range::key(self.key.clone()), last_row]).await?;
        let empty = LogHead::empty(self.tag);
        let head = match pages[0].entries() {
            [(key, bytes)] => record::decode(key, bytes)?,
            _ => empty,
        };
        let end = self.key.clone().with(&head.len);
        if pages[1].entries().iter().any(|(key, _)| *key >= end) {
            return Err(broken(&self.key, head.len, "lies beyond the recorded end"));
        }
        let scan = db.scan(Range::between(self.key.clone().with(&0_u64), end));
        let log = Self::new(self.tag, self.key.clone());
        Ok(LogReader { log, scan, reached: empty, head })
    }

    /// All the entries, checked as [`LogReader`] does.
    pub async fn entries(&self, db: &Db) -> Result<Vec<LogEntry<T>>> {
        let mut reader = self.reader(db).await?;
        let mut entries = Vec::new();
        while let Some(page) = reader.next_page().await? {
            entries.extend(page);
        }
        Ok(entries)
    }
}

/// Reads a [`Log`] from its start and recomputes the chain. An entry that was changed, removed or
/// added is a [`Corrupt`](ErrorKind::Corrupt) error that gives its number.
#[derive(Debug)]
pub struct LogReader<T> {
    log: Log<T>,
    scan: Scan,
    reached: LogHead,
    head: LogHead,
}

impl<T: Serialize + DeserializeOwned> LogReader<T> {
    /// The head at which this reader ends.
    pub fn head(&self) -> LogHead {
        self.head
    }

    /// The next entries, or `None` once the head is reached.
    pub async fn next_page(&mut self) -> Result<Option<Vec<LogEntry<T>>>> {
        match self.scan.next_page().await? {
            Some(page) => page
                .iter()
                .map(|(key, bytes)| self.link(key, bytes))
                .collect::<Result<_>>()
                .map(Some),
            None if self.reached == self.head => Ok(None),
            None if self.reached.len < self.head.len => Err(self.broken("is missing")),
            None => Err(self.broken("is the end, but the head's hash differs")),
        }
    }

    fn link(&mut self, key: &Key, bytes: &[u8]) -> Result<LogEntry<T>> {
        let entry: LogEntry<T> =
            record::decode(key, bytes).map_err(|_| self.broken("is damaged"))?;
        if entry.seq != self.reached.len {
            return Err(self.broken("is missing"));
        }
        let next = self.reached.next(self.log.tag, &entry.item)?;
        if entry.hash != next.hash {
            return Err(self.broken("was changed"));
        }
        self.reached = next;
        Ok(entry)
    }

    fn broken(&self, how: &str) -> Error {
        broken(&self.log.key, self.reached.len, how)
    }
}

fn broken(log: &Key, seq: u64, how: &str) -> Error {
    Error::new(ErrorKind::Corrupt, format!("entry {seq} of the `{}` log {how}", log.table()))
}

impl<T> LogEntry<T> {
    /// The head that its log had when this was the last entry.
    pub fn head(&self) -> LogHead {
        LogHead { len: self.seq + 1, hash: self.hash }
    }
}
