use runtally_canon::Digest;
use runtally_track::{Bundle, Inheritance, RunId, Status};
use serde::Serialize;

use super::ArtifactView;

/// A sealed run as one file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BundleView {
    /// The run's id.
    pub run_id: RunId,
    /// Its name.
    pub name: Option<String>,
    /// The tenant that its seal is bound to.
    pub tenant: String,
    /// How it ended.
    pub status: Status,
    /// Its seal.
    pub tracking_store_hash: Digest,
    /// The number of distinct metric records in all of its segments.
    pub metric_events: u64,
    /// The number of artifacts, tombstoned ones included.
    pub artifact_count: u64,
    /// Those artifacts.
    pub artifacts: Vec<ArtifactView>,
    /// The hash of the file up to its signature.
    pub content_hash: Digest,
    /// Whether it carries a signature, checked or not.
    pub signed: bool,
    /// The seals of the segments before its last.
    pub earlier_seals: Vec<Digest>,
    /// How many amendments came after its seal.
    pub amendments_after_seal: u64,
    /// For a fork, what it holds of the runs that it branches off.
    pub inheritance: Option<Inheritance>,
}

impl From<&Bundle> for BundleView {
    fn from(bundle: &Bundle) -> Self {
        Self {
            run_id: bundle.run_id.clone(),
            name: bundle.name.clone(),
            tenant: bundle.tenant.to_string(),
            status: bundle.status,
            tracking_store_hash: bundle.seal.tracking_store_hash,
            metric_events: bundle.metric_events,
            artifact_count: bundle.artifacts.len() as u64,
            artifacts: bundle.artifacts.iter().map(ArtifactView::from).collect(),
            content_hash: bundle.content_hash,
            signed: bundle.envelope.is_some(),
            earlier_seals: bundle.earlier_seals.clone(),
            amendments_after_seal: bundle.amendments_after_seal,
            inheritance: bundle.inheritance.clone(),
        }
    }
}
