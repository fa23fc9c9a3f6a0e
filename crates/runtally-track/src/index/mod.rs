//! Runs in the order of their parameters, tags, attributes and metrics.
//!
//! An entry is a key and nothing else: what is indexed, its value, and a run's id. A run's entries
//! follow from its row alone, and change in the same commit. The index only proposes runs; whoever
//! reads it judges each by its row.

mod entries;
mod key;
mod projects;
pub(crate) mod reader;
mod repair;
mod scan;
mod upgrade;

pub use key::{Facet, SortKey};
pub(crate) use key::{Having, Section};
pub use projects::Project;
pub use repair::Reindexed;
pub use scan::{IndexScan, RunIndex};
pub(crate) use upgrade::Upgrade;
