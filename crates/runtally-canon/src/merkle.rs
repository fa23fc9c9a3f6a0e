use serde::{Deserialize, Serialize};

use crate::{Digest, Tag};

/// A Merkle tree in which a level of odd length repeats its last node.
///
/// A parent is the tagged hash of `[left, right]`, and a lone leaf is its own root. Because of the
/// repeat, `[a, b, c]` and `[a, b, c, c]` have one root: whoever checks a whole list against a root
/// must also demand distinct leaves.
///
/// ```
/// use runtally_canon::{Digest, MerkleTree, Tag};
///
/// const NODE: Tag = Tag::new("node_v1");
/// let leaves = ["a", "b", "c"].map(|name| Digest::of_bytes(name.as_bytes()));
/// let tree = MerkleTree::new(NODE, leaves);
///
/// let proof = tree.prove(2).unwrap();
/// assert_eq!(proof.root(NODE, leaves[2]), tree.root());
/// ```
#[derive(Debug, Clone)]
pub struct MerkleTree {
    /// From the leaves up to the root.
    levels: Vec<Vec<Digest>>,
}

impl MerkleTree {
    /// The tree over `leaves`, whose parents are hashed under `node`.
    pub fn new(node: Tag, leaves: impl IntoIterator<Item = Digest>) -> Self {
        let parent = |pair: &[Digest]| node.hash_digests(&[pair[0], pair[pair.len() - 1]]);
        let above =
            |level: &Vec<_>| (level.len() > 1).then(|| level.chunks(2).map(parent).collect());
        Self { levels: std::iter::successors(Some(leaves.into_iter().collect()), above).collect() }
    }

    /// The root, unless there are no leaves.
    pub fn root(&self) -> Option<Digest> {
        self.levels.last()?.first().copied()
    }

    /// The proof for the leaf at `index`, if there is one.
    pub fn prove(&self, index: usize) -> Option<MembershipProof> {
        self.levels.first()?.get(index)?;
        let (_root, below) = self.levels.split_last()?;
        let siblings = below.iter().enumerate().map(|(height, level)| {
            let at = index >> height;
            *level.get(at ^ 1).unwrap_or(&level[at])
        });
        Some(MembershipProof { index: index as u64, siblings: siblings.collect() })
    }
}

/// Shows that a leaf is in a [`MerkleTree`], though not where or among how many.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MembershipProof {
    index: u64,
    siblings: Vec<Digest>,
}

impl MembershipProof {
    /// The root that `leaf` leads to, unless the proof is malformed. Compare it with a trusted one.
    pub fn root(&self, node: Tag, leaf: Digest) -> Option<Digest> {
        let mut index = self.index;
        let mut hash = leaf;
        for &sibling in &self.siblings {
            let pair = if index.is_multiple_of(2) { [hash, sibling] } else { [sibling, hash] };
            hash = node.hash_digests(&pair);
            index /= 2;
        }
        (index == 0).then_some(hash)
    }
}
