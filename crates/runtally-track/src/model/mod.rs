//! What a run is: its id, manifest, labels and segments, and the row that holds them.

pub(crate) mod arguments;
pub(crate) mod id;
pub(crate) mod info;
pub(crate) mod labels;
pub(crate) mod manifest;
pub(crate) mod provenance;
pub(crate) mod rollup;
pub(crate) mod row;
pub(crate) mod segment;
pub(crate) mod status;
pub(crate) mod summary_rules;
