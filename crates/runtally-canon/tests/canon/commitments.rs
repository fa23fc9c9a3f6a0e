use proptest::prelude::*;
use runtally_canon::{Chain, Digest, MerkleTree, Tag};

const NODE: Tag = Tag::new("node_v1");

fn leaves(count: usize) -> Vec<Digest> {
    (0..count).map(|n| Digest::of(&n).unwrap()).collect()
}

#[test]
fn a_chain_follows_its_definition_at_every_padding_length() {
    let label: &'static str = "t".repeat(140).leak();
    for len in 0..label.len() {
        let tag = Tag::new(&label[..len]);
        let mut chain = Chain::new(tag);
        let mut expected = tag.hash(&[(); 0]).unwrap();
        for item in leaves(3) {
            chain.push(item);
            expected = tag.hash(&[expected, item]).unwrap();
        }
        assert_eq!(chain.head(), expected, "a tag of {len} bytes");
    }
}

#[test]
fn an_odd_level_repeats_its_last_node() {
    let [a, b, c] = leaves(3)[..] else { unreachable!() };
    let parent = |left, right| NODE.hash(&[left, right]).unwrap();

    assert_eq!(MerkleTree::new(NODE, []).root(), None);
    assert_eq!(MerkleTree::new(NODE, [a]).root(), Some(a));
    assert_eq!(MerkleTree::new(NODE, [a, b, c]).root(), Some(parent(parent(a, b), parent(c, c))));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_proof_holds_for_its_own_leaf_alone(count in 1..40_usize, at: prop::sample::Index) {
        let leaves = leaves(count + 1);
        let tree = MerkleTree::new(NODE, leaves[..count].iter().copied());
        let at = at.index(count);
        let proof = tree.prove(at).unwrap();

        for (index, &leaf) in leaves.iter().enumerate() {
            prop_assert_eq!(proof.root(NODE, leaf) == tree.root(), index == at);
        }
        prop_assert_eq!(tree.prove(count), None);
    }
}
