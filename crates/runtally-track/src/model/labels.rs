//! What amendments can change about a run. Nothing here touches a store.

use runtally_canon::{Digest, Map, Tag, Value};
use runtally_redact::Redactor;
use serde::{Deserialize, Serialize};

use crate::model::row::RunRow;
use crate::{Error, ErrorKind, HandSet, Manifest, Result, RunId, Statistic, SummaryRules};

const LABELS: Tag = Tag::new("run_labels_v1");

/// A change to what a run is called and how it is filed; see [`Run::amend`](crate::Run::amend).
///
/// A key with dots also stands for the entry that they lead to through nested maps.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Amendment {
    /// Gives it this name.
    Name(String),
    /// Moves it to this project.
    Project(String),
    /// Replaces its note. An empty one removes it.
    Note(String),
    /// Sets a tag.
    SetTag(String, Value),
    /// Removes a tag, if it is there.
    RemoveTag(String),
    /// Adds a parameter. One that has another value is a [`ParamConflict`](ErrorKind::ParamConflict).
    AddParam(String, Value),
    /// Sets a parameter, whatever it was.
    ReplaceParam(String, Value),
    /// Removes a parameter, if it is there.
    RemoveParam(String),
    /// Hides the run, which then refuses every write but the next.
    Delete,
    /// Undoes [`Delete`](Self::Delete).
    Restore,
    /// Makes a statistic [the value](SummaryRules) of a metric, or of all metrics that start as a
    /// pattern such as `val/*` does. Only an open run takes this and the next.
    ChooseSummary(String, Statistic),
    /// Says what was done to a metric's summary by hand, at a step. Going back to an earlier step
    /// undoes it.
    SetSummary(String, u64, HandSet),
}

impl Amendment {
    /// [`SetTag`](Self::SetTag).
    pub fn tag(key: impl Into<String>, value: impl Into<Value>) -> Self {
        Self::SetTag(key.into(), value.into())
    }

    /// [`AddParam`](Self::AddParam).
    pub fn param(key: impl Into<String>, value: impl Into<Value>) -> Self {
        Self::AddParam(key.into(), value.into())
    }

    /// The amendments that give a run the name, the project, the parameters and the tags that
    /// `manifest` has.
    pub fn all_of(manifest: &Manifest) -> Vec<Self> {
        let name = manifest.name().map(|name| Self::Name(name.into()));
        let project = manifest.project().map(|project| Self::Project(project.into()));
        let params = manifest.params().iter().map(|(key, value)| Self::param(key, value.clone()));
        let tags = manifest.tags().iter().map(|(key, value)| Self::tag(key, value.clone()));
        name.into_iter().chain(project).chain(params).chain(tags).collect()
    }

    /// The same as it is stored, with a mark in the place of each secret.
    #[must_use]
    pub fn without_secrets(mut self, redactor: &Redactor) -> Self {
        match &mut self {
            Self::Name(name) => redactor.hide_in_text("name", name),
            Self::Project(project) => redactor.hide_in_text("project", project),
            Self::Note(note) => redactor.hide_in_text("note", note),
            Self::SetTag(key, value) | Self::SetSummary(key, _, HandSet::Other(value)) => {
                redactor.hide_in_entry("tags", key, value)
            }
            Self::AddParam(key, value) | Self::ReplaceParam(key, value) => {
                redactor.hide_in_entry("params", key, value)
            }
            Self::RemoveTag(_)
            | Self::RemoveParam(_)
            | Self::Delete
            | Self::Restore
            | Self::ChooseSummary(..)
            | Self::SetSummary(..) => false,
        };
        self
    }

