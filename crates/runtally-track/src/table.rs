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

impl Table {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Run => "run",
            Self::RunName => "run_name",
            Self::Latch => "run_latch",
            Self::Series => "series",
            Self::Head => "series_head",
            Self::Chunk => "chunk",
            Self::Artifact => "artifact",
            Self::Audit => "run_audit",
            Self::Gate => "gate",
            Self::Collection => "gc_audit",
            Self::Collected => "collected",
        }
    }
}
