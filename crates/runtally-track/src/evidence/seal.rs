//! The hashes that a seal is made of. Nothing here touches a store.

use runtally_canon::{Chain, Digest, Tag, Value};
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::artifact::index::index_hash;
use crate::artifact::tombstone_id;
use crate::model::id::RunName;
use crate::model::status::{Ended, Started};
use crate::{Artifact, Error, Manifest, Operator, Result, RunId, Status};

const TRACE_CHAIN: Tag = Tag::new("trace_chain_v1");
pub(crate) const TRACKING_STORE: Tag = Tag::new("tracking_store_v1");

/// The life of a run that has ended.
pub(crate) struct Life<'a> {
    pub(crate) name: &'a RunName,
    pub(crate) manifest: &'a Manifest,
    pub(crate) replay_token: Digest,
    pub(crate) created_at: Timestamp,
    pub(crate) start: &'a Started,
    pub(crate) end: &'a Ended,
    pub(crate) labels_hash: Option<Digest>,
}

/// The commitments of a run that has ended.
///
/// They cover the manifest, what amendments have made of it, the start and end metadata, the times
/// of creation and end, every metric record and every artifact. They do not cover when points were
/// recorded, or in what order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seal {
    /// The seal itself, which commits to all the other hashes.
    pub tracking_store_hash: Digest,
    /// The hash of the contract's `RunRecord`.
    pub run_record_hash: Digest,
    /// The chain over the metric records.
    pub metric_stream_hash: Digest,
    /// The Merkle root over the artifacts.
    pub artifact_index_hash: Digest,
    /// The chain over the run's events.
    pub trace_final_hash: Digest,
    /// The number of distinct metric records.
    pub metric_events: u64,
    /// The number of artifacts, tombstoned ones included.
    pub artifact_count: u64,
}

/// Displays the `tracking_store_hash`.
impl std::fmt::Display for Seal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.tracking_store_hash.fmt(f)
    }
}

/// The contract's `RunRecord`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RunRecord {
    pub(crate) tenant_id: String,
    pub(crate) run_id: RunId,
    replay_token: Digest,
    pub(crate) manifest_hash: Digest,
    trace_final_hash: Digest,
    checkpoint_hash: Digest,
    execution_certificate_hash: Digest,
    status: Status,
    created_at: Timestamp,
    ended_at: Timestamp,
}

impl RunRecord {
    pub(crate) fn of(run: &Life<'_>, trace_final_hash: Digest) -> Result<Self> {
        let Life { name, end, .. } = run;
        Ok(Self {
            tenant_id: name.tenant.clone(),
            run_id: name.id.clone(),
            replay_token: run.replay_token,
            manifest_hash: run.manifest.hash()?,
            trace_final_hash,
            checkpoint_hash: end.checkpoint_hash,
            execution_certificate_hash: end.execution_certificate_hash,
            status: end.status,
            created_at: run.created_at,
            ended_at: end.at,
        })
    }
}

impl Seal {
    /// Whether the seal itself follows from the hashes beside it.
    pub(crate) fn is_consistent(&self) -> bool {
        let parts = [self.run_record_hash, self.metric_stream_hash, self.artifact_index_hash];
        TRACKING_STORE.hash_digests(&parts) == self.tracking_store_hash
    }

    /// The seal of `run`, given its metric stream's hash and length, and its artifacts by id.
    pub(crate) fn compute(
        run: &Life<'_>,
        (metric_stream_hash, metric_events): (Digest, u64),
        artifacts: &[Artifact],
    ) -> Result<Self> {
        let artifact_index_hash = index_hash(artifacts)?;
        let mut chain = Chain::new(TRACE_CHAIN);
        for record in trace(run, metric_stream_hash, artifacts)? {
            chain.push(Digest::of(&record)?);
        }
        let run_record_hash = Digest::of(&RunRecord::of(run, chain.head())?)?;
        let parts = [run_record_hash, metric_stream_hash, artifact_index_hash];
        Ok(Self {
            tracking_store_hash: TRACKING_STORE.hash_digests(&parts),
            run_record_hash,
            metric_stream_hash,
            artifact_index_hash,
            trace_final_hash: chain.head(),
            metric_events,
            artifact_count: artifacts.len() as u64,
        })
    }
}

/// The header, the events and the closing record of a run that has ended.
pub(crate) fn trace(
    run: &Life<'_>,
    metric_stream_hash: Digest,
    artifacts: &[Artifact],
) -> Result<Vec<Value>> {
    let Life { name, start, end: Ended { status, metadata, .. }, .. } = run;
    let tombstones = artifacts.iter().filter_map(|artifact| {
        artifact
            .sealed_tombstone()
            .map(|tombstone| tombstone_id(name, artifact.id, &tombstone.reason))
    });
    let phases = [
        (Operator::RunCreate, "run_create", vec![run.manifest.hash()?]),
        (Operator::RunStart, "run_start", vec![Digest::of(&start.metadata)?]),
        (Operator::MetricLog, "metric_log", vec![metric_stream_hash]),
        (Operator::ArtifactPut, "artifact_put", artifacts.iter().map(|a| a.id.0).collect()),
        (
            Operator::ArtifactTombstone,
            "artifact_tombstone",
            tombstones.collect::<Result<_, Error>>()?,
        ),
        (Operator::RunEnd, "run_end", vec![Digest::of(metadata)?]),
    ];

    let header = [("tenant_id", name.tenant.as_str().into()), ("run_id", name.id.as_str().into())];
    let mut records = vec![Value::from(header)];
    for (operator, event_type, keys) in phases {
        let status = if operator == Operator::RunEnd { status.as_str() } else { "ok" };
        let amended = run.labels_hash.filter(|_| operator == Operator::RunStart);
        let events = keys.into_iter().map(|key| (event_type, key));
        let events = events.chain(amended.map(|key| ("run_amend", key)));
        records.extend(events.enumerate().map(|(operator_seq, (event_type, key))| {
            Value::from([
                ("t", operator.time().into()),
                ("operator_seq", operator_seq.into()),
                ("rank", 0.into()),
                ("event_type", event_type.into()),
                ("key", key.into()),
                ("status", status.into()),
            ])
        }));
    }
    records.push([("artifact_index_hash", Value::of(&index_hash(artifacts)?)?)].into());
    Ok(records)
}
