//! Copying a whole store.
//!
//! A pass reads the source a page at a time and writes what differs. A source that fits one page is
//! a snapshot by itself. For a larger one, passes repeat until one changes nothing: every row then
//! had the same value before and after the moment between the last two passes.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use runtally_canon::{Digest, Hasher};

use crate::blob::BLOB_TABLE;
use crate::own::{self, CopyRecord};
use crate::{
    BlobInfo, Blobs, Db, Entry, Error, ErrorKind, Key, LogHead, Range, Result, Txn, UniqueId,
    record,
};

const PAGE_BYTES: u32 = 64 << 20;
const PAGE_ROWS: u32 = 250_000;
const MAX_HEAD_BYTES: usize = 128;
const MAX_PASSES: usize = 6;
const ROWS_A_COMMIT: usize = 2048;
const BYTES_A_COMMIT: usize = 16 << 20;

/// Copies every tenant's rows and blobs from one store to another.
///
/// The destination must be empty, or an earlier copy of the same source that nobody has written to.
/// Until the copy is finished the destination opens only for another attempt, which skips what is
/// already there.
#[derive(Debug)]
pub struct Copier {
    from: (Db, Blobs),
    to: (Db, Blobs),
    page_rows: u32,
    bytes_read: AtomicU64,
}

/// What a finished copy holds.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Copied {
    /// The number of rows.
    pub rows: u64,
    /// The number of blobs.
    pub blobs: u64,
    /// How many rows and blobs had to be written or removed.
    pub changes: u64,
    /// The blobs that are damaged in the source, and so were left out.
    pub damage: Vec<String>,
}

impl Copier {
    /// A copy between two stores. Open the destination with
    /// [`unfinished_copy`](crate::DbBuilder::unfinished_copy).
    pub fn new(from: (Db, Blobs), to: (Db, Blobs)) -> Self {
        Self { from, to, page_rows: PAGE_ROWS, bytes_read: AtomicU64::new(0) }
    }

    /// Reads at most this many rows from one snapshot, instead of 250,000.
    #[must_use]
    pub fn with_page_rows(self, page_rows: u32) -> Self {
        Self { page_rows, ..self }
    }

    /// How many bytes have been read from the source so far.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// Whether the destination is a finished copy of this source, which running would replace with
    /// whatever the source holds now, damage included.
    pub async fn replaces_a_copy(&self) -> Result<bool> {
        let source = self.from.0.get::<UniqueId>(&own::key(own::IDENTITY)).await?;
        let earlier = self.to.0.get::<CopyRecord>(&own::key(own::COPY)).await?;
        Ok(earlier.is_some_and(|it| Some(it.source) == source && it.fingerprint.is_some()))
    }

    /// The keys of the destination's [logs](crate::Log) whose last entries the source lacks. They show
    /// that the source has been set back, and running would drop those entries.
    pub async fn logs_that_would_lose(&self) -> Result<Vec<Key>> {
        let (mut rows, mut losing) = (self.to.0.scan(own::layers_rows()), Vec::new());
        while let Some(page) = rows.next_page().await? {
            let small =
                page.into_iter().filter(|(_, bytes)| (1..MAX_HEAD_BYTES).contains(&bytes.len()));
            for (key, bytes) in small {
                let Ok(LogHead { len: len @ 1.., .. }) = record::decode(&key, &bytes) else {
                    continue;
                };
                let last = [key.clone().with(&(len - 1))];
                if self.to.0.get_bytes(&last).await? != self.from.0.get_bytes(&last).await? {
                    losing.push(key);
                }
            }
        }
        Ok(losing)
    }

    /// Copies, then reads the destination back. If writers never leave the source alone for long
    /// enough, the error is [`Inconsistent`](ErrorKind::Inconsistent).
    pub async fn run(&self) -> Result<Copied> {
        let source = self.claim_destination().await?;
        let mut copied = Copied::default();
        for pass in 1..=MAX_PASSES {
            tracing::debug!(pass, "copying the store");
            let Some(fingerprint) = self.pass(&mut copied).await? else { continue };
            if !self.copy_blobs(&mut copied).await? {
                continue;
            }
            if self.fingerprint().await? != fingerprint {
                return Err(Error::new(
                    ErrorKind::Corrupt,
                    "the copy does not read back as it was written",
                ));
            }
            self.record(source, Some(fingerprint)).await?;
            let Copied { rows, blobs, changes, .. } = copied;
            tracing::info!(rows, blobs, changes, damaged = copied.damage.len(), "copied the store");
            return Ok(copied);
        }
        let message = "the source kept changing, so the copy is not consistent and will not open; \
                       pause its writers and copy again, which resumes";
        Err(Error::new(ErrorKind::Inconsistent, message))
    }

    async fn claim_destination(&self) -> Result<UniqueId> {
        let refuse =
            |why| Err(Error::new(ErrorKind::InvalidInput, format!("the destination {why}")));
        let identity = own::key(own::IDENTITY);
        let Some(source) = self.from.0.get::<UniqueId>(&identity).await? else {
            return Err(Error::new(ErrorKind::NotFound, "the source holds no store"));
        };
        if self.to.0.get(&identity).await? == Some(source) {
            return refuse("is the source itself");
        }
        let is_empty =
            self.to.0.scan(own::layers_rows().with_max_rows(1)).next_page().await?.is_none();
        match self.to.0.get::<CopyRecord>(&own::key(own::COPY)).await? {
            _ if is_empty => {}
            Some(earlier) if earlier.source == source => {
                if let Some(left) = earlier.fingerprint
                    && left != self.fingerprint().await?
                {
                    return refuse("has been written to since it was copied; choose an empty one");
                }
            }
            _ => return refuse("holds other data; choose an empty one"),
        }
        self.record(source, None).await.map(|()| source)
    }