    /// Fails if no run would take it, for a caller that makes it later.
    pub fn check(&self) -> Result<()> {
        let (what, text) = match self {
            Self::Name(name) => ("a run's name", name),
            Self::Project(project) => ("a project's name", project),
            Self::SetTag(key, _) => ("a tag's key", key),
            Self::AddParam(key, _) | Self::ReplaceParam(key, _) => ("a parameter's key", key),
            Self::ChooseSummary(key, _) | Self::SetSummary(key, ..) => ("a summary's key", key),
            Self::Note(_)
            | Self::RemoveTag(_)
            | Self::RemoveParam(_)
            | Self::Delete
            | Self::Restore => return Ok(()),
        };
        if text.trim().is_empty() {
            Err(Error::invalid(format!("{what} cannot be blank")))
        } else {
            Ok(())
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Labels {
    pub(crate) name: Option<String>,
    pub(crate) project: Option<String>,
    pub(crate) note: Option<String>,
    pub(crate) params: Map,
    pub(crate) tags: Map,
    pub(crate) is_deleted: bool,
    #[serde(default, skip_serializing_if = "SummaryRules::is_empty")]
    pub(crate) summary: SummaryRules,
}

impl Labels {
    pub(crate) fn of(manifest: &Manifest) -> Self {
        Self {
            name: manifest.name().map(String::from),
            project: manifest.project().map(String::from),
            params: manifest.params().clone(),
            tags: manifest.tags().clone(),
            ..Self::default()
        }
    }

    /// A manifest that says no more than these labels' name, project, parameters and tags.
    pub(crate) fn into_manifest(self) -> Manifest {
        let texts = [("name", self.name), ("project", self.project)];
        let texts = texts.into_iter().filter_map(|(key, text)| Some((key, text?.into())));
        let maps = [("params", self.params), ("tags", self.tags)];
        let maps = maps.into_iter().filter(|(_, map)| !map.is_empty());
        let entries = texts.chain(maps.map(|(key, map)| (key, Value::Map(map))));
        entries.fold(Manifest::default(), |manifest, (key, value)| manifest.with(key, value))
    }

    /// What the seal of a segment with this `manifest` says of them: nothing, if the manifest does.
    pub(crate) fn hash_beside(&self, manifest: &Manifest) -> Result<Option<Digest>> {
        let sealed = (self.name.as_deref(), self.project.as_deref(), &self.params, &self.tags);
        let stated = (manifest.name(), manifest.project(), manifest.params(), manifest.tags());
        if !self.summary.is_empty() {
            return Ok(Some(LABELS.hash(&(sealed, &self.summary))?));
        }
        Ok((sealed != stated).then(|| LABELS.hash(&sealed)).transpose()?)
    }

    /// The result is false if `amendment` changes nothing.
    pub(crate) fn apply(&mut self, run: &RunId, amendment: &Amendment) -> Result<bool> {
        fn set<T: PartialEq>(field: &mut T, value: T) -> bool {
            std::mem::replace(field, value) != *field
        }
        amendment.check()?;
        Ok(match amendment {
            Amendment::Delete => set(&mut self.is_deleted, true),
            Amendment::Restore => set(&mut self.is_deleted, false),
            _ if self.is_deleted => return Err(Error::deleted(run)),
            Amendment::Name(name) => set(&mut self.name, Some(name.clone())),
            Amendment::Project(project) => set(&mut self.project, Some(project.clone())),
            Amendment::Note(note) => set(&mut self.note, (!note.is_empty()).then(|| note.clone())),
            Amendment::SetTag(key, value) => insert(&mut self.tags, key, value),
            Amendment::RemoveTag(key) => {
                in_holder(&mut self.tags, key, |map, key| map.remove(key).is_some())
            }
            Amendment::RemoveParam(key) => {
                in_holder(&mut self.params, key, |map, key| map.remove(key).is_some())
            }
            Amendment::AddParam(key, value) => match lookup(&self.params, key) {
                Some(first) if first.means_the_same_as(value) => false,
                Some(first) => {
                    let message = format!(
                        "run {run} has the parameter {key} = {}, which only replacing it can \
                         change to {}",
                        Spelled(first),
                        Spelled(value)
                    );
                    return Err(Error::new(ErrorKind::ParamConflict, message));
                }
                None => insert(&mut self.params, key, value),
            },
            Amendment::ReplaceParam(key, value) => insert(&mut self.params, key, value),
            Amendment::ChooseSummary(..) => self.summary.apply(amendment),
            Amendment::SetSummary(key, _, what) => {
                let had_a_tag = matches!(self.summary.hand_set(key), Some(HandSet::Other(_)));
                let is_retagged = match what {
                    HandSet::Other(value) => insert(&mut self.tags, key, value),
                    _ => had_a_tag && self.apply(run, &Amendment::RemoveTag(key.clone()))?,
                };
                self.summary.apply(amendment) || is_retagged
            }
        })
    }
}

/// A value with quotes round text, so that `1` and `"1"` can be told apart.
struct Spelled<'a>(&'a Value);

impl std::fmt::Display for Spelled<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            Value::Text(text) => write!(f, "{text:?}"),
            Value::Float(float) => write!(f, "{float:?}"),
            other => other.fmt(f),
        }
    }
}

impl RunRow {
    pub(crate) fn name(&self) -> Option<&str> {
        self.labels.as_ref().map_or_else(|| self.first.manifest.name(), |it| it.name.as_deref())
    }

    pub(crate) fn project(&self) -> Option<&str> {
        let stated = || self.first.manifest.project();
        self.labels.as_ref().map_or_else(stated, |it| it.project.as_deref())
    }

    pub(crate) fn params(&self) -> &Map {
        self.labels.as_ref().map_or_else(|| self.first.manifest.params(), |it| &it.params)
    }

    pub(crate) fn tags(&self) -> &Map {
        self.labels.as_ref().map_or_else(|| self.first.manifest.tags(), |it| &it.tags)
    }
}

/// The entry under `key`, or else the one that its dots lead to through nested maps.
pub(crate) fn lookup<'a>(map: &'a Map, key: &str) -> Option<&'a Value> {
    map.get(key).or_else(|| descent(map, key).map(|(_, _, value)| value))
}

/// The first dot at which `key` leads on to an entry: what is before it, what is after, the entry.
fn descent<'a, 'k>(map: &'a Map, key: &'k str) -> Option<(&'k str, &'k str, &'a Value)> {
    key.match_indices('.').find_map(|(dot, _)| {
        let (outer, inner) = (&key[..dot], &key[dot + 1..]);
        Some((outer, inner, lookup(map.get(outer)?.as_map()?, inner)?))
    })
}

/// Calls `change` with the map in which [`lookup`] finds `key` and with its key there, or if it
/// finds nothing with `map` and `key` themselves.
fn in_holder<T>(map: &mut Map, key: &str, change: impl FnOnce(&mut Map, &str) -> T) -> T {
    if let Some((outer, inner, _)) = descent(map, key).filter(|_| !map.contains_key(key))
        && let Some(Value::Map(nested)) = map.get_mut(outer)
    {
        return in_holder(nested, inner, change);
    }
    change(map, key)
}

fn insert(map: &mut Map, key: &str, value: &Value) -> bool {
    in_holder(map, key, |map, key| map.insert(key.into(), value.clone()).as_ref() != Some(value))
}
