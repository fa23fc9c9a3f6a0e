//! The handle that layers use in place of a bare backend.

mod absent;
mod commit;
mod format;
mod group;
mod recent;
mod retry;
mod scan;
pub(crate) mod staged;
mod txn;

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use runtally_canon::Checksum;
use serde::de::DeserializeOwned;

pub use self::format::FORMAT_VERSION;
use self::group::Lanes;
pub use self::scan::Scan;
pub use self::txn::Txn;
use crate::own::Table;
use crate::{
    Clock, Error, ErrorKind, Key, Page, Range, Result, Store, SystemClock, Timestamp, boxed,
};
use crate::{Tenant, UniqueId, limits, own, record};

/// A future whose code is generated in this crate. That of an `async fn` is generated again in
/// every crate that awaits it, and its state becomes part of every caller's.
type Compiled<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A [`Store`] with limits, retries, typed records and transactions. Clones are cheap.
///
/// Its methods must run inside a Tokio runtime that has timers enabled.
#[derive(Debug, Clone)]
pub struct Db(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    store: Arc<dyn Store>,
    clock: Arc<dyn Clock>,
    deadline: Duration,
    seed: [u8; 32],
    ids_drawn: AtomicU64,
    /// Whether the store is known to have [`FORMAT_VERSION`].
    is_current: AtomicBool,
    lanes: Lanes,
    wary_commits: AtomicU64,
    recent: Mutex<recent::Recent>,
    /// Markers of commits known to have succeeded, for the next commit to remove.
    spent_markers: Mutex<Vec<Key>>,
}

/// Chooses where a [`Db`] gets time and randomness, and how long it keeps trying.
#[derive(Debug, Clone)]
#[must_use]
pub struct DbBuilder {
    clock: Arc<dyn Clock>,
    seed: Option<u64>,
    deadline: Duration,
    initialize: bool,
    unfinished_copy: bool,
}

impl DbBuilder {
    /// Takes the time from `clock`.
    pub fn clock(self, clock: impl Clock) -> Self {
        Self { clock: Arc::new(clock), ..self }
    }

    /// Draws ids and jitter from `seed`, so that a test can be replayed. Never give two handles on
    /// one store the same seed: their unique ids would collide.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Gives up on conflicts and outages after `deadline` (30 seconds unless set).
    pub fn deadline(self, deadline: Duration) -> Self {
        Self { deadline, ..self }
    }

    /// Whether opening marks an empty store as one, as it does by default.
    pub fn initialize(self, initialize: bool) -> Self {
        Self { initialize, ..self }
    }

    /// Also opens the destination of a copy that is not finished, in order to resume it.
    ///
    /// Such a store lacks some of its source's rows, so it is otherwise refused as
    /// [`Inconsistent`](ErrorKind::Inconsistent). Give it to nothing but a `Copier`.
    pub fn unfinished_copy(self, unfinished_copy: bool) -> Self {
        Self { unfinished_copy, ..self }
    }

    /// Opens `store`, and marks it with [`FORMAT_VERSION`] if it is new. A store in a newer format
    /// is refused untouched, and one in an older format stays so until it is written to.
    pub async fn open(self, store: impl Store) -> Result<Db> {
        let db = self.build(Arc::new(store))?;
        let format = db.check_format(self.initialize).await?;
        match db.get::<own::CopyRecord>(&own::key(Table::Copy)).await? {
            Some(copy) if copy.is_switching => Box::pin(db.switch(&copy)).await?,
            Some(copy) if !self.unfinished_copy => copy.require_finished()?,
            _ => {}
        }
        tracing::debug!(format, "checked the store's format");
        Ok(db)
    }

    /// A handle with a clock and ids, for a store that is behind a server. Every read and write
    /// fails as [`NeedsDirectAccess`](ErrorKind::NeedsDirectAccess).
    pub fn without_a_store(self) -> Result<Db> {
        self.build(Arc::new(absent::Absent))
    }

    fn build(&self, store: Arc<dyn Store>) -> Result<Db> {
        let mut seed = [0; 32];
        match self.seed {
            Some(fixed) => seed[..8].copy_from_slice(&fixed.to_le_bytes()),
            None => getrandom::fill(&mut seed).map_err(|error| {
                Error::new(ErrorKind::Failed, format!("the system gave no randomness: {error}"))
            })?,
        }
        Ok(Db(Arc::new(Shared {
            store,
            clock: Arc::clone(&self.clock),
            deadline: self.deadline,
            seed,
            ids_drawn: AtomicU64::new(0),
            is_current: AtomicBool::new(false),
            lanes: Lanes::default(),
            wary_commits: AtomicU64::new(0),
            recent: Mutex::default(),
            spent_markers: Mutex::default(),
        })))
    }
}

impl Db {
    /// Opens `store` with the system's clock and randomness.
    pub async fn open(store: impl Store) -> Result<Self> {
        Self::builder().open(store).await
    }

    /// The options for opening a store.
    pub fn builder() -> DbBuilder {
        let deadline = Duration::from_secs(30);
        DbBuilder {
            clock: Arc::new(SystemClock),
            seed: None,
            deadline,
            initialize: true,
            unfinished_copy: false,
        }
    }

    /// The current time.
    pub fn now(&self) -> Timestamp {
        self.0.clock.now()
    }

