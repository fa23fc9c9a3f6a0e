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

mod addendum;
mod arguments;
mod artifact;
mod attachment;
mod audit;
#[cfg(feature = "bundle")]
mod bundle;
mod checkpoint;
mod damage;
mod draft;
mod error;
mod excerpt;
mod expect;
mod gate;
mod hashed;
mod history;
mod id;
mod index;
mod info;
mod joined;
mod labels;
mod latch;
mod manifest;
mod metric;
mod policy;
mod proof;
mod reader;
pub mod remote;
mod resolve;
mod retention;
mod revision;
mod row;
mod run;
mod saving;
mod seal;
mod sealing;
mod segment;
mod series;
mod slot;
mod staged;
mod status;
mod summary_rules;
mod table;
mod tally;
mod tracker;
mod values;
mod verify;
mod watch;

pub use addendum::Addenda;
pub use arguments::{End, NewRun, Start};
pub use artifact::{Artifact, ArtifactFilter, ArtifactRecord, NewArtifact, Tombstone};
pub use audit::AuditEvent;
#[cfg(feature = "bundle")]
pub use bundle::{Bundle, ImportedBundle, Inheritance, PrivateKey, PublicKey, Trust};
pub use checkpoint::{Checkpoint, SeriesCursor};
pub use damage::Damage;
pub use draft::Draft;
pub use error::{Error, ErrorKind, FailureRecord, Operator, Result};
pub use expect::Expected;
pub use gate::{Comparison, FailedRun, Gate, GateReason, Reduction, Rule, RuleOutcome};
pub use history::{Change, Event};
pub use id::{ArtifactId, RunId};
pub use index::{Facet, IndexScan, Project, Reindexed, RunIndex, SortKey};
pub use info::{Report, RunInfo};
pub use joined::Sight;
pub use labels::Amendment;
pub use manifest::{Manifest, Source};
pub use metric::{Columns, MetricBatch, PackedSeries, Point, Points, SeriesSummary, Summary};
pub use policy::Retention;
pub use proof::{ArtifactProof, LeafKind};
pub use reader::{Among, RunReader, Summaries, SummarizedRun};
pub use resolve::MLFLOW_ID_TAG;
pub use retention::{
    Certificate, CollectionPlan, Deletion, Expiry, Garbage, Kept, Pin, Revocation, Root,
};
pub use revision::{FolderRevision, Revisions};
pub use run::{Fork, Rank, Redoing, Resume, Resumed, Run};
pub use seal::Seal;
pub use segment::{Origin, Segment};
pub use series::{Aggregation, Series};
pub use staged::{Published, StagedRun};
pub use status::Status;
pub use summary_rules::{HandSet, Statistic, SummaryRules, ValueSource};
pub use tracker::{Listing, Tracker};
pub use verify::Verification;
pub use watch::{Changed, Watch};

/// The most by which two metric values can differ and still be [equal](are_equal).
pub const EPS_EQ: f64 = 1e-10;

/// Whether two metric values count as equal, in rankings and in gates: they differ by at most
/// [`EPS_EQ`], and by at most a billionth of the greater one's size.
pub fn are_equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= EPS_EQ.min(1e-9 * a.abs().max(b.abs()))
}
