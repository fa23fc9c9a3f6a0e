//! A sealed run as one file, which can be checked without a store.

mod excerpts;
mod export;
mod frames;
mod import;
mod keys;
mod load;
mod packing;
mod statement;

use std::collections::BTreeMap;

use runtally_canon::Digest;
use runtally_store::{Tenant, Timestamp, UniqueId};
use serde::{Deserialize, Serialize};

pub use self::import::ImportedBundle;
pub use self::keys::{PrivateKey, PublicKey};
use crate::evidence::expect::Timeline;
use crate::model::row::RunRow;
use crate::model::status::{Ended, Started};
use crate::run::history::amendments_after_seal;
use crate::{Artifact, Error, ErrorKind, Event, Expected, Manifest, Origin, Result, RunId};
use crate::{Seal, Segment, Status};

/// Every frame of a series but its last has this many points.
const POINTS_A_FRAME: usize = 4096;

/// What a bundle holds. There is a value of this type only for one that was written or checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bundle {
    /// The tenant, which the seal is bound to.
    pub tenant: Tenant,
    /// The run.
    pub run_id: RunId,
    /// Its manifest.
    pub manifest: Manifest,
    /// How it ended.
    pub status: Status,
    /// Its seal.
    pub seal: Seal,
    /// The artifacts of all of its segments, by id. Those that were collected or have a tombstone
    /// come without content, and have `collected_at`.
    pub artifacts: Vec<Artifact>,
    /// The SHA-256 of all bytes before the signature. It also covers what a seal leaves out.
    pub content_hash: Digest,
    /// The DSSE envelope as JSON, if it is signed. By whom is known only from [`Trust::key`].
    pub envelope: Option<String>,
    /// Its name, as amended.
    pub name: Option<String>,
    /// The number of distinct metric records in all of its segments.
    pub metric_events: u64,
    /// The seals of the segments before the last.
    pub earlier_seals: Vec<Digest>,
    /// How many amendments came after its seal. Only a signature vouches for those.
    pub amendments_after_seal: u64,
    /// For a fork, what it holds of the runs that it branches off.
    pub inheritance: Option<Inheritance>,
}

/// What the bundle of a fork holds of other runs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Inheritance {
    /// Where the fork branches off.
    pub origin: Origin,
    /// The segments whose manifests it holds, with their points up to the fork's step and the one
    /// record after those.
    pub excerpts: Vec<RunId>,
    /// The runs that it holds whole, files included, as a bundle of version 2 does.
    pub whole_runs: Vec<RunId>,
}

/// What a bundle must show besides being whole. Anyone can make one that is merely whole.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Trust {
    expected: Option<Expected>,
    key: Option<PublicKey>,
}

impl Trust {
    /// No demand.
    pub fn new() -> Self {
        Self::default()
    }

    /// Demands that the run is what this seal covers.
    pub fn seal(self, expected: impl Into<Expected>) -> Self {
        Self { expected: Some(expected.into()), ..self }
    }

    /// Demands a signature by this key.
    pub fn key(self, key: PublicKey) -> Self {
        Self { key: Some(key), ..self }
    }

    fn admit(&self, bundle: &Bundle, own: &Member) -> Result<()> {
        let mut timeline = Timeline::of(&own.row);
        timeline.add_history(&own.events);
        for artifacts in &own.artifacts {
            timeline.add_artifacts(artifacts);
        }
        self.expected.map(|it| it.judge(&timeline)).transpose().map_err(rejected)?;
        statement::check(bundle, self.key.as_ref())
    }
}

/// The frame that begins a run in version 2.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Opening {
    author: Option<String>,
}

/// The frame that begins a segment: what is recorded of it, without what belongs to one store.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Header {
    tenant_id: String,
    run_id: RunId,
    manifest: Manifest,
    replay_token: Digest,
    created_at: Timestamp,
    finite_only: bool,
    start: Started,
    end: Ended,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    labels_hash: Option<Digest>,
    seal: Seal,
}

fn rejected(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::EvidenceRejected, format!("the bundle is refused: {why}"))
}

impl Header {
    fn of(tenant: &Tenant, row: &RunRow, segment: &Segment, seal: Seal) -> Result<Self> {
        let (start, end) = segment.lifetime()?;
        Ok(Self {
            tenant_id: segment.sealed_in.clone().unwrap_or_else(|| tenant.to_string()),
            run_id: segment.run_id.clone(),
            manifest: segment.manifest.clone(),
            replay_token: segment.replay_token,
            created_at: segment.created_at,
            finite_only: row.finite_only,
            start: start.clone(),
            end: end.clone(),
            labels_hash: segment.labels_hash,
            seal,
        })
    }

    fn into_segment(self, slot: UniqueId, host: &Tenant) -> Segment {
        let Self { run_id, manifest, replay_token, created_at, labels_hash, .. } = self;
        let sealed_in = Some(self.tenant_id).filter(|tenant| tenant != host.as_str());
        let (start, end, seal) = (Some(self.start), Some(self.end), Some(self.seal));
        Segment {
            run_id,
            slot,
            manifest,
            replay_token,
            created_at,
            start,
            end,
            labels_hash,
            seal,
            sealed_in,
        }
    }
}

/// One sealed run of a bundle.
struct Member {
    row: RunRow,
    events: Vec<Event>,
    /// For each segment, by id.
    artifacts: Vec<Vec<Artifact>>,
}

impl Member {
    fn describe(&self, tenant: &Tenant, content_hash: Digest) -> Result<Bundle> {
        let Self { row, events, artifacts } = self;
        let by_id: BTreeMap<_, _> = artifacts.iter().flatten().map(|it| (it.id, it)).collect();
        let earlier = row.segments().take(row.later.len());
        Ok(Bundle {
            tenant: Tenant::new(row.first.sealed_in.as_deref().unwrap_or(tenant.as_str()))
                .map_err(rejected)?,
            run_id: row.id().clone(),
            manifest: row.first.manifest.clone(),
            status: row.last().status(),
            seal: row.require_sealed()?,
            artifacts: by_id.into_values().cloned().collect(),
            content_hash,
            envelope: None,
            name: row.name().map(String::from),
            metric_events: row
                .segments()
                .filter_map(Segment::seal)
                .map(|it| it.metric_events)
                .sum(),
            earlier_seals: earlier.filter_map(Segment::seal_hash).collect(),
            amendments_after_seal: amendments_after_seal(row, events),
            inheritance: Origin::of(&row.first.manifest).map(|origin| Inheritance {
                origin,
                excerpts: row.inherited.iter().map(|extent| extent.segment.clone()).collect(),
                whole_runs: Vec::new(),
            }),
        })
    }
}
