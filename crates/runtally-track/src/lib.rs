//! Runs, their metrics and their artifacts, sealed with a hash that anyone can recompute.
//!
//! A [`Tracker`] holds one tenant's runs. A [`Run`] takes points and files until it ends; its
//! [`Seal`] then depends on what was logged, but not on the backend, the batching or the order.
//!
//! ```
//! use runtally_store::{Blobs, Db, MemoryStore, Tenant};
//! use runtally_track::{End, Manifest, NewArtifact, Tracker};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> runtally_track::Result<()> {
//! let db = Db::open(MemoryStore::new()).await?;
//! let tracker = Tracker::new(db, Blobs::memory(), Tenant::default());
//!
//! let run = tracker.begin(Manifest::named("baseline").with_param("lr", 0.01)).await?;
//! for step in 0..100 {
//!     run.log("loss", step, 1.0 / (step + 1) as f64).await?;
//! }
//! run.put_artifact(NewArtifact::named("weights.bin"), &b"\x01\x02"[..]).await?;
//! let seal = run.end(End::success()).await?;
//!
//! assert_eq!(seal.metric_events, 100);
//! assert!(tracker.verify(run.id()).await?.is_intact());
//! # Ok(())
//! # }
//! ```
//!
//! A run can be [amended](Run::amend), [resumed](Tracker::resume) and [forked](Tracker::fork) at any
//! time, and none of that changes a sealed byte.
//!
//! A [`RunReader`] reads many runs at once with their metrics' summaries, and the [`RunIndex`] says
//! which. A search is built on those two.
//!
//! The feature `bundle` lets a sealed run leave its store as one file, which can be signed.

mod artifact;
mod error;
mod evidence;
mod index;
mod metric;
mod model;
pub mod remote;
mod run;
mod table;
mod tracker;

pub use artifact::draft::Draft;
pub use artifact::folder::{files_under, name_within};
pub use artifact::revision::{FolderRevision, Revisions};
pub use artifact::{Artifact, ArtifactFilter, ArtifactRecord, NewArtifact, Tombstone};
pub use error::{Error, ErrorKind, FailureRecord, Operator, Result};
pub use evidence::audit::AuditEvent;
#[cfg(feature = "bundle")]
pub use evidence::bundle::{Bundle, ImportedBundle, Inheritance, PrivateKey, PublicKey, Trust};
pub use evidence::damage::Damage;
pub use evidence::expect::Expected;
pub use evidence::gate::{FailedRun, Gate, GateReason, Rule, RuleOutcome};
pub use evidence::policy::Retention;
pub use evidence::proof::{ArtifactProof, LeafKind};
pub use evidence::retention::{
    Certificate, CollectionPlan, Deletion, Expiry, Garbage, Kept, Pin, Revocation, Root,
};
pub use evidence::seal::Seal;
pub use evidence::verify::Verification;
pub use index::reader::{Among, RunReader, Summaries, SummarizedRun};
pub use index::{Facet, IndexScan, Project, Reindexed, RunIndex, SortKey};
pub use metric::joined::Visibility;
pub use metric::series::{Aggregation, Series};
pub use metric::{Columns, MetricBatch, PackedSeries, Point, Points, SeriesSummary, Summary};
pub use model::arguments::{End, NewRun, Start};
pub use model::id::{ArtifactId, RunId};
pub use model::info::{Report, RunInfo};
pub use model::labels::Amendment;
pub use model::manifest::{Manifest, Source};
pub use model::segment::{Origin, Segment};
pub use model::status::Status;
pub use model::summary_rules::{HandSet, Statistic, SummaryRules, ValueSource};
pub use run::addendum::Addenda;
pub use run::checkpoint::{Checkpoint, SeriesCursor};
pub use run::history::{Change, Event};
pub use run::resolve::MLFLOW_ID_TAG;
pub use run::staged::{Published, StagedRun};
pub use run::watch::{Changed, Watch};
pub use run::{Fork, RESUMED_VARIABLE, Rank, Redoing, Resume, Resumed, Run};
pub use runtally_canon::{Comparison, Reduction};
pub use table::TABLES;
pub use tracker::{Listing, Tracker};

/// The most by which two metric values can differ and still be [equal](are_equal).
pub const EPS_EQ: f64 = 1e-10;

/// Whether two metric values count as equal, in rankings and in gates: they differ by at most
/// [`EPS_EQ`], and by at most a billionth of the greater one's size.
pub fn are_equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= EPS_EQ.min(1e-9 * a.abs().max(b.abs()))
}
