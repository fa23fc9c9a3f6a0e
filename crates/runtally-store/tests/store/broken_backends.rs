//! The kit itself, on backends that are each wrong in one way.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Mutex;

use runtally_store::{Batch, Key, MemoryStore, Outcome, Page, Range, Result, Store};
use runtally_store::{async_trait, kit};
use tokio::task::yield_now;

const RUNS: usize = 100;
const HISTORIES: &str = "histories_are_serializable";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Fault {
    None,
    /// A read gives the answer that the same range got last time, as a cache would.
    StaleRead,
    /// Each range has its own snapshot.
    TwoSnapshots,
    /// A reader can see some of a batch's writes.
    TornBatch,
    /// Writes come first, and are taken back if a check fails.
    DirtyRead,
    /// Nothing is locked between the checks and the writes.
    LostUpdate,
    /// Only keys that exist are locked.
    AbsentKeyNotLocked,
    /// Only keys that are written are locked.
    CheckedKeyNotLocked,
    /// A commit is applied when the next one comes.
    EarlyAcknowledgement,
    /// A lock that is taken counts as a failed check.
    BusyIsAConflict,
    /// A batch without writes is not checked.
    CheckOnlySkipped,
    EmptyIsAbsent,
    SignedByteOrder,
    InclusiveEnd,
    ByteLimitIgnored,
}

const CAUGHT_BY: [(Fault, &str); 14] = [
    (Fault::StaleRead, HISTORIES),
    (Fault::TwoSnapshots, HISTORIES),
    (Fault::TornBatch, HISTORIES),
    (Fault::DirtyRead, HISTORIES),
    (Fault::LostUpdate, HISTORIES),
    (Fault::AbsentKeyNotLocked, HISTORIES),
    (Fault::CheckedKeyNotLocked, HISTORIES),
    (Fault::EarlyAcknowledgement, HISTORIES),
    (Fault::BusyIsAConflict, HISTORIES),
    (Fault::CheckOnlySkipped, "checks_compare_exact_bytes"),
    (Fault::EmptyIsAbsent, "checks_compare_exact_bytes"),
    (Fault::SignedByteOrder, "keys_sort_by_their_bytes"),
    (Fault::InclusiveEnd, "ranges_keep_their_bounds"),
    (Fault::ByteLimitIgnored, "pages_keep_their_limits"),
];

type Rows = BTreeMap<Key, Vec<u8>>;
type Change<'a> = (&'a Key, Option<&'a [u8]>);

#[derive(Debug)]
struct Backend {
    fault: Fault,
    rows: Mutex<Rows>,
    /// The batch that readers do not see yet, after an early acknowledgement.
    lagging: Mutex<Batch>,
    writer: tokio::sync::Mutex<()>,
    cache: Mutex<BTreeMap<Key, Page>>,
}

impl Backend {
    fn new(fault: Fault) -> Self {
        let (rows, lagging, writer, cache) = Default::default();
        Self { fault, rows, lagging, writer, cache }
    }

    fn page(&self, rows: &Rows, range: &Range) -> Page {
        let last = rows.get_key_value(range.end()).filter(|_| self.fault == Fault::InclusiveEnd);
        let mut found: Vec<_> = rows.range(range.start()..range.end()).chain(last).collect();
        if self.fault == Fault::SignedByteOrder {
            found.sort_by_key(|(key, _)| {
                key.as_bytes().iter().map(|it| it.cast_signed()).collect::<Vec<_>>()
            });
        }
        let range = match self.fault {
            Fault::ByteLimitIgnored => range.clone().with_max_bytes(u32::MAX),
            _ => range.clone(),
        };
        let entries = found.into_iter().map(|(key, value)| Ok((key.clone(), value.clone())));
        range.fill::<Infallible>(entries).unwrap()
    }

