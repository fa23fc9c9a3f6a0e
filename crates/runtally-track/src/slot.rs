//! Where a run's data is kept.
//!
//! Metrics and artifacts are keyed by a random slot id rather than by the run's id. So an import
//! can fill a slot that nobody sees and publish it with one write, and two imports of the same
//! file never touch each other's rows.

use runtally_canon::Digest;
use runtally_store::{BlobSpace, Key, Range, Timestamp, Txn, UniqueId};
use serde::{Deserialize, Serialize};

use crate::{ArtifactId, Error, ErrorKind, Result, RunId, Series, Tracker};

/// The tables of this layer.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    /// By run id: the manifest, the lifecycle and the seal.
    Run,
    /// By the digest of a run's name, then its id.
    RunName,
    /// By slot: whether it takes writes.
    Latch,
    /// By slot, then series: which series there are.
    Series,
    /// By metric name, then slot, so that a search reads one range a metric.
    Head,
    /// By slot, series and number.
    Chunk,
    /// By slot, then artifact id.
    Artifact,
    /// The tenant's audit chain.
    Audit,
    /// By transcript hash, then run id.
    Gate,
    /// The tenant's collection chain.
    Collection,
    /// By digest: content that collection has taken.
    Collected,
}

impl Tracker {
    pub(crate) fn table(&self, table: Table) -> Key {
        self.tenant.table(match table {
            Table::Run => "run",
            Table::RunName => "run_name",
            Table::Latch => "run_latch",
            Table::Series => "series",
            Table::Head => "series_head",
            Table::Chunk => "chunk",
            Table::Artifact => "artifact",
            Table::Audit => "run_audit",
            Table::Gate => "gate",
            Table::Collection => "gc_audit",
            Table::Collected => "collected",
        })
    }

    pub(crate) fn run_key(&self, id: &RunId) -> Key {
        self.table(Table::Run).with(id.as_str())
    }

    pub(crate) fn name_prefix(&self, name: &str) -> Key {
        self.table(Table::RunName).with(&Digest::of_bytes(name.as_bytes()))
    }

    pub(crate) fn slot(&self, id: UniqueId) -> Slot {
        Slot { tracker: self.clone(), id }
    }
}

/// The small row that every write checks and only the lifecycle changes. That is what puts a write
/// which races with the end either inside the seal or outside the run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Latch {
    pub(crate) phase: Phase,
    pub(crate) owner: Owner,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Phase {
    Created,
    Active,
    Sealing,
    Sealed,
    Discarding,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Owner {
    Run(RunId),
    StagedAt(Timestamp),
}

#[derive(Debug, Clone)]
pub(crate) struct Slot {
    pub(crate) tracker: Tracker,
    pub(crate) id: UniqueId,
}

impl Slot {
    pub(crate) fn db(&self) -> &runtally_store::Db {
        &self.tracker.db
    }

    pub(crate) fn blobs(&self) -> &BlobSpace {
        &self.tracker.blobs
    }

    pub(crate) fn prefix(&self, table: Table) -> Key {
        self.tracker.table(table).with(&self.id)
    }

    pub(crate) fn rows(&self, table: Table) -> runtally_store::Scan {
        self.db().scan(Range::prefix(self.prefix(table)))
    }

    /// Also the lane of every transaction on this slot.
    pub(crate) fn latch_key(&self) -> Key {
        self.prefix(Table::Latch)
    }

    pub(crate) fn series_key(&self, series: &Series) -> Key {
        self.prefix(Table::Series).with(series.name()).with(&series.aggregation())
    }

    pub(crate) fn head_key(&self, series: &Series) -> Key {
        let metric = self.tracker.table(Table::Head).with(series.name());
        metric.with(&self.id).with(&series.aggregation())
    }

    pub(crate) fn chunks_prefix(&self, series: &Series) -> Key {
        self.prefix(Table::Chunk).with(series.name()).with(&series.aggregation())
    }

    pub(crate) fn artifact_key(&self, id: ArtifactId) -> Key {
        self.prefix(Table::Artifact).with(&id.0)
    }

    pub(crate) async fn latch(&self, txn: &Txn) -> Result<Latch> {
        txn.get(&self.latch_key()).await?.ok_or_else(gone)
    }
}

fn gone() -> Error {
    Error::new(ErrorKind::RunNotFound, "the run's data is no longer in the store")
}

impl Latch {
    pub(crate) fn require_active(&self) -> Result<()> {
        let state = match self.phase {
            Phase::Active => return Ok(()),
            Phase::Created => "has not started; start it first",
            Phase::Sealing | Phase::Sealed => "has ended and takes nothing more",
            Phase::Discarding => "was discarded",
        };
        let message = match &self.owner {
            Owner::Run(id) => format!("run {id} {state}"),
            Owner::StagedAt(_) => format!("the staged run {state}"),
        };
        Err(Error::new(ErrorKind::RunNotActive, message))
    }
}
