//! The Merkle tree over a run's artifacts.

use runtally_canon::{Digest, MerkleTree, Tag};
use serde::{Deserialize, Serialize};

use crate::{Artifact, ArtifactId, Error, Result};

const LEAF: Tag = Tag::new("artifact_index_leaf_v1");
pub(crate) const NODE: Tag = Tag::new("artifact_index_node_v1");
const EMPTY: Tag = Tag::new("artifact_index_root_v1");

/// An artifact's id, the hash of its metadata, and its status.
#[derive(Serialize)]
pub(crate) struct Leaf(pub(crate) ArtifactId, pub(crate) Digest, pub(crate) LeafStatus);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum LeafStatus {
    Active,
    Tombstoned,
}

impl Leaf {
    pub(crate) fn of(artifact: &Artifact) -> Result<Self> {
        let status =
            artifact.sealed_tombstone().map_or(LeafStatus::Active, |_| LeafStatus::Tombstoned);
        Ok(Self(artifact.id, Digest::of(&artifact.metadata)?, status))
    }

    pub(crate) fn hash(&self) -> Result<Digest> {
        Ok(LEAF.hash(self)?)
    }
}

/// The contract's `artifact_index_hash`.
pub(crate) fn index_hash(artifacts: &[Artifact]) -> Result<Digest> {
    Ok(tree(artifacts)?.root().unwrap_or_else(|| EMPTY.hash_digests(&[])))
}

pub(crate) fn tree(artifacts: &[Artifact]) -> Result<MerkleTree> {
    // An odd level repeats its last node, so a repeated artifact would leave the root as it is.
    if !artifacts.is_sorted_by(|a, b| a.id < b.id) {
        return Err(Error::corrupt("the artifact ids are not strictly ascending"));
    }
    let leaves = artifacts.iter().map(|artifact| Leaf::of(artifact)?.hash());
    Ok(MerkleTree::new(NODE, leaves.collect::<Result<Vec<_>>>()?))
}
