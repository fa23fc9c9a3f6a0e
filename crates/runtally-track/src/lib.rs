#![doc = include_str!("../README.md")]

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
