//! A run's stored row, and the views of it that callers get.

use runtally_canon::{Digest, Map};
use runtally_store::{Timestamp, UniqueId};
use serde::{Deserialize, Serialize};

use crate::id::RunName;
use crate::latch::{Latch, Owner, Phase};
use crate::seal::History;
use crate::status::{Ended, Started};
use crate::{Error, ErrorKind, Manifest, Result, RunId, Seal, Status};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct RunRow {
    pub(crate) run_id: RunId,
    pub(crate) slot: UniqueId,
    pub(crate) manifest: Manifest,
    pub(crate) replay_token: Digest,
    pub(crate) created_at: Timestamp,
    pub(crate) finite_only: bool,
    pub(crate) start: Option<Started>,
    /// Set before the seal is computed, so that an end which is cut short can be completed.
    pub(crate) end: Option<Ended>,
    pub(crate) seal: Option<Seal>,
}

impl RunRow {
    pub(crate) fn latch(&self) -> Latch {
        let phase = match (&self.start, &self.end, &self.seal) {
            (_, _, Some(_)) => Phase::Sealed,
            (_, Some(_), _) => Phase::Sealing,
            (Some(_), ..) => Phase::Active,
            (None, ..) => Phase::Created,
        };
        Latch { phase, owner: Owner::Run(self.run_id.clone()) }
    }

    pub(crate) fn lifetime(&self) -> Result<(&Started, &Ended)> {
        self.start.as_ref().zip(self.end.as_ref()).ok_or_else(|| {
            Error::new(ErrorKind::InvalidTransition, format!("run {} has not ended", self.run_id))
        })
    }

    /// What the seal of a run that has ended commits to, besides its metrics and artifacts.
    pub(crate) fn history<'a>(&'a self, name: &'a RunName) -> Result<History<'a>> {
        let (start, end) = self.lifetime()?;
        let Self { manifest, replay_token, created_at, .. } = self;
        Ok(History {
            name,
            manifest,
            replay_token: *replay_token,
            created_at: *created_at,
            start,
            end,
        })
    }
}

/// What a run was when it was read.
#[derive(Debug, Clone, PartialEq)]
pub struct RunInfo(pub(crate) Box<RunRow>);

impl RunInfo {
    /// Its id.
    pub fn id(&self) -> &RunId {
        &self.0.run_id
    }

    /// Its name, or its id if it has none.
    pub fn label(&self) -> &str {
        self.0.manifest.name().unwrap_or(self.0.run_id.as_str())
    }

    /// Its manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.0.manifest
    }

    /// Its replay token.
    pub fn replay_token(&self) -> Digest {
        self.0.replay_token
    }

    /// Its status, which stays `Active` until the seal is stored.
    pub fn status(&self) -> Status {
        match self.ended() {
            Some(end) => end.status,
            None if self.0.start.is_some() => Status::Active,
            None => Status::Created,
        }
    }

    /// The status of an end that has begun but not finished. See [`Run::seal`](crate::Run::seal).
    pub fn pending_status(&self) -> Option<Status> {
        self.0.end.as_ref().filter(|_| self.0.seal.is_none()).map(|end| end.status)
    }

    /// When it was created.
    pub fn created_at(&self) -> Timestamp {
        self.0.created_at
    }

    /// When it started.
    pub fn started_at(&self) -> Option<Timestamp> {
        self.0.start.as_ref().map(|start| start.at)
    }

    /// When it ended.
    pub fn ended_at(&self) -> Option<Timestamp> {
        self.ended().map(|end| end.at)
    }

    /// The metadata that it started with.
    pub fn start_metadata(&self) -> Option<&Map> {
        self.0.start.as_ref().map(|start| &start.metadata)
    }

    /// The metadata that it ended with, or is ending with.
    pub fn end_metadata(&self) -> Option<&Map> {
        self.0.end.as_ref().map(|end| &end.metadata)
    }

    /// The checkpoint that its end named.
    pub fn checkpoint_hash(&self) -> Option<Digest> {
        self.ended().map(|end| end.checkpoint_hash).filter(|hash| *hash != Digest::ZERO)
    }

    /// The execution certificate that its end named.
    pub fn certificate_hash(&self) -> Option<Digest> {
        self.ended().map(|end| end.execution_certificate_hash).filter(|hash| *hash != Digest::ZERO)
    }

    /// Its seal.
    pub fn seal(&self) -> Option<&Seal> {
        self.0.seal.as_ref()
    }

    fn ended(&self) -> Option<&Ended> {
        self.0.seal.and(self.0.end.as_ref())
    }
}

/// The contract's tracking report: a run with its counts, which an open run has too.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The run.
    pub run: RunInfo,
    /// The number of distinct metric records.
    pub metric_events: u64,
    /// The number of artifacts, tombstoned ones included.
    pub artifact_count: u64,
}
