//! Putting, finding, proving and retiring a run's files.

use runtally_canon::Digest;
use runtally_store::{Timestamp, Txn};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::artifact::tombstone_id;
use crate::latch::Phase;
use crate::{
    Artifact, ArtifactFilter, ArtifactId, ArtifactProof, ArtifactRecord, Error, ErrorKind,
};
use crate::{NewArtifact, Operator, Result, Run, Tombstone};

impl Run {
    /// Streams `content` into the store. Putting the same artifact again returns its first record.
    pub async fn put_artifact(
        &self,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        self.slot().put_artifact(new, content).await.map_err(self.failed(Operator::ArtifactPut))
    }

    /// Streams an artifact's content into `out`, also after a tombstone.
    ///
    /// The digest is known only at the end, so do not use what was written unless this succeeds.
    pub async fn get_artifact(
        &self,
        id: ArtifactId,
        out: impl AsyncWrite + Unpin,
    ) -> Result<Artifact> {
        let get = async {
            let stored = self.slot().db().get(&self.slot().artifact_key(id)).await?;
            let artifact: Artifact = stored.ok_or_else(|| self.no_artifact(id))?;
            self.slot().read_content(&artifact, out).await?;
            Ok(Artifact { collected_at: None, ..artifact })
        };
        get.await.map_err(self.failed(Operator::ArtifactGet))
    }

    /// The artifacts that `filter` admits, in the order of their ids.
    pub async fn artifacts(&self, filter: &ArtifactFilter) -> Result<Vec<Artifact>> {
        let list = async {
            let mut all = self.slot().artifacts().await?;
            all.retain(|artifact| filter.admits(artifact));
            self.tracker().mark_collected(&mut all).await.map(|()| all)
        };
        list.await.map_err(self.failed(Operator::ArtifactList))
    }

    /// The one artifact with this id, name or id prefix. A name prefers those without a tombstone.
    pub async fn find_artifact(&self, text: &str) -> Result<Artifact> {
        let all = self.artifacts(&ArtifactFilter::all()).await?;
        let ways: [fn(&Artifact, &str) -> bool; 4] = [
            |artifact, text| artifact.id.to_string() == text,
            |artifact, text| artifact.name() == Some(text) && artifact.tombstone.is_none(),
            |artifact, text| artifact.name() == Some(text),
            |artifact, text| !text.is_empty() && artifact.id.to_string().starts_with(text),
        ];
        for fits in ways {
            match all.iter().filter(|artifact| fits(artifact, text)).collect::<Vec<_>>()[..] {
                [] => {}
                [only] => return Ok(only.clone()),
                ref several => {
                    let ids = several.iter().map(|artifact| artifact.id.0.prefix(12));
                    return Err(Error::ambiguous(text, "artifacts", ids));
                }
            }
        }
        Err(self.no_artifact(format!("{text:?}")))
    }

    /// The contract's record of one of this run's artifacts.
    pub fn artifact_record(&self, artifact: &Artifact) -> ArtifactRecord {
        ArtifactRecord::new(self.name(), artifact)
    }

    /// The proof that this run's seal covers an artifact.
    pub async fn prove(&self, id: ArtifactId) -> Result<ArtifactProof> {
        let ((_, seal), artifacts) = (self.sealed().await?, self.slot().artifacts().await?);
        ArtifactProof::of(id, &artifacts, &seal)?.ok_or_else(|| self.no_artifact(id))
    }

    /// Marks an artifact as deleted, and returns the tombstone's id.
    ///
    /// After the end the tombstone goes to the tenant's audit chain, and the seal stays as it was.
    pub async fn tombstone(&self, id: ArtifactId, reason: &str) -> Result<Digest> {
        self.tombstone_at(id, reason, self.slot().db().now()).await
    }

    /// Like [`tombstone`](Self::tombstone), but records this time instead of the clock's.
    pub async fn tombstone_at(
        &self,
        id: ArtifactId,
        reason: &str,
        at: Timestamp,
    ) -> Result<Digest> {
        let mark = async {
            if reason.trim().is_empty() {
                return Err(Error::new(ErrorKind::ReasonRequired, "a tombstone needs a reason"));
            }
            let mark = |txn: Txn| async move { self.mark(&txn, id, reason, at).await };
            self.slot().db().transact(&self.slot().latch_key(), mark).await?;
            tombstone_id(self.name(), id, reason)
        };
        mark.await.map_err(self.failed(Operator::ArtifactTombstone))
    }

    async fn mark(&self, txn: &Txn, id: ArtifactId, reason: &str, at: Timestamp) -> Result<()> {
        let key = self.slot().artifact_key(id);
        let mut artifact: Artifact = txn.get(&key).await?.ok_or_else(|| self.no_artifact(id))?;
        match &artifact.tombstone {
            None => {}
            Some(tombstone) if tombstone.reason == reason => return Ok(()),
            Some(Tombstone { reason, .. }) => {
                let message = format!("{} already has the tombstone {reason:?}", artifact.label());
                return Err(Error::new(ErrorKind::AlreadyTombstoned, message));
            }
        }
        artifact.tombstone = Some(Tombstone { reason: reason.into(), at, audit_seq: None });
        if self.slot().latch(txn).await?.phase != Phase::Active {
            return self.slot().audit_tombstone(txn, self.id(), artifact).await;
        }
        Ok(txn.put(&key, &artifact)?)
    }

    fn no_artifact(&self, what: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::ArtifactNotFound, format!("run {} has no artifact {what}", self.id()))
    }
}
