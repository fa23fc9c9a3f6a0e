use runtally_canon::{Digest, Map};
use runtally_store::{Timestamp, boxed};
use runtally_track::{
    Artifact, ArtifactFilter, ArtifactId, Manifest, Origin, Report, Run, RunId, Seal, Status,
};
use serde::Serialize;

use super::history::amended_after_seal;
use super::{SegmentView, SeriesView};
use crate::Result;

/// A run as it has been amended, with its counts and the hashes of its last seal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RunView {
    /// Its id.
    pub run_id: RunId,
    /// Its name.
    pub name: Option<String>,
    /// The project that it belongs to.
    pub project: Option<String>,
    /// Where it is in its life.
    pub status: Status,
    /// Its parameters.
    pub params: Map,
    /// Its tags.
    pub tags: Map,
    /// When it was created.
    pub created_at: Timestamp,
    /// When it started.
    pub started_at: Option<Timestamp>,
    /// When it ended.
    pub ended_at: Option<Timestamp>,
    /// The number of distinct metric records.
    pub metric_events: u64,
    /// The number of artifacts, tombstoned ones included.
    pub artifact_count: u64,
    /// The hash of its manifest.
    pub manifest_hash: Option<Digest>,
    /// Its replay token.
    pub replay_token: Digest,
    /// Its seal. This and the four hashes under it are `None` while it is open.
    pub tracking_store_hash: Option<Digest>,
    /// See [`Seal::run_record_hash`].
    pub run_record_hash: Option<Digest>,
    /// See [`Seal::metric_stream_hash`].
    pub metric_stream_hash: Option<Digest>,
    /// See [`Seal::artifact_index_hash`].
    pub artifact_index_hash: Option<Digest>,
    /// See [`Seal::trace_final_hash`].
    pub trace_final_hash: Option<Digest>,
    /// Whether it is active, but has given no sign of life for five minutes.
    pub lost: bool,
    /// Whether it is deleted.
    pub deleted: bool,
    /// What someone wrote about it.
    pub note: Option<String>,
    /// One, and one more for each time that it was resumed after a seal.
    pub segment_count: usize,
    /// Where it branches off, if it is a fork.
    pub forked_from: Option<Origin>,
    /// The tenant that its seal is bound to, if it has come from another one in a bundle.
    pub sealed_in: Option<String>,
}

impl RunView {
    /// What `run` is now.
    #[boxed]
    pub async fn read(run: &Run) -> Result<Self> {
        Ok(Self::from(&run.report().await?))
    }
}

impl From<&Report> for RunView {
    fn from(Report { run, metric_events, artifact_count, is_lost, .. }: &Report) -> Self {
        let (manifest, hash) = (run.manifest(), |part: fn(&Seal) -> Digest| run.seal().map(part));
        Self {
            run_id: run.id().clone(),
            name: run.name().map(String::from),
            project: run.project().map(String::from),
            status: run.status(),
            params: run.params().clone(),
            tags: run.tags().clone(),
            created_at: run.created_at(),
            started_at: run.started_at(),
            ended_at: run.ended_at(),
            metric_events: *metric_events,
            artifact_count: *artifact_count,
            manifest_hash: manifest.hash().ok(),
            replay_token: run.replay_token(),
            tracking_store_hash: hash(|seal| seal.tracking_store_hash),
            run_record_hash: hash(|seal| seal.run_record_hash),
            metric_stream_hash: hash(|seal| seal.metric_stream_hash),
            artifact_index_hash: hash(|seal| seal.artifact_index_hash),
            trace_final_hash: hash(|seal| seal.trace_final_hash),
            lost: *is_lost,
            deleted: run.is_deleted(),
            note: run.note().map(String::from),
            segment_count: run.segments().count(),
            sealed_in: run.sealed_in().map(String::from),
            forked_from: run.origin(),
        }
    }
}

/// A run with its manifest, its metrics and its artifacts.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RunDetails {
    /// The run.
    #[serde(flatten)]
    pub run: RunView,
    /// Its whole manifest, as it was created.
    pub manifest: Manifest,
    /// The metadata that it ended with, or is ending with.
    pub end_metadata: Option<Map>,
    /// The status of an end that began and was cut short.
    pub pending_status: Option<Status>,
    /// Its series, by name.
    pub metrics: Vec<SeriesView>,
    /// Its artifacts.
    pub artifacts: Vec<ArtifactView>,
    /// Its segments.
    pub segments: Vec<SegmentView>,
    /// What has been amended since its seal, such as `name` or `tags.stage`.
    pub amended_after_seal: Vec<String>,
}

impl RunDetails {
    /// What `run` is now.
    #[boxed]
    pub async fn read(run: &Run) -> Result<Self> {
        let report = run.report().await?;
        Ok(Self {
            run: RunView::from(&report),
            manifest: report.run.manifest().clone(),
            end_metadata: report.run.end_metadata().cloned(),
            pending_status: report.run.pending_status(),
            metrics: SeriesView::all(run).await?,
            artifacts: ArtifactView::all(run, &ArtifactFilter::all()).await?,
            segments: report.run.segments().map(SegmentView::from).collect(),
            amended_after_seal: amended_after_seal(run.tracker(), &report.run).await?,
        })
    }
}

/// A file of a run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ArtifactView {
    /// Its id.
    pub artifact_id: ArtifactId,
    /// Its name.
    pub name: Option<String>,
    /// Its retention class.
    pub artifact_class: String,
    /// The SHA-256 of its content.
    pub artifact_digest: Digest,
    /// The size of its content.
    pub artifact_size_bytes: u64,
    /// All that was said about it.
    pub metadata: Map,
    /// Whether it is still wanted, and still there.
    pub status: ArtifactStatus,
    /// When it was stored.
    pub created_at: Timestamp,
    /// When it was marked as deleted.
    pub tombstoned_at: Option<Timestamp>,
    /// Why it was.
    pub tombstone_reason: Option<String>,
    /// When collection took its content.
    pub collected_at: Option<Timestamp>,
}

/// Where an artifact is in its life.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ArtifactStatus {
    /// It is wanted.
    Active,
    /// It is marked as deleted, but its content is still there.
    Tombstoned,
    /// Collection has taken its content.
    Collected,
}

impl ArtifactView {
    /// The artifacts of `run` that pass `filter`.
    #[boxed]
    pub async fn all(run: &Run, filter: &ArtifactFilter) -> Result<Vec<Self>> {
        Ok(run.artifacts(filter).await?.iter().map(Self::from).collect())
    }
}

impl From<&Artifact> for ArtifactView {
    fn from(artifact: &Artifact) -> Self {
        let tombstone = artifact.tombstone.as_ref();
        Self {
            artifact_id: artifact.id,
            name: artifact.name().map(String::from),
            artifact_class: artifact.class().into(),
            artifact_digest: artifact.digest,
            artifact_size_bytes: artifact.size,
            metadata: artifact.metadata.clone(),
            status: match (artifact.collected_at, tombstone) {
                (Some(_), _) => ArtifactStatus::Collected,
                (None, Some(_)) => ArtifactStatus::Tombstoned,
                (None, None) => ArtifactStatus::Active,
            },
            created_at: artifact.created_at,
            tombstoned_at: tombstone.map(|tombstone| tombstone.at),
            tombstone_reason: tombstone.map(|tombstone| tombstone.reason.clone()),
            collected_at: artifact.collected_at,
        }
    }
}
