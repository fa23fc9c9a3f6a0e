use std::collections::BTreeMap;

use runtally_canon::{Digest, Map, Value};
use runtally_redact::Redactor;
use serde::{Deserialize, Serialize};

use crate::Result;

static NO_ENTRIES: Map = Map::new();

/// What a run is: any map, fixed when the run is created.
///
/// The keys `name`, `project`, `params`, `tags`, `seed` and `source` have a meaning.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(transparent)]
pub struct Manifest(Map);

impl Manifest {
    /// A manifest that holds only a name.
    pub fn named(name: impl Into<String>) -> Self {
        Self::default().with("name", name.into())
    }

    /// Sets an entry at the top level.
    #[must_use]
    pub fn with(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// Sets a parameter.
    #[must_use]
    pub fn with_param(self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.with_nested("params", key.into(), value.into())
    }

    /// Sets a tag.
    #[must_use]
    pub fn with_tag(self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.with_nested("tags", key.into(), value.into())
    }

    /// Records the code that ran.
    #[must_use]
    pub fn with_source(self, source: Source) -> Self {
        let files = source.files.into_iter().map(|(path, id)| (path, id.into())).collect();
        let git = [
            ("commit", source.commit.into()),
            ("dirty", source.dirty.into()),
            ("files", Value::Map(files)),
        ];
        git.into_iter().fold(self, |all, (key, value)| all.with_nested("source", key.into(), value))
    }

    fn with_nested(mut self, section: &str, key: String, value: Value) -> Self {
        match self.0.entry(section.into()).or_default() {
            Value::Map(entries) => drop(entries.insert(key, value)),
            other => *other = [(key, value)].into(),
        }
        self
    }

    /// The run's name, which need not be unique.
    pub fn name(&self) -> Option<&str> {
        self.0.get("name")?.as_str()
    }

    /// The project that the run belongs to.
    pub fn project(&self) -> Option<&str> {
        self.0.get("project")?.as_str()
    }

    /// What its steps count, such as `epoch`, if it says.
    pub fn step_name(&self) -> Option<&str> {
        self.0.get("step_name")?.as_str()
    }

    /// The parameters.
    pub fn params(&self) -> &Map {
        self.section("params")
    }

    /// The tags.
    pub fn tags(&self) -> &Map {
        self.section("tags")
    }

    /// What is recorded about the code that ran.
    pub fn source(&self) -> &Map {
        self.section("source")
    }

    fn section(&self, name: &str) -> &Map {
        self.0.get(name).and_then(Value::as_map).unwrap_or(&NO_ENTRIES)
    }

    /// Every entry.
    pub fn as_map(&self) -> &Map {
        &self.0
    }

    /// The same as it is stored, with a mark in the place of each secret.
    #[must_use]
    pub fn without_secrets(mut self, redactor: &Redactor) -> Self {
        redactor.hide_in_map(&mut self.0);
        self
    }

    /// The contract's `manifest_hash`.
    pub fn hash(&self) -> Result<Digest> {
        Ok(Digest::of(self)?)
    }
}

impl From<Map> for Manifest {
    fn from(entries: Map) -> Self {
        Self(entries)
    }
}

/// The state of a git checkout.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    commit: String,
    dirty: bool,
    files: BTreeMap<String, String>,
}

impl Source {
    /// A checkout at `commit`, which is `dirty` if it has uncommitted changes.
    pub fn new(commit: impl Into<String>, dirty: bool) -> Self {
        Self { commit: commit.into(), dirty, files: BTreeMap::new() }
    }

    /// Records the content of one file, committed or not.
    #[must_use]
    pub fn with_file(mut self, path: impl Into<String>, id: runtally_canon::GitBlobId) -> Self {
        self.files.insert(path.into(), id.to_string());
        self
    }
}
