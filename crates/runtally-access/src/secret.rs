//! What a caller shows to be let in. It is 256 random bits, so its SHA-256 is all that is stored.

use std::fmt;

use runtally_canon::Digest;
use runtally_store::ErrorKind;

use crate::Result;

const GATEWAY_KEY: &str = "rtg";

/// A token, a gateway key or a session's key. It is not stored, and no `Debug` shows it.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    /// The one that a caller has sent.
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// Its text.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Whether it has the form of a gateway key.
    pub fn is_a_gateway_key(&self) -> bool {
        self.0.split_once('_').is_some_and(|(prefix, _)| prefix == GATEWAY_KEY)
    }

    /// A new one that no store knows, for a server to keep for as long as it runs.
    pub fn generate() -> Result<Self> {
        Self::draw("rts")
    }

    /// Whether `other` is the same. The time that this takes says nothing about either.
    pub fn matches(&self, other: &Self) -> bool {
        self.digest() == other.digest()
    }

    /// A new gateway key.
    pub fn draw_gateway_key() -> Result<Self> {
        Self::draw(GATEWAY_KEY)
    }

    pub(crate) fn draw(prefix: &str) -> Result<Self> {
        let mut bits = [0; 32];
        getrandom::fill(&mut bits).map_err(|why| {
            runtally_store::Error::new(
                ErrorKind::Failed,
                format!("the system gave no randomness: {why}"),
            )
        })?;
        Ok(Self(format!("{prefix}_{}", Digest::from_array(bits))))
    }

    /// What is stored in its place.
    pub fn digest(&self) -> Digest {
        Digest::of_bytes(self.0.as_bytes())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(***)")
    }
}
