//! Carrying over what a log's own tool has changed about a run, and nothing else.
//!
//! What the log said last time follows from the manifest and from the amendments that imports made.
//! Only what it says differently now is amended, so what a person has changed here stays.

use runtally_canon::{Map, Value};
use runtally_track::{Amendment, Change, Manifest, RunInfo, Tracker};

use crate::Result;
use crate::formats::mlflow;

/// The author of an import's amendments.
pub(crate) const AUTHOR: &str = "import";

/// What a log says about its run.
pub(crate) struct Stated {
    name: Option<String>,
    note: String,
    params: Map,
    tags: Map,
    is_deleted: bool,
}

impl Stated {
    pub(crate) fn new(manifest: &Manifest, is_deleted: bool) -> Self {
        let note = manifest.tags().get(mlflow::NOTE).and_then(Value::as_str).unwrap_or_default();
        Self { note: note.into(), is_deleted, ..Self::at_creation(manifest) }
    }

    fn at_creation(manifest: &Manifest) -> Self {
        let (name, params, tags) =
            (manifest.name().map(String::from), manifest.params().clone(), manifest.tags().clone());
        Self { name, note: String::new(), params, tags, is_deleted: false }
    }

    async fn last_time(tracker: &Tracker, run: &RunInfo) -> Result<Self> {
        let mut stated = Self::at_creation(run.manifest());
        let events = tracker.history(run).await?.into_iter().map(|entry| entry.item);
        for event in events.filter(|event| event.acting_as() == AUTHOR) {
            let Change::Amend(amendment) = event.change else { continue };
            match amendment {
                Amendment::Name(name) => stated.name = Some(name),
                Amendment::Note(note) => stated.note = note,
                Amendment::SetTag(key, value) => drop(stated.tags.insert(key, value)),
                Amendment::RemoveTag(key) => drop(stated.tags.remove(&key)),
                Amendment::AddParam(key, value) | Amendment::ReplaceParam(key, value) => {
                    stated.params.insert(key, value);
                }
                Amendment::RemoveParam(key) => drop(stated.params.remove(&key)),
                Amendment::Delete | Amendment::Restore => {
                    stated.is_deleted = amendment == Amendment::Delete;
                }
                _ => {}
            }
        }
        Ok(stated)
    }

    /// Amends `run`, and returns it if that has changed it.
    pub(crate) async fn carry_over(
        self,
        tracker: &Tracker,
        run: &RunInfo,
    ) -> Result<Option<RunInfo>> {
        let amendments = self.since(&Self::last_time(tracker, run).await?, run);
        if amendments.is_empty() {
            return Ok(None);
        }
        let amended = tracker.clone().with_author(AUTHOR).run(run).amend(amendments).await?;
        Ok(Some(amended).filter(|amended| amended != run))
    }

    /// The amendments for a run whose log is read in a new way.
    pub(crate) async fn anew(self, tracker: &Tracker, run: &RunInfo) -> Result<Vec<Amendment>> {
        let before = Self::last_time(tracker, run).await?;
        let changed = before.params.iter().filter(|(key, it)| self.params.get(*key) != Some(it));
        let amend = |(key, _): (&String, _)| match self.params.get(key) {
            Some(value) => Amendment::ReplaceParam(key.clone(), value.clone()),
            None => Amendment::RemoveParam(key.clone()),
        };
        let mut all: Vec<_> = changed.map(amend).collect();
        all.extend(self.since(&before, run));
        Ok(all)
    }

    fn since(self, before: &Self, run: &RunInfo) -> Vec<Amendment> {
        let is_restored = before.is_deleted && !self.is_deleted;
        if run.is_deleted() && !is_restored {
            return Vec::new();
        }
        let mut all = Vec::from_iter(is_restored.then_some(Amendment::Restore));
        all.extend(
            self.name.filter(|name| before.name.as_ref() != Some(name)).map(Amendment::Name),
        );
        all.extend((self.note != before.note).then_some(Amendment::Note(self.note)));
        let added = self.params.into_iter().filter(|(key, _)| run.param(key).is_none());
        all.extend(added.map(|(key, value)| Amendment::AddParam(key, value)));
        all.extend(
            before
                .tags
                .keys()
                .filter(|key| !self.tags.contains_key(*key))
                .cloned()
                .map(Amendment::RemoveTag),
        );
        let set = self.tags.into_iter().filter(|(key, value)| before.tags.get(key) != Some(value));
        all.extend(set.map(|(key, value)| Amendment::SetTag(key, value)));
        all.extend((self.is_deleted && !before.is_deleted).then_some(Amendment::Delete));
        all
    }
}
