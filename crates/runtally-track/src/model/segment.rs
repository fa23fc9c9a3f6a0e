//! One run of the contract. A run that people see is one of these, or a chain of them.

use runtally_canon::{Digest, Map, Value};
use runtally_store::{Timestamp, UniqueId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::evidence::seal::Life;
use crate::model::id::RunName;
use crate::model::status::{Ended, Started};
use crate::run::slot_state::Phase;
use crate::{Error, ErrorKind, Manifest, Result, RunId, Seal, Status};

const CONTINUES: &str = "continues";
const FORKS: &str = "forks";

/// A stretch of a run, from a start or a resume to a seal. It is sealed by itself, under its own id.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub(crate) run_id: RunId,
    pub(crate) slot: UniqueId,
    pub(crate) manifest: Manifest,
    pub(crate) replay_token: Digest,
    pub(crate) created_at: Timestamp,
    pub(crate) start: Option<Started>,
    /// Set before the seal is computed, so that an end which is cut short can be completed.
    pub(crate) end: Option<Ended>,
    /// What the run's labels came to at the end, unless that is what the manifest says.
    pub(crate) labels_hash: Option<Digest>,
    pub(crate) seal: Option<Seal>,
    /// The tenant that its hashes name, if that is not the one that has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sealed_in: Option<String>,
}

impl Segment {
    /// Its id. The first segment's is the run's.
    pub fn id(&self) -> &RunId {
        &self.run_id
    }

    /// Its manifest. After the first segment that only names the one before.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// When it was created.
    pub fn created_at(&self) -> Timestamp {
        self.created_at
    }

    /// The metadata that it started with.
    pub fn start_metadata(&self) -> Option<&Map> {
        self.start.as_ref().map(|start| &start.metadata)
    }

    /// For a segment after the first, the step beyond which it hides the points before it.
    pub fn hides_beyond(&self) -> Option<u64> {
        Continuation::of(&self.manifest)?.from_step
    }

    /// Whether it [replaces](crate::Resume::replacing) all that the run had before it.
    pub fn replaces(&self) -> bool {
        Continuation::of(&self.manifest).is_some_and(|it| it.replaces)
    }

    /// When it ended.
    pub fn ended_at(&self) -> Option<Timestamp> {
        self.ended().map(|end| end.at)
    }

    /// Its status, which stays `Active` until the seal is stored.
    pub fn status(&self) -> Status {
        match self.ended() {
            Some(end) => end.status,
            None if self.start.is_some() => Status::Active,
            None => Status::Created,
        }
    }

    /// Its seal.
    pub fn seal(&self) -> Option<&Seal> {
        self.seal.as_ref()
    }

    pub(crate) fn ended(&self) -> Option<&Ended> {
        self.seal.and(self.end.as_ref())
    }

    pub(crate) fn seal_hash(&self) -> Option<Digest> {
        self.seal.map(|seal| seal.tracking_store_hash)
    }

    pub(crate) fn certificate_hash(&self) -> Option<Digest> {
        self.ended().map(|end| end.execution_certificate_hash).filter(|hash| *hash != Digest::ZERO)
    }

    pub(crate) fn phase(&self) -> Phase {
        match (&self.start, &self.end, &self.seal) {
            (_, _, Some(_)) => Phase::Sealed,
            (_, Some(_), _) => Phase::Sealing,
            (Some(_), ..) => Phase::Active,
            (None, ..) => Phase::Created,
        }
    }

    pub(crate) fn lifetime(&self) -> Result<(&Started, &Ended)> {
        self.start.as_ref().zip(self.end.as_ref()).ok_or_else(|| {
            Error::new(ErrorKind::InvalidTransition, format!("run {} has not ended", self.run_id))
        })
    }

    /// What its seal commits to, besides its metrics and artifacts.
    pub(crate) fn life<'a>(&'a self, name: &'a RunName) -> Result<Life<'a>> {
        let ((start, end), manifest) = (self.lifetime()?, &self.manifest);
        let Self { replay_token, created_at, labels_hash, .. } = *self;
        Ok(Life { name, manifest, replay_token, created_at, start, end, labels_hash })
    }

    pub(crate) fn is_continued_by(&self, next: &Self) -> bool {
        self.successor_manifest(next.hides_beyond(), next.replaces()).as_ref()
            == Some(&next.manifest)
    }

    /// The manifest of the segment after this one, which has to be sealed.
    pub(crate) fn successor_manifest(
        &self,
        from_step: Option<u64>,
        replaces: bool,
    ) -> Option<Manifest> {
        let run_id = self.run_id.as_str().into();
        let seal = Value::Bytes(self.seal_hash()?.as_array().to_vec());
        let from_step = from_step.map(|step| ("from_step", step.into()));
        let link = [("run_id", run_id), ("seal", seal)].into_iter().chain(from_step);
        let link = link.chain(replaces.then(|| ("replaces", true.into())));
        let link = link.map(|(key, value): (&str, Value)| (key.to_owned(), value));
        Some(Manifest::default().with(CONTINUES, Value::Map(link.collect())))
    }
}

/// What the manifest of a later segment says of the one before.
#[derive(Deserialize)]
pub(crate) struct Continuation {
    pub(crate) seal: Digest,
    pub(crate) from_step: Option<u64>,
    #[serde(default)]
    pub(crate) replaces: bool,
}

impl Continuation {
    pub(crate) fn of(manifest: &Manifest) -> Option<Self> {
        link(manifest, CONTINUES)
    }
}

fn link<T: DeserializeOwned>(manifest: &Manifest, key: &str) -> Option<T> {
    let stated = manifest.as_map().get(key)?;
    // A manifest is any map, but one from JSON cannot have bytes.
    matches!(stated.get("seal")?, Value::Bytes(_)).then(|| stated.to().ok())?
}

/// Where a fork branches off, as its manifest says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Origin {
    /// The run that it shows the history of.
    pub run_id: RunId,
    /// The seal that that run had.
    pub seal: Digest,
    /// The last step that it shows.
    pub step: u64,
}

impl Origin {
    pub(crate) fn of(manifest: &Manifest) -> Option<Self> {
        link(manifest, FORKS)
    }

    pub(crate) fn record_in(&self, manifest: Manifest) -> Result<Manifest> {
        Ok(manifest.with(FORKS, Value::of(self)?))
    }
}

impl crate::RunInfo {
    /// The tenant that its seal is bound to, if it has come from another one in a bundle.
    pub fn sealed_in(&self) -> Option<&str> {
        self.0.first.sealed_in.as_deref()
    }
}
