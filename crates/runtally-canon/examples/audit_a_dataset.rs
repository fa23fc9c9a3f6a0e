//! Commits to a dataset with one hash, and later proves that a row was in it without showing the others.
#![expect(clippy::print_stdout, reason = "this is a program for a terminal")]

use runtally_canon::{Digest, MerkleTree, Tag};
use serde::Serialize;

const ROW: Tag = Tag::new("dataset_row_v1");
const NODE: Tag = Tag::new("dataset_node_v1");

#[derive(Serialize)]
struct Row {
    text: &'static str,
    label: u8,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let rows = [("late again", 0), ("well packed", 1), ("wrong size", 0)]
        .map(|(text, label)| Row { text, label });
    let leaves = rows.iter().map(|row| ROW.hash(row)).collect::<Result<Vec<Digest>, _>>()?;
    let tree = MerkleTree::new(NODE, leaves);
    let published = tree.root().ok_or("the dataset is empty")?;
    println!("the dataset is {published}");

    let proof = tree.prove(1).ok_or("there is no such row")?;
    let relabelled = Row { label: 0, ..rows[1] };
    assert_eq!(proof.root(NODE, ROW.hash(&rows[1])?), Some(published));
    assert_ne!(proof.root(NODE, ROW.hash(&relabelled)?), Some(published));
    Ok(())
}
