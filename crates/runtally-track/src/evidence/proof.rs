use runtally_canon::{Digest, MembershipProof};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, BufReader};

use crate::artifact::ID_PREIMAGE_BYTES;
use crate::artifact::hashed::Hashed;
use crate::artifact::index::{Leaf, LeafStatus, NODE, tree};
use crate::evidence::seal::TRACKING_STORE;
use crate::{Artifact, ArtifactId, Error, ErrorKind, Result, Seal};

/// Shows that a seal covers one artifact, and nothing of the run's other contents.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ArtifactProof {
    /// A stored proof may lack it, and it follows from the id and the digest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kind: Option<LeafKind>,
    artifact_id: ArtifactId,
    artifact_digest: Digest,
    metadata_hash: Digest,
    status: LeafStatus,
    path: MembershipProof,
    run_record_hash: Digest,
    metric_stream_hash: Digest,
}

/// How the id in a proof's leaf follows from the content.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LeafKind {
    /// From its SHA-256 and the metadata. The proof alone vouches for that SHA-256.
    Bound,
    /// It is the SHA-256. Any bound id can be passed off as that of its own preimage, so the proof
    /// vouches for content only with [`ArtifactProof::check_content`].
    Raw,
}

impl LeafKind {
    fn of(id: ArtifactId, digest: Digest) -> Self {
        if id.0 == digest { Self::Raw } else { Self::Bound }
    }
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
            kind: Some(LeafKind::of(artifact_id, artifact.digest)),
            artifact_id,
            artifact_digest: artifact.digest,
            metadata_hash,
            status,
            path,
            run_record_hash: seal.run_record_hash,
            metric_stream_hash: seal.metric_stream_hash,
        };
        match proof.check_path(seal.tracking_store_hash) {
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

    /// What kind of leaf it proves.
    pub fn kind(&self) -> LeafKind {
        self.kind.unwrap_or(LeafKind::of(self.artifact_id, self.artifact_digest))
    }

    /// Fails unless the proof leads to `seal`, and `content` is the artifact that it is about.
    pub async fn check_content(&self, seal: Digest, content: impl AsyncRead + Unpin) -> Result<()> {
        self.check_path(seal)?;
        let (mut content, mut start) =
            (BufReader::with_capacity(1 << 18, Hashed::new(content)), Vec::new());
        let read = async {
            (&mut content).take(ID_PREIMAGE_BYTES + 1).read_to_end(&mut start).await?;
            tokio::io::copy_buf(&mut content, &mut tokio::io::sink()).await
        };
        let unreadable = |why| runtally_store::Error::new(runtally_store::ErrorKind::Io, why);
        read.await.map_err(unreadable)?;
        let why = if content.get_ref().digest() != self.artifact_digest {
            "the content has another SHA-256"
        } else if self.kind() == LeafKind::Raw && ArtifactId::is_preimage(&start) {
            "this content is the preimage of another artifact's id, and was never sealed itself"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::EvidenceRejected, why))
    }

    /// Whether it had a tombstone when the run was sealed.
    pub fn is_tombstoned(&self) -> bool {
        self.status == LeafStatus::Tombstoned
    }

    /// Fails unless `seal`, which has to come from somewhere that you trust, covers a file with this
    /// proof's [`digest`](Self::digest). A [raw](LeafKind::Raw) proof cannot show that by itself.
    pub fn check(&self, seal: Digest) -> Result<()> {
        self.check_path(seal)?;
        if self.kind() == LeafKind::Raw {
            let message = "a raw proof vouches for nothing without the file, since any proof can be \
                           edited into one";
            return Err(Error::new(ErrorKind::EvidenceRejected, message));
        }
        Ok(())
    }

    fn check_path(&self, seal: Digest) -> Result<()> {
        let leaf = Leaf(self.artifact_id, self.metadata_hash, self.status);
        let index = self.path.root(NODE, leaf.hash()?);
        let parts = index.map(|index| [self.run_record_hash, self.metric_stream_hash, index]);
        if self.artifact_id.follows_from(self.artifact_digest, self.metadata_hash)
            && self.kind() == LeafKind::of(self.artifact_id, self.artifact_digest)
            && parts.is_some_and(|parts| TRACKING_STORE.hash_digests(&parts) == seal)
        {
            return Ok(());
        }
        let message = format!("the proof does not lead to the seal {seal}");
        Err(Error::new(ErrorKind::EvidenceRejected, message))
    }
}
