//! Files too large for a row, kept in an object store and found by their digest.

mod objects;
mod space;

pub use objects::Blobs;
pub use space::{BlobInfo, BlobSpace, Upload};
