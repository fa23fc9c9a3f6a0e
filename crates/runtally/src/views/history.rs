use runtally_canon::{Digest, Map, Value};
use runtally_store::{Timestamp, boxed};
use runtally_track::{Amendment, Change, Event, HandSet, RunId, RunInfo, Segment, Status, Tracker};
use serde::Serialize;

use crate::Result;

/// A stretch of a run that is sealed by itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SegmentView {
    /// Its id. The first segment's is the run's.
    pub segment_id: RunId,
    /// The step beyond which it hides the points before it.
    pub from_step: Option<u64>,
    /// Where it is in its life.
    pub status: Status,
    /// The metadata that it started with.
    pub start_metadata: Option<Map>,
    /// When it was created.
    pub created_at: Timestamp,
    /// When it ended.
    pub ended_at: Option<Timestamp>,
    /// Its seal.
    pub tracking_store_hash: Option<Digest>,
}

impl From<&Segment> for SegmentView {
    fn from(segment: &Segment) -> Self {
        Self {
            segment_id: segment.id().clone(),
            from_step: segment.hides_beyond(),
            status: segment.status(),
            start_metadata: segment.start_metadata().cloned(),
            created_at: segment.created_at(),
            ended_at: segment.ended_at(),
            tracking_store_hash: segment.seal().map(|seal| seal.tracking_store_hash),
        }
    }
}

/// An amendment, taken apart.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct AmendmentView {
    /// `rename`, `move`, `note`, `set_tag`, `remove_tag`, `add_param`, `replace_param`, `remove_param`,
    /// `delete`,
    /// `restore`, `choose_summary`, `set_summary`, `unset_summary` or `remove_summary`.
    pub action: &'static str,
    /// The key of the tag, the parameter or the summary.
    pub key: Option<String>,
    /// What it was set to.
    pub value: Option<Value>,
}

impl From<Amendment> for AmendmentView {
    fn from(amendment: Amendment) -> Self {
        let (action, key, value) = match amendment {
            Amendment::Name(name) => ("rename", None, Some(name.into())),
            Amendment::Project(project) => ("move", None, Some(project.into())),
            Amendment::Note(note) => ("note", None, Some(note.into())),
            Amendment::SetTag(key, value) => ("set_tag", Some(key), Some(value)),
            Amendment::RemoveTag(key) => ("remove_tag", Some(key), None),
            Amendment::AddParam(key, value) => ("add_param", Some(key), Some(value)),
            Amendment::ReplaceParam(key, value) => ("replace_param", Some(key), Some(value)),
            Amendment::RemoveParam(key) => ("remove_param", Some(key), None),
            Amendment::Delete => ("delete", None, None),
            Amendment::Restore => ("restore", None, None),
            Amendment::ChooseSummary(key, it) => ("choose_summary", Some(key), Value::of(&it).ok()),
            Amendment::SetSummary(key, _, what) => match what {
                HandSet::Number(it) | HandSet::Other(it) => ("set_summary", Some(key), Some(it)),
                HandSet::Removed => ("remove_summary", Some(key), None),
                _ => ("unset_summary", Some(key), None),
            },
            _ => ("other", None, None),
        };
        Self { action, key, value }
    }
}

/// What an entry of a run's history is about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Happening {
    /// The run began, or went on.
    Segment(SegmentView),
    /// It was amended.
    Amendment(AmendmentView),
}

/// An entry of a run's history.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct HistoryView {
    /// What happened.
    #[serde(flatten)]
    pub what: Happening,
    /// When.
    pub at: Timestamp,
    /// Who did it, by their own account. Format 1 does not say who created a run.
    pub author: Option<String>,
    /// Whether the run was sealed at that time.
    pub after_seal: bool,
    /// The seal that it came after.
    pub previous_seal: Option<Digest>,
    /// The chain's hash up to it. The first segment is no part of the chain.
    pub hash: Option<Digest>,
}

impl HistoryView {
    /// The first segment of `run`, and then all of its amendments and later segments in order.
    #[boxed]
    pub async fn all(tracker: &Tracker, run: &RunInfo) -> Result<Vec<Self>> {
        let mut segments = run.segments().map(|segment| Happening::Segment(segment.into()));
        let mut all = Vec::from_iter(segments.next().map(|what| Self {
            what,
            at: run.created_at(),
            author: run.author().map(String::from),
            after_seal: false,
            previous_seal: None,
            hash: None,
        }));
        for entry in tracker.history(run).await? {
            let Event { at, author, seal, change, .. } = entry.item;
            let what = match change {
                Change::Amend(amendment) => Some(Happening::Amendment(amendment.into())),
                _ => segments.next(),
            };
            let (author, after_seal, hash) = (Some(author), seal.is_some(), Some(entry.hash));
            all.extend(what.map(|what| Self {
                what,
                at,
                author,
                after_seal,
                previous_seal: seal,
                hash,
            }));
        }
        Ok(all)
    }
}

/// What has been amended since the seal of `run`, as `name` or `tags.stage`, in order.
pub(super) async fn amended_after_seal(tracker: &Tracker, run: &RunInfo) -> Result<Vec<String>> {
    let Some(seal) = run.seal().map(|seal| seal.tracking_store_hash) else { return Ok(Vec::new()) };
    let events = tracker.history(run).await?.into_iter().map(|entry| entry.item);
    let mut fields: Vec<_> = events
        .filter(|event| event.seal == Some(seal))
        .filter_map(|event| {
            let Change::Amend(amendment) = event.change else { return None };
            Some(match amendment {
                Amendment::Name(_) => "name".into(),
                Amendment::Project(_) => "project".into(),
                Amendment::Note(_) => "note".into(),
                Amendment::SetTag(key, _) | Amendment::RemoveTag(key) => format!("tags.{key}"),
                Amendment::AddParam(key, _)
                | Amendment::ReplaceParam(key, _)
                | Amendment::RemoveParam(key) => {
                    format!("params.{key}")
                }
                _ => return None,
            })
        })
        .collect();
    fields.sort();
    fields.dedup();
    Ok(fields)
}
