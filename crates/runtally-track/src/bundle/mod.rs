//! A sealed run as one file, which can be checked without a store.

mod export;
mod frames;
mod import;
mod keys;
mod statement;

use runtally_canon::Digest;
use runtally_store::{Tenant, Timestamp};
use serde::{Deserialize, Serialize};

pub use self::import::ImportedBundle;
pub use self::keys::{PrivateKey, PublicKey};
use crate::status::{Ended, Started};
use crate::{Artifact, Error, ErrorKind, Manifest, Result, RunId, Seal, Status};

/// Every frame of a series but its last has this many points.
const POINTS_A_FRAME: usize = 4096;

/// What a bundle holds. There is a value of this type only for one that was written or checked.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bundle {
    /// The tenant, which the seal is bound to.
    pub tenant: Tenant,
    /// The run.
    pub run_id: RunId,
    /// Its manifest.
    pub manifest: Manifest,
    /// How it ended.
    pub status: Status,
    /// Its seal.
    pub seal: Seal,
    /// Its artifacts, by id. Those that were collected come without their content.
    pub artifacts: Vec<Artifact>,
    /// The SHA-256 of all bytes before the signature. It also covers what a seal leaves out.
    pub content_hash: Digest,
    /// The DSSE envelope as JSON, if it is signed. By whom is known only from [`Trust::key`].
    pub envelope: Option<String>,
}

/// What a bundle must show besides being whole. Anyone can make one that is merely whole.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Trust {
    seal: Option<Digest>,
    key: Option<PublicKey>,
}

impl Trust {
    /// No demand.
    pub fn new() -> Self {
        Self::default()
    }

    /// Demands this `tracking_store_hash`.
    pub fn seal(self, seal: Digest) -> Self {
        Self { seal: Some(seal), ..self }
    }

    /// Demands a signature by this key.
    pub fn key(self, key: PublicKey) -> Self {
        Self { key: Some(key), ..self }
    }

    fn admit(&self, bundle: &Bundle) -> Result<()> {
        match self.seal {
            Some(expected) if expected != bundle.seal.tracking_store_hash => {
                Err(rejected(format!("its seal is {}, not the expected {expected}", bundle.seal)))
            }
            _ => statement::check(bundle, self.key.as_ref()),
        }
    }
}

/// The first frame: a run's row, without what belongs to one store.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Header {
    tenant_id: String,
    run_id: RunId,
    manifest: Manifest,
    replay_token: Digest,
    created_at: Timestamp,
    finite_only: bool,
    start: Started,
    end: Ended,
    seal: Seal,
}

fn rejected(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::EvidenceRejected, format!("the bundle is refused: {why}"))
}

impl Header {
    fn into_bundle(self, artifacts: Vec<Artifact>, content_hash: Digest) -> Result<Bundle> {
        let Self { tenant_id, run_id, manifest, end, seal, .. } = self;
        let (tenant, status) = (Tenant::new(&tenant_id)?, end.status);
        Ok(Bundle {
            tenant,
            run_id,
            manifest,
            status,
            seal,
            artifacts,
            content_hash,
            envelope: None,
        })
    }
}
