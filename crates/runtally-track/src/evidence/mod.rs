//! What makes a run checkable and keeps it so: seals, gates, proofs, bundles and retention.

pub(crate) mod audit;
#[cfg(feature = "bundle")]
pub(crate) mod bundle;
pub(crate) mod damage;
pub(crate) mod excerpt;
pub(crate) mod expect;
pub(crate) mod gate;
pub(crate) mod policy;
pub(crate) mod proof;
pub(crate) mod retention;
pub(crate) mod seal;
pub(crate) mod verify;
