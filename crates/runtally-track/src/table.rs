/// The tables of this layer.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    /// By run id: the manifest, the labels, and each segment's lifecycle and seal.
    Run,
    /// By the digest of a run's name, then its id, unless it is deleted.
    RunName,
    /// By what is indexed, its value, and the run's id.
    Index,
    /// Whether the tenant's index is built.
    IndexState,
    /// By a run's first slot: its amendments and resumes.
    History,
    /// By slot: whether it takes writes.
    Latch,
    /// By slot, while it is open: its last sign of life, other than a point.
    Beat,
    /// By a run's first slot, then a remote sender: how far its deliveries have been stored.
    Delivery,
    /// By slot, stamp, writer and part.
    Journal,
    /// By slot, then the least name in the band.
    Band,
    /// By slot, band and number.
    Sheet,
    /// By slot, series and number.
    Chunk,
    /// In format 1, by slot, then series.
    Series,
    /// In format 1, by metric name, then slot.
    Head,
    /// By slot, then artifact id.
    Artifact,
    /// By slot, while it is open: the heads and the pieces of unfinished files.
    Draft,
    /// By the slot of an excerpt, then a number: the hashes of the records that it lacks.
    Withheld,
    /// The tenant's audit chain.
    Audit,
    /// By transcript hash, then run id, and then the seal unless that is the run's first.
    Gate,
    /// The tenant's collection chain.
    Collection,
    /// By digest: content that collection has taken.
    Collected,
}

impl Table {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::RunName => "run_name",
            Self::Index => "run_index",
            Self::IndexState => "run_index_state",
            Self::History => "run_history",
            Self::Latch => "run_latch",
            Self::Beat => "run_beat",
            Self::Delivery => "run_delivery",
            Self::Journal => "journal",
            Self::Band => "band",
            Self::Sheet => "sheet",
            Self::Chunk => "chunk",
            Self::Series => "series",
            Self::Head => "series_head",
            Self::Artifact => "artifact",
            Self::Draft => "artifact_draft",
            Self::Withheld => "withheld",
            Self::Audit => "run_audit",
            Self::Gate => "gate",
            Self::Collection => "gc_audit",
            Self::Collected => "collected",
        }
    }
}
