use runtally_store::{Key, record};

use crate::metric::is_intact;

runtally_store::tables! {
    /// By run id: the manifest, the labels, and each segment's lifecycle and seal.
    Run { name: "run", scope: Tenant, owner: Run, kind: Records },
    /// By the digest of a run's name, then its id, unless it is deleted.
    RunName { name: "run_name", scope: Tenant, owner: Source, kind: Records },
    /// By what is indexed, its value, and the run's id.
    Index { name: "run_index", scope: Tenant, owner: Source, kind: Keys },
    /// Whether the tenant's index is built.
    IndexState { name: "run_index_state", scope: Tenant, owner: Nobody, kind: Records },
    /// By a run's first slot: its amendments and resumes.
    History { name: "run_history", scope: Tenant, owner: Segment, kind: Logs },
    /// By slot: whether it takes writes.
    SlotState { name: "run_latch", scope: Tenant, owner: Segment, kind: Records },
    /// By slot, while it is open: its last sign of life, other than a point.
    Beat { name: "run_beat", scope: Tenant, owner: Segment, kind: Records },
    /// By a run's first slot, then a remote sender: how far its deliveries have been stored.
    Delivery { name: "run_delivery", scope: Tenant, owner: Segment, kind: Records },
    /// By slot, stamp, writer and part.
    Journal {
        name: "journal",
        scope: Tenant,
        owner: Segment,
        kind: Bytes(is_an_intact_journal_row),
    },
    /// By slot, then the least name in the partition.
    Partition { name: "band", scope: Tenant, owner: Segment, kind: Records },
    /// By slot, partition and number.
    RowGroup { name: "sheet", scope: Tenant, owner: Segment, kind: Bytes(is_intact) },
    /// By slot, series and number.
    Chunk { name: "chunk", scope: Tenant, owner: Segment, kind: Bytes(is_intact) },
    /// In format 1, by slot, then series.
    Series { name: "series", scope: Tenant, owner: Segment, kind: Records },
    /// In format 1, by metric name, then slot.
    Head { name: "series_head", scope: Tenant, owner: Source, kind: Records },
    /// By slot, then artifact id.
    Artifact { name: "artifact", scope: Tenant, owner: Segment, kind: Records },
    /// By slot, while it is open: the heads and the pieces of unfinished files.
    Draft { name: "artifact_draft", scope: Tenant, owner: Segment, kind: Records },
    /// By the slot of an excerpt, then a number: the hashes of the records that it lacks.
    Withheld { name: "withheld", scope: Tenant, owner: Segment, kind: Records },
    /// The tenant's audit chain.
    Audit { name: "run_audit", scope: Tenant, owner: Nobody, kind: Logs },
    /// By transcript hash, then run id, and then the seal unless that is the run's first.
    Gate { name: "gate", scope: Tenant, owner: RunNamedBy(run_of_a_gate), kind: Records },
    /// The tenant's collection chain.
    Collection { name: "gc_audit", scope: Tenant, owner: Nobody, kind: Logs },
    /// By digest: content that collection has taken.
    Collected { name: "collected", scope: Tenant, owner: Nobody, kind: Records },
}

/// The journal has points, and records that describe them.
fn is_an_intact_journal_row(key: &Key, bytes: &[u8]) -> bool {
    record::body(key, bytes).is_ok() || is_intact(key, bytes)
}

fn run_of_a_gate(key: &Key, _: &[u8]) -> Option<String> {
    key.parts().and_then(|mut parts| parts.digest().and(parts.text())).ok()
}
