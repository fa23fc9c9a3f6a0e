use std::fmt;
use std::str::FromStr;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest as _, Sha256};

use crate::{Error, ErrorKind, Result, Value, cbor};

/// A SHA-256 digest: a byte string in CBOR, and lowercase hex everywhere else.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest([u8; 32]);

impl Digest {
    /// Thirty-two zero bytes, which stand for "none" where a record must hold a digest.
    pub const ZERO: Self = Self([0; 32]);

    /// The digest of the canonical CBOR of `value`.
    pub fn of(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        cbor::encode(value).map(|bytes| Self::of_bytes(&bytes))
    }

    /// The digest of `bytes` as they are.
    pub fn of_bytes(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    /// Wraps a digest that was computed elsewhere.
    pub const fn from_array(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The 32 bytes.
    pub const fn as_array(&self) -> &[u8; 32] {
        &self.0
    }

    /// The first `digits` hex digits.
    pub fn prefix(&self, digits: usize) -> String {
        let mut text = self.to_string();
        text.truncate(digits);
        text
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Digest({self})")
    }
}

impl FromStr for Digest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).map_err(|_| {
            Error::new(ErrorKind::InvalidDigest, format!("{text:?} is not 64 hexadecimal digits"))
        })?;
        Ok(Self(bytes))
    }
}

/// As hex text, the form that term hashes take inside other terms.
impl From<Digest> for Value {
    fn from(digest: Digest) -> Self {
        Self::Text(digest.to_string())
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(DigestVisitor)
    }
}

struct DigestVisitor;

impl Visitor<'_> for DigestVisitor {
    type Value = Digest;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("32 bytes or 64 hexadecimal digits")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Digest, E> {
        bytes.try_into().map(Digest).map_err(|_| E::invalid_length(bytes.len(), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Digest, E> {
        text.parse().map_err(E::custom)
    }
}

/// Computes a [`Digest`] piece by piece. Clone it to share the work on a common prefix.
#[derive(Debug, Clone, Default)]
pub struct Hasher(Sha256);

impl Hasher {
    /// A hasher that has seen nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Appends `bytes`.
    #[inline]
    pub fn update(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.update(bytes);
        self
    }

    /// The digest of everything appended.
    #[inline]
    pub fn finish(self) -> Digest {
        Digest(self.0.finalize().into())
    }
}

impl std::io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// A label that keeps hashes made for different purposes apart.
///
/// ```
/// use runtally_canon::{Digest, Tag};
///
/// const GREETING: Tag = Tag::new("greeting_v1");
/// assert_eq!(GREETING.hash("hello")?, Digest::of(&("greeting_v1", "hello"))?);
/// # Ok::<(), runtally_canon::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tag(&'static str);

impl Tag {
    /// The start of the encoding of a digest: a byte string of length 32.
    pub(crate) const DIGEST_HEAD: [u8; 2] = [0x58, 32];

    /// The tag with this label.
    pub const fn new(label: &'static str) -> Self {
        Self(label)
    }

    /// The digest of the array `[label, value]`.
    pub fn hash(self, value: &(impl Serialize + ?Sized)) -> Result<Digest> {
        Digest::of(&(self.0, value))
    }

    /// [`hash`](Self::hash) of an array of digests, which cannot fail.
    pub fn hash_digests(self, digests: &[Digest]) -> Digest {
        Digest::of_bytes(&self.preimage(digests))
    }

    pub(crate) fn preimage(self, digests: &[Digest]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(128);
        bytes.extend(cbor::Head::array(2).as_bytes());
        bytes.extend(cbor::Head::text(self.0.len()).as_bytes());
        bytes.extend(self.0.as_bytes());
        bytes.extend(cbor::Head::array(digests.len()).as_bytes());
        for digest in digests {
            bytes.extend(Self::DIGEST_HEAD);
            bytes.extend(digest.0);
        }
        bytes
    }
}
