use runtally_canon::{Digest, MembershipProof};
use serde::{Deserialize, Serialize};

use crate::artifact::index::{Leaf, LeafStatus, NODE, tree};
use crate::seal::TRACKING_STORE;
use crate::{Artifact, ArtifactId, Error, ErrorKind, Result, Seal};

/// Shows that a seal covers one artifact, and nothing of the run's other contents.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ArtifactProof {
    artifact_id: ArtifactId,
    artifact_digest: Digest,
    metadata_hash: Digest,
    status: LeafStatus,
    path: MembershipProof,
    run_record_hash: Digest,
    metric_stream_hash: Digest,
}

impl ArtifactProof {
    /// The proof for the artifact `id`, if that is one of the `artifacts` that `seal` covers.
    pub(crate) fn of(id: ArtifactId, artifacts: &[Artifact], seal: &Seal) -> Result<Option<Self>> {
        let tree = tree(artifacts)?;
        let place = artifacts.iter().position(|artifact| artifact.id == id);
        let found = place.and_then(|place| Some((&artifacts[place], tree.prove(place)?)));
        let Some((artifact, path)) = found else { return Ok(None) };
        let Leaf(artifact_id, metadata_hash, status) = Leaf::of(artifact)?;
        let proof = Self {
            artifact_id,
            artifact_digest: artifact.digest,
            metadata_hash,
            status,
            path,
            run_record_hash: seal.run_record_hash,
            metric_stream_hash: seal.metric_stream_hash,
        };
        match proof.check(seal.tracking_store_hash) {
            Ok(()) => Ok(Some(proof)),
            Err(_) => Err(Error::corrupt("the artifacts are not what was sealed")),
        }
    }

    /// The artifact's id.
    pub fn artifact_id(&self) -> ArtifactId {
        self.artifact_id
    }

    /// The SHA-256 of its content.
    pub fn digest(&self) -> Digest {
        self.artifact_digest
    }

    /// Whether it had a tombstone when the run was sealed.
    pub fn is_tombstoned(&self) -> bool {
        self.status == LeafStatus::Tombstoned
    }

    /// Fails unless the proof leads to `seal`, which has to come from somewhere that you trust.
    pub fn check(&self, seal: Digest) -> Result<()> {
        let leaf = Leaf(self.artifact_id, self.metadata_hash, self.status);
        let index = self.path.root(NODE, leaf.hash()?);
        let parts = index.map(|index| [self.run_record_hash, self.metric_stream_hash, index]);
        if self.artifact_id.follows_from(self.artifact_digest, self.metadata_hash)
            && parts.is_some_and(|parts| TRACKING_STORE.hash_digests(&parts) == seal)
        {
            return Ok(());
        }
        let message = format!("the proof does not lead to the seal {seal}");
        Err(Error::new(ErrorKind::EvidenceRejected, message))
    }
}
