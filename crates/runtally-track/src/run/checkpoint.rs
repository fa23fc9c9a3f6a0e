//! Picking up a run where it stood.

use runtally_canon::{Digest, cbor};
use runtally_store::boxed;
use serde::{Deserialize, Serialize};

use crate::artifact::index::index_hash;
use crate::{ArtifactId, Error, ErrorKind, Result, Run, RunId, Series, Tracker};

const VERSION: u64 = 1;

/// How far an active run had got, all of it durably. Keep it beside the model's own checkpoint.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Checkpoint {
    version: u64,
    tenant_id: String,
    /// The run.
    pub run_id: RunId,
    replay_token: Digest,
    /// How far each series had got, by name.
    pub cursor: Vec<SeriesCursor>,
    /// The artifacts that it had, ascending.
    pub artifact_ids: Vec<ArtifactId>,
    /// Those of them that had a tombstone.
    pub tombstoned: Vec<ArtifactId>,
    /// The root of the index over them.
    pub artifact_index_hash: Digest,
}

/// How far one series had got.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SeriesCursor {
    /// The series.
    pub series: Series,
    /// Its number of distinct records.
    pub count: u64,
    /// Its greatest step.
    pub last_step: u64,
}

impl Checkpoint {
    /// Its canonical CBOR.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(cbor::encode(self)?)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }

        let invalid = |why| Error::invalid(format!("not a checkpoint: {why}"));
        match cbor::decode(bytes).map_err(invalid)? {
            Versioned { version: VERSION } => cbor::decode(bytes).map_err(invalid),
            Versioned { version } => Err(Error::newer_format("checkpoint", version)),
        }
    }

    /// The SHA-256 of its bytes.
    pub fn hash(&self) -> Result<Digest> {
        Ok(Digest::of(self)?)
    }

    /// The greatest step of any series.
    pub fn last_step(&self) -> Option<u64> {
        self.cursor.iter().map(|series| series.last_step).max()
    }

    /// The first thing of this checkpoint's that the run `now` lacks.
    fn lacking_in(&self, now: &Self) -> Option<String> {
        let is_behind = |then: &&SeriesCursor| {
            let found = now.cursor.iter().find(|now| now.series == then.series);
            found.is_none_or(|now| now.count < then.count || now.last_step < then.last_step)
        };
        let is_missing = |id: &&ArtifactId| now.artifact_ids.binary_search(id).is_err();
        let is_unmarked = |id: &&ArtifactId| now.tombstoned.binary_search(id).is_err();
        let tombstone =
            || Some(format!("the tombstone of {}", self.tombstoned.iter().find(is_unmarked)?));
        let other = (self.replay_token != now.replay_token).then(|| "the replay token".into());
        other
            .or_else(tombstone)
            .or_else(|| Some(format!("points of {}", self.cursor.iter().find(is_behind)?.series)))
            .or_else(|| {
                Some(format!("the artifact {}", self.artifact_ids.iter().find(is_missing)?))
            })
    }
}

impl Run {
    /// Flushes, and says how far the run has got.
    #[boxed]
    pub async fn checkpoint(&self) -> Result<Checkpoint> {
        self.flush().await?;
        let info = self.info().await?;
        info.0.slot_state(self.segment_in(&info.0)?).require_active()?;
        let cursor = self.summaries().await?.into_iter().map(|it| SeriesCursor {
            series: it.series,
            count: it.summary.count,
            last_step: it.summary.last_step,
        });
        let artifacts = self.tracker().all_artifacts(&info.0).await?;
        Ok(Checkpoint {
            version: VERSION,
            tenant_id: self.tracker().tenant().to_string(),
            run_id: self.id().clone(),
            replay_token: info.replay_token(),
            cursor: cursor.collect(),
            artifact_ids: artifacts.iter().map(|artifact| artifact.id).collect(),
            tombstoned: artifacts
                .iter()
                .filter(|it| it.tombstone.is_some())
                .map(|it| it.id)
                .collect(),
            artifact_index_hash: index_hash(&artifacts)?,
        })
    }
}

impl Tracker {
    /// The checkpoint's run, once it is seen to be active and to have got at least that far.
    ///
    /// What was stored after the checkpoint stays. Repeating it changes no seal, because records
    /// and artifacts are addressed by their content.
    #[boxed]
    pub async fn restore(&self, checkpoint: &Checkpoint) -> Result<Run> {
        self.require_tenant(&checkpoint.tenant_id, "checkpoint")?;
        let run = self.open(&checkpoint.run_id).await?;
        if let Some(what) = checkpoint.lacking_in(&run.checkpoint().await?) {
            let id = &checkpoint.run_id;
            let message = format!("run {id} in this store lacks {what} that the checkpoint has");
            return Err(Error::new(ErrorKind::CheckpointMismatch, message));
        }
        run.keep_alive();
        Ok(run)
    }
}
