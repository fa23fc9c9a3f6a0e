use std::sync::Arc;

use runtally_canon::Digest;
use runtally_redact::Redactor;
use runtally_store::{
    BlobSpace, Blobs, Db, Declaration, Entry, Key, Range, Tenant, boxed, compute, record,
};

use crate::index::Upgrade;
use crate::model::id::RunName;
use crate::model::row::RunRow;
use crate::remote::operations::{GetRun, GetRuns};
use crate::remote::{Link, Operation, Rows};
use crate::table::{TABLES, Table};
use crate::{Damage, Error, ErrorKind, Result, RunId, RunInfo, Segment};

const UNKNOWN_AUTHOR: &str = "unknown";
const BLOB_PREFIX: &str = "artifacts";
/// Few enough that decoding one page overlaps with reading the next.
pub(crate) const RUNS_A_PAGE: u32 = 512;

/// One tenant's runs in a store. Clones are cheap.
#[derive(Debug, Clone)]
pub struct Tracker {
    pub(crate) db: Db,
    pub(crate) blobs: BlobSpace,
    /// Other layers' blobs, of which collection takes only what a crash has left.
    pub(crate) other_blobs: Arc<[BlobSpace]>,
    /// This layer's tables, and those of other layers that have rows about runs.
    pub(crate) tables: Arc<[Declaration]>,
    pub(crate) tenant: Tenant,
    pub(crate) upgrade: Arc<Upgrade>,
    author: Arc<str>,
    pub(crate) redactor: Redactor,
    /// The way to the server that has the runs, unless `db` has them.
    pub(crate) link: Option<Arc<dyn Link>>,
}

/// A tenant's runs. Its length is the contract's `run_count`.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Listing {
    /// The runs that could be read and are not deleted, by id.
    pub runs: Vec<RunInfo>,
    /// Those that could not be read.
    pub damaged: Vec<Damage>,
    /// Those that are deleted, by id.
    pub deleted: Vec<RunInfo>,
}

impl Listing {
    /// Every run that could be read, and last the deleted ones.
    pub fn all(&self) -> impl Iterator<Item = &RunInfo> {
        self.runs.iter().chain(&self.deleted)
    }

    pub(crate) fn of(rows: Rows) -> Self {
        let mut listing = Self::default();
        for row in rows {
            match row.map(RunInfo) {
                Ok(run) if run.is_deleted() => listing.deleted.push(run),
                Ok(run) => listing.runs.push(run),
                Err(damage) => listing.damaged.push(damage),
            }
        }
        listing
    }
}

pub(crate) fn decode((key, bytes): Entry) -> Result<Box<RunRow>, Damage> {
    let id = || key.parts().and_then(|mut parts| parts.text()).ok().map(RunId);
    record::decode(&key, &bytes).map_err(|error| Damage::new(id(), error))
}

impl Tracker {
    /// The runs of `tenant` in `db`, with their artifacts' content in `blobs`.
    pub fn new(db: Db, blobs: Blobs, tenant: Tenant) -> Self {
        let blobs = BlobSpace::new(db.clone(), blobs, tenant.clone(), BLOB_PREFIX);
        let (upgrade, author, redactor) = (Arc::default(), UNKNOWN_AUTHOR.into(), Redactor::new());
        let (other_blobs, tables) = (Arc::default(), TABLES.into());
        Self { db, blobs, other_blobs, tables, tenant, upgrade, author, redactor, link: None }
    }

    /// The same, where [collection](Self::collect) also takes the uploads to `space` that a crash
    /// has left unfinished.
    #[must_use]
    pub fn collecting_uploads_to(self, space: BlobSpace) -> Self {
        Self { other_blobs: self.other_blobs.iter().cloned().chain([space]).collect(), ..self }
    }

    /// The same, where a [purge](Self::purge) also takes the run's rows in another layer's `tables`.
    #[must_use]
    pub fn purging_from(self, tables: &[Declaration]) -> Self {
        let is_new = |table: &&Declaration| self.tables.iter().all(|it| it.name != table.name);
        let tables = self.tables.iter().chain(tables.iter().filter(is_new)).copied().collect();
        Self { tables, ..self }
    }

    /// The same runs, with `author` recorded for what is created, amended, resumed or purged.
    #[must_use]
    pub fn with_author(self, author: &str) -> Self {
        Self { author: author.into(), ..self }
    }

    /// The same runs, with `redactor` instead of one that judges by shapes and names alone.
    #[must_use]
    pub fn with_redactor(self, redactor: Redactor) -> Self {
        Self { redactor, ..self }
    }

    /// What hides the secrets in each manifest, amendment, start and end before it is stored or sent.
    pub fn redactor(&self) -> &Redactor {
        &self.redactor
    }

    /// Who acts; `unknown` unless it was [set](Self::with_author).
    pub fn author(&self) -> &str {
        &self.author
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
    #[boxed]
    pub async fn info(&self, id: &RunId) -> Result<RunInfo> {
        self.try_info(id).await?.ok_or_else(|| self.no_run(id.as_str()))
    }

    /// Like [`info`](Self::info), but with `None` if there is no such run.
    #[boxed]
    pub async fn try_info(&self, id: &RunId) -> Result<Option<RunInfo>> {
        let row = self.try_row(id).await.map_err(|error| error.at(format!("run {id}")))?;
        Ok(row.map(RunInfo))
    }

    pub(crate) async fn try_row(&self, id: &RunId) -> Result<Option<Box<RunRow>>> {
        match (GetRun { id: id.clone() }).on(self).await? {
            Some(row) if row.id() != id => Err(Error::corrupt("its record is another run's")),
            row => Ok(row),
        }
    }

    /// Every run. A damaged one is reported and does not hide the others.
    #[boxed]
    pub async fn runs(&self) -> Result<Listing> {
        Ok(Listing::of(match self.server() {
            Some(server) => server.runs().await?,
            None => self.db.scan(self.run_rows()).decode(decode).await?,
        }))
    }

    pub(crate) fn run_rows(&self) -> Range {
        Range::prefix(self.table(Table::Run)).with_max_rows(RUNS_A_PAGE)
    }

    /// Those of the runs with these `ids` that there are.
    pub(crate) async fn listing_of(&self, ids: &[RunId]) -> Result<Listing> {
        let mut runs = Vec::with_capacity(ids.len());
        for ids in ids.chunks(RUNS_A_PAGE as usize) {
            runs.extend(GetRuns { ids: ids.into() }.on(self).await?);
        }
        Ok(Listing::of(runs))
    }

    pub(crate) async fn rows_of(&self, ids: &[RunId]) -> Result<Rows> {
        let keys: Vec<_> =
            ids.iter().take(RUNS_A_PAGE as usize).map(|id| self.run_key(id)).collect();
        let rows = self.db.get_bytes(&keys).await?;
        let found = keys.into_iter().zip(rows).filter_map(|(key, row)| Some((key, row?)));
        Ok(compute(ids.len() * record::VALUES_A_RECORD, || found.map(decode).collect()).await?)
    }

    pub(crate) fn table(&self, table: Table) -> Key {
        table.of(&self.tenant)
    }

    pub(crate) fn run_key(&self, id: &RunId) -> Key {
        self.table(Table::Run).with(id.as_str())
    }

    pub(crate) fn name_prefix(&self, name: &str) -> Key {
        self.table(Table::RunName).with(&Digest::of_bytes(name.as_bytes()))
    }

    pub(crate) fn run_name(&self, segment: &Segment) -> RunName {
        let tenant = segment.sealed_in.clone().unwrap_or_else(|| self.tenant.to_string());
        RunName { tenant, id: segment.run_id.clone() }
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