    /// An id that no other call, on any host, will return.
    pub fn unique_id(&self) -> UniqueId {
        let count = self.0.ids_drawn.fetch_add(1, Ordering::Relaxed);
        let bits = Checksum::of(&[&self.0.seed, &count.to_le_bytes()]);
        UniqueId(std::array::from_fn(|index| bits.as_array()[index]))
    }

    /// What tells this store from every other, its copies included.
    #[boxed]
    pub async fn identity(&self) -> Result<Option<UniqueId>> {
        self.get(&own::key(Table::Identity)).await
    }

    /// Reads one page of each range, all from one snapshot.
    #[boxed]
    pub async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        self.pages(ranges).await
    }

    fn pages<'a>(&'a self, ranges: &'a [Range]) -> Compiled<'a, Result<Vec<Page>>> {
        Box::pin(async move {
            if ranges.is_empty() {
                return Ok(Vec::new());
            }
            let pages = self.retrying(|| self.0.store.read(ranges)).await.map_err(|error| {
                match error.kind() {
                    // A read changes nothing, whatever a backend says of it.
                    ErrorKind::OutcomeUnknown => Error::new(ErrorKind::Unavailable, error),
                    _ => error,
                }
            })?;
            tracing::trace!(
                ranges = ranges.len(),
                rows = pages.iter().map(|page| page.entries().len()).sum::<usize>(),
                "read"
            );
            if pages.len() != ranges.len() {
                return Err(Error::new(
                    ErrorKind::Failed,
                    "the backend did not give one page a range",
                ));
            }
            Ok(pages)
        })
    }

    /// The bytes under each of `keys`, from one snapshot.
    #[boxed]
    pub async fn get_bytes(&self, keys: &[Key]) -> Result<Vec<Option<Vec<u8>>>> {
        self.values(keys).await
    }

    fn values<'a>(&'a self, keys: &'a [Key]) -> Compiled<'a, Result<Vec<Option<Vec<u8>>>>> {
        Box::pin(async move {
            keys.iter().try_for_each(check_key)?;
            let ranges: Vec<_> = keys.iter().cloned().map(Range::key).collect();
            let pages = self.read(&ranges).await?.into_iter();
            Ok(pages.map(|page| page.into_entries().pop().map(|(_, value)| value)).collect())
        })
    }

    /// The [`record`] under `key`.
    pub async fn get<T: DeserializeOwned>(&self, key: &Key) -> Result<Option<T>> {
        let bytes = self.get_bytes(std::slice::from_ref(key)).await?.pop().flatten();
        bytes.map(|bytes| record::decode(key, &bytes)).transpose()
    }

    /// The [`record`] under `key`, which becomes `value` if there is none.
    pub async fn get_or_insert<T>(&self, key: &Key, value: &T) -> Result<T>
    where
        T: serde::Serialize + DeserializeOwned + Clone,
    {
        self.transact(key, |txn| async move {
            match txn.get(key).await? {
                Some(stored) => Ok(stored),
                None => txn.put(key, value).map(|()| value.clone()),
            }
        })
        .await
    }

    /// Every tenant that has a row, by name.
    #[boxed]
    pub async fn tenants(&self) -> Result<Vec<Tenant>> {
        let (root, mut tenants) = (Key::from_bytes([]), std::collections::BTreeSet::new());
        for table in self.first_parts(&root).await? {
            let names = self.first_parts(&root.clone().with(table.as_str())).await?;
            tenants.extend(names.iter().filter_map(|name| Tenant::new(name).ok()));
        }
        Ok(tenants.into_iter().collect())
    }

    /// The distinct text parts that follow `prefix` in any key, with one read for each.
    #[boxed]
    pub async fn first_parts(&self, prefix: &Key) -> Result<Vec<String>> {
        let (mut parts, mut unread) = (Vec::new(), Range::prefix(prefix.clone()).after(prefix));
        while let Some(page) = self.scan(unread.clone().with_max_rows(1)).next_page().await?
            && let Some((key, _)) = page.first()
        {
            let part = key.parts_after(prefix).text()?;
            unread = Range::between(
                prefix.clone().with(part.as_str()).prefix_end(),
                unread.end().clone(),
            );
            parts.push(part);
        }
        Ok(parts)
    }

    /// The backend's [snapshot](Store::snapshot), if it has that ability.
    #[cfg(feature = "blobs")]
    pub(crate) async fn snapshot(&self) -> Result<Option<Box<dyn crate::Snapshot>>> {
        self.retrying(|| self.0.store.snapshot()).await
    }

    /// Has the backend [scrub](Store::scrub) its files, unless that was done for this `reason` of
    /// `tenant`'s. A reason is a number that changes whenever something private has been deleted.
    #[boxed]
    pub async fn scrub(&self, tenant: &Tenant, reason: u64) -> Result<()> {
        let key = &Table::Scrubbed.of(tenant);
        if self.get(key).await? == Some(reason) {
            return Ok(());
        }
        self.retrying(|| self.0.store.scrub()).await?;
        self.transact(key, |txn| async move { txn.put(key, &reason) }).await
    }

    /// Reads all of `range`, a page at a time.
    pub fn scan(&self, range: Range) -> Scan {
        Scan::new(self.clone(), range)
    }
}

fn check_key(key: &Key) -> Result<()> {
    limits::at_most(limits::MAX_KEY_BYTES, key.as_bytes().len(), "bytes in a key")
}

/// Locks state that no panic can leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
