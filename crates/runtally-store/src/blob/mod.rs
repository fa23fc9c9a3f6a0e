//! Files too large for a row, kept in an object store and found by their digest.

mod blocks;
mod cloud;
mod collect;
mod location;
mod objects;
mod pieces;
mod space;

pub use collect::UnfinishedUpload;
pub use location::Blobs;
pub(crate) use space::Loose;
pub use space::{BlobInfo, BlobSpace, Upload};
