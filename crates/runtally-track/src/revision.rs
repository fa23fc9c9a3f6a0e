//! Writing a file of a run again, as people do with a checkpoint.

use std::collections::{BTreeMap, HashSet};

use runtally_canon::Digest;
use tokio::io::AsyncRead;

use crate::{Artifact, ArtifactFilter, NewArtifact, Result, Run, RunInfo, Tracker};

const REVISION: &str = "revision";

impl Artifact {
    /// How often its name had been written before, by [`Tracker::add_revision`].
    pub fn revision(&self) -> u64 {
        self.metadata.get(REVISION).and_then(|number| number.to().ok()).unwrap_or(0)
    }

    pub(crate) fn latest<'a>(named: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        named.into_iter().max_by_key(|artifact| (artifact.created_at, artifact.revision()))
    }
}

impl Run {
    /// The run's files as a folder would have them: by name, the latest artifact without a tombstone.
    pub async fn files(&self) -> Result<BTreeMap<String, Artifact>> {
        let mut files = BTreeMap::<String, Artifact>::new();
        for artifact in self.artifacts(&ArtifactFilter::all().active_only()).await? {
            let Some(name) = artifact.name().map(String::from) else { continue };
            if Artifact::latest(files.get(&name).into_iter().chain([&artifact])) == Some(&artifact)
            {
                files.insert(name, artifact);
            }
        }
        Ok(files)
    }
}

impl Tracker {
    /// The digest of everything that `run` has had as an artifact, earlier revisions included.
    pub async fn digests(&self, run: &RunInfo) -> Result<HashSet<Digest>> {
        Ok(self.all_artifacts(&run.0).await?.into_iter().map(|artifact| artifact.digest).collect())
    }

    /// Like [`add_artifact`](Self::add_artifact), but `content` becomes the [file](Run::files) called
    /// `name` even if that had the same content once before. Earlier revisions stay.
    pub async fn add_revision(
        &self,
        run: &RunInfo,
        name: &str,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        let upload = self.upload_for(run, content).await?;
        let link = async {
            let run = self.info(run.id()).await?;
            let mut earlier = self.all_artifacts(&run.0).await?;
            earlier.retain(|artifact| artifact.name() == Some(name));
            self.mark_collected(&mut earlier).await?;
            let new = match Artifact::latest(&earlier) {
                None => NewArtifact::named(name),
                Some(same @ Artifact { tombstone: None, collected_at: None, .. })
                    if same.digest == upload.digest() =>
                {
                    return Ok(same.clone());
                }
                Some(latest) => {
                    let revision = earlier.iter().map(Artifact::revision).max().unwrap_or(0);
                    let new = NewArtifact::named(name).with(REVISION, revision.saturating_add(1));
                    // The clock of another host may have been ahead.
                    new.at(self.now().max(latest.created_at))
                }
            };
            self.link_late(&run, new, &upload).await
        };
        let linked = Box::pin(link).await;
        upload.discard_if_unlinked().await;
        linked
    }
}