    async fn record(&self, source: UniqueId, fingerprint: Option<Digest>) -> Result<()> {
        let key = &own::key(own::COPY);
        self.to
            .0
            .transact(key, |txn| async move { txn.put(key, &CopyRecord { source, fingerprint }) })
            .await
    }

    /// Makes the destination's rows those of the source. The result is their fingerprint, if they
    /// are known to be one state of the source.
    async fn pass(&self, copied: &mut Copied) -> Result<Option<Digest>> {
        let mut unread =
            own::layers_rows().with_max_rows(self.page_rows).with_max_bytes(PAGE_BYTES);
        let (changes_before, mut fingerprint, mut is_first_page) =
            (copied.changes, Hasher::new(), true);
        copied.rows = 0;
        loop {
            let page =
                self.from.0.read(std::slice::from_ref(&unread)).await?.pop().unwrap_or_default();
            let last = page.entries().last().filter(|_| unread.is_full(&page));
            let rest = last.map(|(key, _)| unread.clone().after(key));
            let end = rest.as_ref().map_or(unread.end(), Range::start);
            for entry in page.entries() {
                self.bytes_read.fetch_add(entry.1.len() as u64, Ordering::Relaxed);
                add_to(&mut fingerprint, entry);
                copied.rows += 1;
                tokio::task::coop::consume_budget().await;
            }
            let covered = Range::between(unread.start().clone(), end.clone());
            copied.changes += self.replace(covered, page.into_entries()).await?;
            match rest {
                Some(rest) => (unread, is_first_page) = (rest, false),
                None => {
                    return Ok((is_first_page || copied.changes == changes_before)
                        .then(|| fingerprint.finish()));
                }
            }
        }
    }

    /// Makes `entries` all that the destination has in `range`, and counts the changes.
    async fn replace(&self, range: Range, entries: Vec<Entry>) -> Result<u64> {
        let mut changes: BTreeMap<_, _> =
            entries.into_iter().map(|(key, value)| (key, Some(value))).collect();
        let mut present = self.to.0.scan(range);
        while let Some(page) = present.next_page().await? {
            for (key, value) in page {
                if *changes.entry(key.clone()).or_default() == Some(value) {
                    changes.remove(&key);
                }
            }
        }
        let (count, mut changes) = (changes.len() as u64, changes.into_iter().peekable());
        while changes.peek().is_some() {
            let (mut some, mut bytes) = (Vec::new(), 0);
            while let Some((key, value)) =
                changes.next_if(|_| some.len() < ROWS_A_COMMIT && bytes < BYTES_A_COMMIT)
            {
                bytes += value.as_ref().map_or(0, Vec::len);
                some.push((key, value));
            }
            let some = &some;
            let write = |txn: Txn| async move {
                some.iter().cloned().try_for_each(|(key, value)| match value {
                    Some(value) => txn.put_bytes(key, value),
                    None => txn.delete(key),
                })
            };
            self.to.0.transact(&own::key(own::COPY), write).await?;
        }
        Ok(count)
    }

    /// The result is false if the source let go of a blob after its row was copied.
    async fn copy_blobs(&self, copied: &mut Copied) -> Result<bool> {
        (copied.blobs, copied.damage) = (0, Vec::new());
        let mut rows = self.to.0.scan(Range::prefix(Key::from_bytes([]).with(BLOB_TABLE)));
        while let Some(page) = rows.next_page().await? {
            self.to.1.remember_in(&self.to.0).await?;
            for (key, bytes) in page {
                match self.copy_blob(&key, &bytes, copied).await {
                    Err(error) if error.is_corrupt() => {
                        if self.from.0.get_bytes(&[key]).await? != [Some(bytes)] {
                            return Ok(false);
                        }
                        copied.damage.push(error.to_string());
                    }
                    other => other?,
                }
            }
        }
        Ok(true)
    }

    async fn copy_blob(&self, key: &Key, row: &[u8], copied: &mut Copied) -> Result<()> {
        let (info, mut parts): (BlobInfo, _) = (record::decode(key, row)?, key.parts()?);
        let (digest, locator) = (parts.text().and_then(|_| parts.digest())?, &info.locator);

        let read_back = || self.to.1.read(locator, digest, tokio::io::sink());
        if read_back().await.is_err() {
            let (sender, receiver) = tokio::io::duplex(1 << 20);
            let (read, write) =
                (self.from.1.read(locator, digest, sender), self.to.1.write(locator, receiver));
            futures_util::future::try_join(read, write).await?;
            read_back().await?;
            copied.changes += 1;
        }
        self.bytes_read.fetch_add(info.size, Ordering::Relaxed);
        copied.blobs += 1;
        Ok(())
    }

    async fn fingerprint(&self) -> Result<Digest> {
        let (mut rows, mut fingerprint) = (self.to.0.scan(own::layers_rows()), Hasher::new());
        while let Some(page) = rows.next_page().await? {
            for entry in &page {
                add_to(&mut fingerprint, entry);
            }
        }
        Ok(fingerprint.finish())
    }
}

fn add_to(fingerprint: &mut Hasher, (key, value): &Entry) {
    for part in [key.as_bytes(), value] {
        fingerprint.update(&(part.len() as u64).to_be_bytes()).update(part);
    }
}
