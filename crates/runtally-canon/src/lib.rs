#![doc = include_str!("../README.md")]

pub mod cbor;
mod chain;
mod checksum;
mod comparison;
mod digest;
mod error;
pub mod json;
mod merkle;
#[cfg(feature = "schema")]
mod schema;
mod template;
pub mod term;
mod value;

pub use chain::Chain;
pub use checksum::{Checksum, FileHasher, GitBlobId};
pub use comparison::{Comparison, Reduction};
pub use digest::{Digest, Hasher, Tag};
pub use error::{Error, ErrorKind, Result};
pub use merkle::{MembershipProof, MerkleTree};
pub use template::Template;
pub use value::{Map, Value, serialize_as_value};

/// How deeply arrays and maps may nest, in every encoding.
pub const MAX_DEPTH: usize = 128;
