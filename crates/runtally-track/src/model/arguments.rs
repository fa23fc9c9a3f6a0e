//! What callers give to create, start and end a run.

use runtally_canon::{Digest, Map, Tag};
use runtally_store::{Tenant, Timestamp, UniqueId};
use serde::{Deserialize, Serialize};

use crate::model::row::RunRow;
use crate::model::status::{Ended, Started};
use crate::{Error, Manifest, Result, RunId, Segment, Status, Tracker};

const REPLAY_TOKEN: Tag = Tag::new("run_replay_v1");

/// A run to be created. Its id follows from its tenant and manifest unless one is given.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[must_use]
pub struct NewRun {
    manifest: Manifest,
    id: Option<RunId>,
    replay_token: Option<Digest>,
    at: Option<Timestamp>,
    finite_only: bool,
    new_attempt: bool,
}

impl NewRun {
    /// The run with this manifest. Creating it again returns the first.
    pub fn new(manifest: Manifest) -> Self {
        Self {
            manifest,
            id: None,
            replay_token: None,
            at: None,
            finite_only: false,
            new_attempt: false,
        }
    }

    /// A run that is always new, because a unique `attempt` is added to its manifest.
    pub fn attempt(manifest: Manifest) -> Self {
        Self { new_attempt: true, ..Self::new(manifest) }
    }

    /// Uses this id.
    pub fn with_id(self, id: RunId) -> Self {
        Self { id: Some(id), ..self }
    }

    /// Uses this replay token.
    pub fn with_replay_token(self, token: Digest) -> Self {
        Self { replay_token: Some(token), ..self }
    }

    /// Records this time instead of the clock's.
    pub fn at(self, time: Timestamp) -> Self {
        Self { at: Some(time), ..self }
    }

    /// Makes the run refuse NaN and infinities.
    pub fn finite_only(self) -> Self {
        Self { finite_only: true, ..self }
    }

    /// The same without its secrets and with its attempt drawn, so that creating it is safe to repeat.
    pub(crate) fn drawn(self, tracker: &Tracker) -> Self {
        let manifest = self.manifest.without_secrets(&tracker.redactor);
        let manifest = if self.new_attempt { tracker.attempt(manifest) } else { manifest };
        Self { manifest, new_attempt: false, ..self }
    }

    pub(crate) fn into_row(mut self, tracker: &Tracker, slot: UniqueId) -> Result<RunRow> {
        self = self.drawn(tracker);
        let manifest = self.manifest;
        let own_token = REPLAY_TOKEN.hash_digests(&[manifest.hash()?]);
        let replay_token = self.replay_token.unwrap_or(own_token);
        let first = Segment {
            sealed_in: None,
            run_id: self.id.map_or_else(|| derived_id(&tracker.tenant, replay_token), Ok)?,
            slot,
            manifest,
            replay_token,
            created_at: self.at.unwrap_or_else(|| tracker.db.now()),
            start: None,
            end: None,
            labels_hash: None,
            seal: None,
        };
        Ok(RunRow::new(first, self.finite_only, tracker.author()))
    }
}

impl From<Manifest> for NewRun {
    fn from(manifest: Manifest) -> Self {
        Self::new(manifest)
    }
}

impl Tracker {
    /// `manifest` with a unique `attempt`, as [`NewRun::attempt`] would add it, for a caller that
    /// needs the run's [id](Self::id_for) before the run exists.
    pub fn attempt(&self, manifest: Manifest) -> Manifest {
        manifest.with("attempt", self.db.unique_id().to_string())
    }

    /// The id that a run which is [stored](Manifest::without_secrets) with this manifest gets unless the caller chooses.
    pub fn id_for(&self, manifest: &Manifest) -> Result<RunId> {
        derived_id(&self.tenant, REPLAY_TOKEN.hash_digests(&[manifest.hash()?]))
    }
}

fn derived_id(tenant: &Tenant, replay_token: Digest) -> Result<RunId> {
    Ok(RunId(Digest::of(&(tenant.as_str(), replay_token))?.prefix(16)))
}

/// How a run starts.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[must_use]
pub struct Start {
    metadata: Map,
    at: Option<Timestamp>,
}

impl Start {
    /// Now, with no metadata.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the metadata, which the seal covers.
    pub fn with_metadata(self, metadata: Map) -> Self {
        Self { metadata, ..self }
    }

    /// Records this time instead of the clock's.
    pub fn at(self, time: Timestamp) -> Self {
        Self { at: Some(time), ..self }
    }

    pub(crate) fn without_secrets(mut self, tracker: &Tracker) -> Self {
        tracker.redactor.hide_in_map(&mut self.metadata);
        self
    }

    pub(crate) fn resolve(self, now: Timestamp) -> Started {
        Started { metadata: self.metadata, at: self.at.unwrap_or(now) }
    }
}

/// How a run ends.
#[derive(Debug, Clone)]
#[must_use]
pub struct End {
    status: Status,
    metadata: Map,
    at: Option<Timestamp>,
    checkpoint_hash: Digest,
    execution_certificate_hash: Digest,
}

impl End {
    /// In success.
    pub fn success() -> Self {
        Self {
            status: Status::Success,
            metadata: Map::new(),
            at: None,
            checkpoint_hash: Digest::ZERO,
            execution_certificate_hash: Digest::ZERO,
        }
    }

    /// In failure.
    pub fn failed() -> Self {
        Self { status: Status::Failed, ..Self::success() }
    }

    /// Sets the metadata, which the seal covers.
    pub fn with_metadata(self, metadata: Map) -> Self {
        Self { metadata, ..self }
    }

    /// Records this time instead of the clock's.
    pub fn at(self, time: Timestamp) -> Self {
        Self { at: Some(time), ..self }
    }

    /// Names the checkpoint that the run produced.
    pub fn with_checkpoint(self, checkpoint_hash: Digest) -> Self {
        Self { checkpoint_hash, ..self }
    }

    /// Names the run's execution certificate.
    pub fn with_certificate(self, execution_certificate_hash: Digest) -> Self {
        Self { execution_certificate_hash, ..self }
    }

    pub(crate) fn resolve(self, tracker: &Tracker) -> Ended {
        let Self { status, mut metadata, at, checkpoint_hash, execution_certificate_hash } = self;
        tracker.redactor.hide_in_map(&mut metadata);
        Ended {
            status,
            metadata,
            at: at.unwrap_or_else(|| tracker.now()),
            checkpoint_hash,
            execution_certificate_hash,
        }
    }
}

impl TryFrom<Ended> for End {
    type Error = Error;

    fn try_from(ended: Ended) -> Result<Self> {
        let Ended { status, metadata, at, checkpoint_hash, execution_certificate_hash } = ended;
        if !matches!(status, Status::Success | Status::Failed) {
            return Err(Error::invalid(format!("a run cannot end as {status}")));
        }
        Ok(Self { status, metadata, at: Some(at), checkpoint_hash, execution_certificate_hash })
    }
}
