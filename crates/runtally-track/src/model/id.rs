use std::fmt;
use std::str::FromStr;

use runtally_canon::Digest;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// A run's id within its tenant: any text that is not empty.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "String"))]
#[serde(try_from = "String")]
pub struct RunId(pub(crate) String);

impl RunId {
    /// The longest id, in bytes.
    pub const MAX_BYTES: usize = 256;
}

runtally_store::text_id!(RunId, check_run_id => Error);

fn check_run_id(text: &str) -> Result<()> {
    if (1..=RunId::MAX_BYTES).contains(&text.len()) {
        return Ok(());
    }
    Err(Error::invalid(format!("a run id has 1 to {} bytes, not {}", RunId::MAX_BYTES, text.len())))
}

/// What every record of a run is bound to.
#[derive(Debug, Clone)]
pub(crate) struct RunName {
    pub(crate) tenant: String,
    pub(crate) id: RunId,
}

/// An artifact's id. Unlike a [`Digest`], it is hex text inside hashed values too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(with = "String"))]
#[serde(into = "String", try_from = "String")]
pub struct ArtifactId(pub(crate) Digest);

impl From<ArtifactId> for String {
    fn from(id: ArtifactId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for ArtifactId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl FromStr for ArtifactId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.parse()?))
    }
}

impl fmt::Display for ArtifactId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
