//! Deciding what goes.

use std::collections::HashMap;
use std::sync::Arc;

use runtally_canon::Digest;
use runtally_store::{
    BlobInfo, BlobSpace, Range, Timestamp, UnfinishedUpload, UniqueId, boxed, record,
};
use serde::{Deserialize, Serialize};

use super::roots::Roots;
use crate::run::slot_state::{Owner, SlotState};
use crate::table::Table;
use crate::{Artifact, ArtifactId, Error, Result, Root, RunId, RunInfo, Tracker};

/// Keeps an entry of the chain small when thousands of runs shared one file.
const EXPIRIES_LISTED: usize = 100;

/// Something that collection takes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Garbage {
    /// What an import that never finished had staged.
    #[non_exhaustive]
    StagedRun {
        /// When the import began.
        since: Timestamp,
    },
    /// What a put that never finished had uploaded.
    #[non_exhaustive]
    Upload {
        /// When the put began.
        since: Timestamp,
    },
    /// Content whose artifacts, if it has any, have all expired.
    #[non_exhaustive]
    Blob {
        /// Its SHA-256.
        digest: Digest,
        /// Its size in bytes.
        size: u64,
        /// How many artifacts had it.
        references: u64,
        /// The first hundred of them, by run and id.
        expired: Vec<Expiry>,
    },
}

/// An artifact whose time is up.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Expiry {
    /// Its run.
    pub run_id: RunId,
    /// Its id.
    pub artifact_id: ArtifactId,
    /// Its name.
    pub name: Option<String>,
    /// Its class.
    pub artifact_class: String,
    /// When it expired.
    pub expired_at: Timestamp,
}

/// Names the artifact and its run.
impl std::fmt::Display for Expiry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{name} of run {}", self.run_id),
            None => write!(f, "{:.12} of run {}", self.artifact_id, self.run_id),
        }
    }
}

/// An artifact that has expired, but that a root holds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Kept {
    /// The artifact.
    pub artifact: Expiry,
    /// What holds it.
    pub root: Root,
}

/// What [`Tracker::collect`] would do now.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CollectionPlan {
    /// What would go, in order.
    pub garbage: Vec<Garbage>,
    /// What would go but for a root.
    pub kept: Vec<Kept>,
}

/// What crashes left behind, once the grace period is over; the oldest first.
pub(super) struct Leftovers {
    pub(super) staged: Vec<(Timestamp, UniqueId)>,
    pub(super) uploads: Vec<(BlobSpace, UnfinishedUpload)>,
}

/// The blobs, and everything that refers to them.
pub(super) struct Survey {
    pub(super) blobs: Vec<(Digest, BlobInfo)>,
    runs: HashMap<UniqueId, Arc<RunInfo>>,
    references: HashMap<Digest, Vec<(UniqueId, Artifact)>>,
}

impl Survey {
    /// The blob as garbage, unless something needs it. What only a root needs is added to `kept`.
    pub(super) fn judge(
        &self,
        (digest, info): &(Digest, BlobInfo),
        roots: &Roots,
        now: Timestamp,
        kept: &mut Vec<Kept>,
    ) -> Option<Garbage> {
        let references = self.references.get(digest).map_or(&[][..], Vec::as_slice);
        let mut expired = Vec::new();
        for (slot, artifact) in references {
            // A slot of no known run is an import under way, or a run newer than the survey.
            let Some(run) = self.runs.get(slot) else { continue };
            let expiry = roots.policy.expiry(artifact, run.ended_at());
            let Some(expired_at) = expiry.filter(|expiry| *expiry <= now) else { continue };
            let artifact = Expiry {
                run_id: run.id().clone(),
                artifact_id: artifact.id,
                name: artifact.name().map(String::from),
                artifact_class: artifact.class().into(),
                expired_at,
            };
            match roots.holding(run, now) {
                Some(root) => kept.push(Kept { artifact, root }),
                None => expired.push(artifact),
            }
        }
        (expired.len() == references.len()).then(|| {
            expired.sort_by(|a, b| (&a.run_id, a.artifact_id).cmp(&(&b.run_id, b.artifact_id)));
            expired.truncate(EXPIRIES_LISTED);
            let references = references.len() as u64;
            Garbage::Blob { digest: *digest, size: info.size, references, expired }
        })
    }
}

