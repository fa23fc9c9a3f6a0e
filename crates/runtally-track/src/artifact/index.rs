//! The Merkle tree over a run's artifacts.

use runtally_canon::{Digest, MerkleTree, Tag};

use crate::{Artifact, Error, Result};

const LEAF: Tag = Tag::new("artifact_index_leaf_v1");
const NODE: Tag = Tag::new("artifact_index_node_v1");
const EMPTY: Tag = Tag::new("artifact_index_root_v1");

/// The contract's `artifact_index_hash`.
pub(crate) fn index_hash(artifacts: &[Artifact]) -> Result<Digest> {
    Ok(tree(artifacts)?.root().unwrap_or_else(|| EMPTY.hash_digests(&[])))
}

fn tree(artifacts: &[Artifact]) -> Result<MerkleTree> {
    // An odd level repeats its last node, so a repeated artifact would leave the root as it is.
    if !artifacts.is_sorted_by(|a, b| a.id < b.id) {
        return Err(Error::corrupt("the artifact ids are not strictly ascending"));
    }
    Ok(MerkleTree::new(NODE, artifacts.iter().map(leaf).collect::<Result<Vec<_>>>()?))
}

fn leaf(artifact: &Artifact) -> Result<Digest> {
    let status = if artifact.sealed_tombstone().is_some() { "tombstoned" } else { "active" };
    Ok(LEAF.hash(&(artifact.id, Digest::of(&artifact.metadata)?, status))?)
}
