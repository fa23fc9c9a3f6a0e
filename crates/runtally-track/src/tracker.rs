use runtally_canon::Digest;
use runtally_store::{BlobSpace, Blobs, Db, Entry, Key, Range, Tenant, record};

use crate::id::RunName;
use crate::table::Table;
use crate::{Damage, Error, ErrorKind, Result, RunId, RunInfo};

const BLOB_PREFIX: &str = "artifacts";
/// Few enough that decoding one page overlaps with reading the next.
const RUNS_A_PAGE: u32 = 512;

/// One tenant's runs in a store. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Tracker {
    pub(crate) db: Db,
    pub(crate) blobs: BlobSpace,
    pub(crate) tenant: Tenant,
}

/// A tenant's runs. Its length is the contract's `run_count`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Listing {
    /// The runs that could be read, by id.
    pub runs: Vec<RunInfo>,
    /// Those that could not.
    pub damaged: Vec<Damage>,
}

impl Tracker {
    /// The runs of `tenant` in `db`, with their artifacts' content in `blobs`.
    pub fn new(db: Db, blobs: Blobs, tenant: Tenant) -> Self {
        Self { blobs: BlobSpace::new(db.clone(), blobs, tenant.clone(), BLOB_PREFIX), db, tenant }
    }

    /// The tenant.
    pub fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    /// The store's current time.
    pub fn now(&self) -> runtally_store::Timestamp {
        self.db.now()
    }

    /// What the run with this id is now.
    pub async fn info(&self, id: &RunId) -> Result<RunInfo> {
        self.try_info(id).await?.ok_or_else(|| self.no_run(id.as_str()))
    }

    /// Like [`info`](Self::info), but with `None` if there is no such run.
    pub async fn try_info(&self, id: &RunId) -> Result<Option<RunInfo>> {
        let row = self.db.get(&self.run_key(id)).await;
        Ok(row.map_err(|error| Error::from(error).at(format!("run {id}")))?.map(RunInfo))
    }

    /// The one run that has `text` as its id, else as its name, else as the start of its id.
    pub async fn resolve(&self, text: &str) -> Result<RunId> {
        let mut id_prefix = self.table(Table::Run).with(text).as_bytes().to_vec();
        // Without the two bytes that end a text part, this starts every longer id's key too.
        id_prefix.truncate(id_prefix.len() - 2);
        let ranges = [
            Range::prefix(self.table(Table::Run).with(text)),
            Range::prefix(self.name_prefix(text)),
            Range::prefix(Key::from_bytes(id_prefix)),
        ];
        let pages = self.db.read(&ranges.map(|range| range.with_max_rows(8))).await?;
        for (way, page) in pages.iter().enumerate().filter(|_| !text.is_empty()) {
            let id = |(key, _): &Entry| {
                let mut parts = key.parts()?;
                if way == 1 {
                    parts.digest()?;
                }
                Ok(RunId(parts.text()?))
            };
            match &page.entries().iter().map(id).collect::<Result<Vec<_>>>()?[..] {
                [] => {}
                [only] => return Ok(only.clone()),
                several => return Err(Error::ambiguous(text, "runs", several.iter())),
            }
        }
        Err(self.no_run(text))
    }

    /// Every run. A damaged one is reported and does not hide the others.
    pub async fn runs(&self) -> Result<Listing> {
        let decode = |(key, bytes): Entry| {
            let id = || key.parts().and_then(|mut parts| parts.text()).ok().map(RunId);
            record::decode(&key, &bytes).map(RunInfo).map_err(|error| Damage::new(id(), error))
        };
        let mut listing = Listing::default();
        for run in self
            .db
            .scan(Range::prefix(self.table(Table::Run)).with_max_rows(RUNS_A_PAGE))
            .decode(decode)
            .await?
        {
            match run {
                Ok(run) => listing.runs.push(run),
                Err(damage) => listing.damaged.push(damage),
            }
        }
        Ok(listing)
    }

    pub(crate) fn table(&self, table: Table) -> Key {
        self.tenant.table(table.name())
    }

    pub(crate) fn run_key(&self, id: &RunId) -> Key {
        self.table(Table::Run).with(id.as_str())
    }

    pub(crate) fn name_prefix(&self, name: &str) -> Key {
        self.table(Table::RunName).with(&Digest::of_bytes(name.as_bytes()))
    }

    pub(crate) fn run_name(&self, id: &RunId) -> RunName {
        RunName { tenant: self.tenant.clone(), id: id.clone() }
    }

    /// A seal is bound to its tenant, so nothing about a run can move to another.
    pub(crate) fn require_tenant(&self, tenant: &str, what: &str) -> Result<()> {
        if tenant == self.tenant.as_str() {
            return Ok(());
        }
        let message =
            format!("the {what} belongs to the tenant {tenant:?}, not to {}", self.tenant);
        Err(Error::new(ErrorKind::WrongTenant, message))
    }

    pub(crate) fn no_run(&self, text: &str) -> Error {
        let message = format!("no run has the id or name {text:?} in the tenant {}", self.tenant);
        Error::new(ErrorKind::RunNotFound, message)
    }
}
