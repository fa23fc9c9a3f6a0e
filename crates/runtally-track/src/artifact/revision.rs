//! Writing a file of a run again, as people do with a checkpoint.

use std::collections::{BTreeMap, HashMap, HashSet};

use runtally_canon::{Digest, Map};
use runtally_store::{Timestamp, boxed};
use tokio::io::AsyncRead;

use crate::{Artifact, ArtifactFilter, NewArtifact, Result, Run, RunInfo, Tracker};

const REVISION: &str = "revision";
const FOLDER: &str = "folder";
const FOLDER_REVISION: &str = "folder_revision";

/// Numbers the files and folders that one writer stores, so that each replaces the last of its name.
#[derive(Debug, Clone, Default)]
pub struct Revisions {
    next_of_a_file: HashMap<String, u64>,
    next_of_a_folder: HashMap<String, u64>,
}

/// One storing of a folder. Its files take the place of all that the folder had before.
#[derive(Debug, Clone)]
pub struct FolderRevision {
    name: String,
    number: u64,
}

impl Revisions {
    /// Goes on from a run's `artifacts`, [superseded](ArtifactFilter::with_superseded) ones included.
    pub fn after(artifacts: &[Artifact]) -> Self {
        let mut all = Self::default();
        let note = |next: &mut HashMap<String, u64>, (name, number): (&str, u64)| {
            let next = next.entry(name.into()).or_default();
            *next = number.saturating_add(1).max(*next);
        };
        for artifact in artifacts {
            if let Some(name) = artifact.name() {
                note(&mut all.next_of_a_file, (name, artifact.revision()));
            }
            if let Some(folder) = artifact.folder() {
                note(&mut all.next_of_a_folder, folder);
            }
        }
        all
    }

    /// The next revision of the file `name`, which may be one of a `folder`.
    pub fn file(&mut self, name: &str, folder: Option<&FolderRevision>) -> NewArtifact {
        let new = NewArtifact::named(name).revised(take(&mut self.next_of_a_file, name, 0));
        match folder {
            Some(it) => new.with(FOLDER, it.name.as_str()).with(FOLDER_REVISION, it.number),
            None => new,
        }
    }

    /// Whether the folder `name` has been stored.
    pub fn has_folder(&self, name: &str) -> bool {
        self.next_of_a_folder.contains_key(name)
    }

    /// The next revision of the folder `name`. Its number is at least `now` in milliseconds, so that it
    /// also follows what other writers have stored meanwhile.
    pub fn folder(&mut self, name: &str, now: Timestamp) -> FolderRevision {
        let least = now.as_millis().try_into().unwrap_or(0);
        FolderRevision { name: name.into(), number: take(&mut self.next_of_a_folder, name, least) }
    }
}

impl NewArtifact {
    /// Says [how often](Artifact::revision) its name has been written before.
    pub fn revised(self, revision: u64) -> Self {
        if revision == 0 { self } else { self.with(REVISION, revision) }
    }
}

impl FolderRevision {
    /// For a folder that has no files any more. This artifact has no name and no content.
    pub fn emptied(&self) -> NewArtifact {
        NewArtifact::bound(Map::new())
            .with(FOLDER, self.name.as_str())
            .with(FOLDER_REVISION, self.number)
    }
}

fn take(next: &mut HashMap<String, u64>, name: &str, least: u64) -> u64 {
    let next = next.entry(name.into()).or_default();
    let number = least.max(*next);
    *next = number.saturating_add(1);
    number
}

/// Leaves of each folder only the files of its last revision.
pub(crate) fn drop_replaced_folders(artifacts: &mut Vec<Artifact>) {
    let mut last = HashMap::<String, u64>::new();
    for (name, number) in artifacts.iter().filter_map(Artifact::folder) {
        last.entry(name.into()).and_modify(|it| *it = number.max(*it)).or_insert(number);
    }
    artifacts.retain(|it| {
        it.folder().is_none_or(|(name, number)| last[name] == number && it.name().is_some())
    });
}

impl Artifact {
    /// How often its name had been written before, by [`Tracker::add_revision`] or with [`Revisions`].
    pub fn revision(&self) -> u64 {
        self.metadata.get(REVISION).and_then(|number| number.to().ok()).unwrap_or(0)
    }

    fn folder(&self) -> Option<(&str, u64)> {
        Some((self.metadata.get(FOLDER)?.as_str()?, self.metadata.get(FOLDER_REVISION)?.to().ok()?))
    }

    pub(crate) fn latest<'a>(named: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        named.into_iter().max_by_key(|artifact| (artifact.created_at, artifact.revision()))
    }
}

impl Run {
    /// The run's files as a folder would have them: by name, the latest artifact without a tombstone.
    #[boxed]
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
    #[boxed]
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
