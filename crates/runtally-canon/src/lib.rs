//! Canonical encodings, and the hashes built on them.
//!
//! Equal values must give equal bytes before a hash of them means anything. This crate has three
//! such encodings ([`cbor`], [`json`] and [`term`]) and the commitments that Runtally makes with
//! them: [`Digest`]s, [`Chain`]s and [`MerkleTree`]s. It does no I/O.
//!
//! ```
//! use runtally_canon::{Digest, Map, cbor};
//!
//! let params = Map::from([("lr".into(), 0.5.into()), ("layers".into(), 3.into())]);
//! let bytes = cbor::encode(&params)?;
//!
//! assert_eq!(Digest::of(&params)?, Digest::of_bytes(&bytes));
//! assert_eq!(cbor::decode::<Map>(&bytes)?, params);
//! # Ok::<(), runtally_canon::Error>(())
//! ```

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