    fn hold<'a>(&self, mut checks: impl Iterator<Item = Change<'a>>) -> bool {
        let rows = self.rows.lock().unwrap();
        let is_there = |value: &&[u8]| !(value.is_empty() && self.fault == Fault::EmptyIsAbsent);
        checks.all(|(key, expected)| rows.get(key).map(Vec::as_slice).filter(is_there) == expected)
    }

    fn write<'a>(&self, writes: impl IntoIterator<Item = Change<'a>>) {
        let mut rows = self.rows.lock().unwrap();
        for (key, value) in writes {
            match value {
                Some(value) => rows.insert(key.clone(), value.into()),
                None => rows.remove(key),
            };
        }
    }

    /// Whether `check` is made before the lock is taken, and not again.
    fn is_unlocked(&self, batch: &Batch, (key, expected): Change<'_>) -> bool {
        match self.fault {
            Fault::LostUpdate => true,
            Fault::AbsentKeyNotLocked => expected.is_none(),
            Fault::CheckedKeyNotLocked => batch.writes().all(|(written, _)| written != key),
            _ => false,
        }
    }

    async fn apply(&self, batch: Batch) -> bool {
        let held_before = self.hold(batch.checks().filter(|it| self.is_unlocked(&batch, *it)));
        yield_now().await;
        if self.fault == Fault::BusyIsAConflict && self.writer.try_lock().is_err() {
            return false;
        }
        let _turn = self.writer.lock().await;
        yield_now().await;
        self.write(std::mem::take(&mut *self.lagging.lock().unwrap()).writes());
        let holds =
            held_before && self.hold(batch.checks().filter(|it| !self.is_unlocked(&batch, *it)));
        match self.fault {
            Fault::CheckOnlySkipped if batch.writes().len() == 0 => return true,
            Fault::DirtyRead if !holds => {
                let before = self.rows.lock().unwrap().clone();
                self.write(batch.writes());
                yield_now().await;
                *self.rows.lock().unwrap() = before;
            }
            _ if !holds => {}
            Fault::EarlyAcknowledgement => *self.lagging.lock().unwrap() = batch,
            Fault::TornBatch => {
                for write in batch.writes() {
                    self.write([write]);
                    yield_now().await;
                }
            }
            _ => self.write(batch.writes()),
        }
        holds
    }
}

#[async_trait]
impl Store for Backend {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        if self.fault == Fault::TwoSnapshots {
            let mut pages = Vec::new();
            for range in ranges {
                pages.push(self.page(&self.rows.lock().unwrap(), range));
                yield_now().await;
            }
            return Ok(pages);
        }
        yield_now().await;
        let rows = self.rows.lock().unwrap();
        let page = |range: &Range| {
            let page = self.page(&rows, range);
            let cached = self.cache.lock().unwrap().insert(range.start().clone(), page.clone());
            cached.filter(|_| self.fault == Fault::StaleRead).unwrap_or(page)
        };
        Ok(ranges.iter().map(page).collect())
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        Ok(if self.apply(batch).await { Outcome::Committed } else { Outcome::Conflict })
    }
}

#[test]
fn each_fault_is_caught_in_every_run() {
    for (fault, case) in CAUGHT_BY {
        let is_caught = |_: &usize| kit::run(case, async |_| Ok(Backend::new(fault))).is_err();
        assert_eq!((0..RUNS).filter(is_caught).count(), RUNS, "{fault:?}");
    }
}

mod without_a_fault {
    runtally_store::backend_tests!(async |_| Ok(super::Backend::new(super::Fault::None)));
}

#[test]
fn a_failure_shows_only_the_calls_that_matter() {
    let open = async |_: &_| Ok(Backend::new(Fault::TwoSnapshots));
    let failure = kit::run(HISTORIES, open).unwrap_err().to_string();
    assert!(failure.matches(": read").count() <= 2 && !failure.contains("Conflict"), "{failure}");
}

/// It acknowledges a commit at once, and its file is two commits behind.
#[derive(Debug)]
struct Unsynced {
    rows: MemoryStore,
    file: PathBuf,
    buffered: Mutex<Vec<u8>>,
}

#[async_trait]
impl Store for Unsynced {
    async fn read(&self, ranges: &[Range]) -> Result<Vec<Page>> {
        self.rows.read(ranges).await
    }

    async fn commit(&self, batch: Batch) -> Result<Outcome> {
        let before = self.rows.read(&[Range::all()]).await?.remove(0).into_entries();
        let rows: Vec<_> = before.iter().map(|(key, value)| (key.as_bytes(), value)).collect();
        let newer = runtally_canon::cbor::encode(&rows)?;
        let scratch = self.file.with_extension("new");
        std::fs::write(&scratch, std::mem::replace(&mut *self.buffered.lock().unwrap(), newer))
            .unwrap();
        std::fs::rename(scratch, &self.file).unwrap();
        self.rows.commit(batch).await
    }
}

#[test]
fn an_acknowledgement_before_the_disk_is_caught_in_every_run() {
    let open = async |folder: &std::path::Path| {
        let store = Unsynced {
            rows: MemoryStore::new(),
            file: folder.join("rows"),
            buffered: Mutex::default(),
        };
        let bytes = std::fs::read(&store.file).ok();
        let rows: Vec<(Vec<u8>, Vec<u8>)> =
            bytes.map_or(Ok(vec![]), |it| runtally_canon::cbor::decode(&it))?;
        let batch = rows
            .into_iter()
            .fold(Batch::new(), |all, (key, value)| all.put(Key::from_bytes(key), value));
        store.rows.commit(batch).await.map(|_| store)
    };
    let test =
        concat!(module_path!(), "::an_acknowledgement_before_the_disk_is_caught_in_every_run");
    for _ in 0..RUNS {
        let failure = kit::kill_and_reopen(test, open).unwrap_err().to_string();
        assert!(failure.contains("the last commit in each key"), "{failure}");
    }
}