impl Tracker {
    /// What collection would take now, and why. Nothing is changed.
    #[boxed]
    pub async fn plan_collection(&self) -> Result<CollectionPlan> {
        let (roots, now) = (self.roots().await?, self.now());
        let Leftovers { staged, uploads } = self.leftovers(&roots, now).await?;
        let mut survey = self.survey().await?;
        for references in survey.references.values_mut() {
            references.retain(|(slot, _)| staged.iter().all(|(_, abandoned)| abandoned != slot));
        }
        let CollectionPlan { mut garbage, mut kept } = CollectionPlan::default();
        garbage.extend(staged.iter().map(|&(since, _)| Garbage::StagedRun { since }));
        garbage.extend(uploads.iter().map(|(_, upload)| Garbage::Upload { since: upload.since() }));
        let blobs = survey.blobs.iter();
        garbage.extend(blobs.filter_map(|blob| survey.judge(blob, &roots, now, &mut kept)));
        kept.sort_by_cached_key(|it| (it.artifact.run_id.clone(), it.artifact.artifact_id));
        Ok(CollectionPlan { garbage, kept })
    }

    pub(super) fn blob_spaces(&self) -> impl Iterator<Item = &BlobSpace> {
        std::iter::once(&self.blobs).chain(self.other_blobs.iter())
    }

    pub(super) async fn leftovers(&self, roots: &Roots, now: Timestamp) -> Result<Leftovers> {
        let is_overdue = |since: Timestamp| since.saturating_add(roots.policy.grace()) <= now;
        let mut staged = Vec::new();
        for (key, bytes) in
            self.db.scan(Range::prefix(self.table(Table::SlotState))).entries().await?
        {
            if let SlotState { owner: Owner::StagedAt(since), .. } = record::decode(&key, &bytes)?
                && is_overdue(since)
            {
                staged.push((since, key.parts()?.unique_id()?));
            }
        }
        staged.sort_by_key(|(since, _)| *since);
        let mut uploads = Vec::new();
        for space in self.blob_spaces() {
            let overdue = space.unfinished().await?.into_iter().filter(|it| is_overdue(it.since()));
            uploads.extend(overdue.map(|upload| (space.clone(), upload)));
        }
        uploads.sort_by_key(|(_, upload)| upload.since());
        Ok(Leftovers { staged, uploads })
    }

    /// The order of the reads is what makes this safe. A put changes its blob's row in the commit
    /// that stores its artifact, so one that the later reads miss fails the blob's release.
    pub(super) async fn survey(&self) -> Result<Survey> {
        let blobs = self.blobs.stored().await?;
        let listing = self.runs().await?;
        let (mut references, mut counts) = (HashMap::<_, Vec<_>>::new(), HashMap::new());
        let mut rows = self.db.scan(Range::prefix(self.table(Table::Artifact)));
        while let Some(page) = rows.next_page().await? {
            for (key, bytes) in page {
                let (slot, artifact): (_, Artifact) =
                    (key.parts()?.unique_id()?, record::decode(&key, &bytes)?);
                *counts.entry(slot).or_insert(0) += 1;
                references.entry(artifact.digest).or_default().push((slot, artifact));
            }
        }
        // A lost record would make its content look unused.
        let mut runs = HashMap::new();
        for run in listing.runs.into_iter().chain(listing.deleted).map(Arc::new) {
            for segment in run.segments() {
                let found = counts.get(&segment.slot).copied().unwrap_or(0);
                // Artifact records are also missing if the run is being purged. A purge deletes the
                // run's row first, so it is damage only if that row is still there.
                if segment.seal.is_some_and(|seal| seal.artifact_count != found)
                    && self
                        .try_info(run.id())
                        .await?
                        .is_some_and(|it| it.0.first.slot == run.0.first.slot)
                {
                    let message = format!("run {} has lost the record of an artifact", run.id());
                    return Err(Error::corrupt(message));
                }
                runs.insert(segment.slot, Arc::clone(&run));
            }
        }
        Ok(Survey { blobs, runs, references })
    }
}
