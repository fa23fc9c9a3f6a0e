//! The views of a run that callers get.

use std::borrow::Cow;

use runtally_canon::{Digest, Map, Value};
use runtally_store::Timestamp;

use crate::model::labels::lookup;
use crate::model::row::RunRow;
use crate::{Manifest, Origin, RunId, Seal, Segment, SeriesSummary, Status};

/// What a run was when it was read.
///
/// Its labels are as amended. Its beginning is its first segment's, and its state is its last one's.
#[derive(Debug, Clone, PartialEq)]
pub struct RunInfo(pub(crate) Box<RunRow>);

impl RunInfo {
    /// Its id.
    pub fn id(&self) -> &RunId {
        self.0.id()
    }

    /// Its name, or its id if it has none.
    pub fn label(&self) -> &str {
        self.name().unwrap_or(self.id().as_str())
    }

    /// Its name, which need not be unique.
    pub fn name(&self) -> Option<&str> {
        self.0.name()
    }

    /// The project that it belongs to.
    pub fn project(&self) -> Option<&str> {
        self.0.project()
    }

    /// What someone wrote about it.
    pub fn note(&self) -> Option<&str> {
        self.0.labels.as_ref()?.note.as_deref()
    }

    /// Its parameters.
    pub fn params(&self) -> &Map {
        self.0.params()
    }

    /// The parameter `key`, or else the one that its dots lead to through nested maps.
    pub fn param(&self, key: &str) -> Option<&Value> {
        lookup(self.params(), key)
    }

    /// Its tags.
    pub fn tags(&self) -> &Map {
        self.0.tags()
    }

    /// The tag `key`, found as a [parameter](Self::param) is.
    pub fn tag(&self, key: &str) -> Option<&Value> {
        lookup(self.tags(), key)
    }

    /// Whether it is deleted, which hides it and loses nothing.
    pub fn is_deleted(&self) -> bool {
        self.0.is_deleted()
    }

    /// Its manifest, as it was created. No amendment changes that.
    pub fn manifest(&self) -> &Manifest {
        &self.0.first.manifest
    }

    /// Its manifest, or the one that was last given in [replacing](crate::Resume::replacing) its data.
    pub fn stated(&self) -> Cow<'_, Manifest> {
        self.0.stated()
    }

    /// Who created it, unless that was in format 1.
    pub fn author(&self) -> Option<&str> {
        self.0.author.as_deref()
    }

    /// Its segments: one, and one more for each time that it was resumed after a seal.
    pub fn segments(&self) -> impl DoubleEndedIterator<Item = &Segment> {
        self.0.segments()
    }

    /// Where it branches off, if it is a fork.
    pub fn origin(&self) -> Option<Origin> {
        Origin::of(self.manifest())
    }

    /// Its replay token.
    pub fn replay_token(&self) -> Digest {
        self.0.first.replay_token
    }

    /// Its status, which stays `Active` until the seal is stored.
    pub fn status(&self) -> Status {
        self.0.last().status()
    }

    /// The status of an end that has begun but not finished. See [`Run::seal`](crate::Run::seal).
    pub fn pending_status(&self) -> Option<Status> {
        self.0.last().end.as_ref().filter(|_| self.seal().is_none()).map(|end| end.status)
    }

    /// When it was created.
    pub fn created_at(&self) -> Timestamp {
        self.0.first.created_at
    }

    /// When it started.
    pub fn started_at(&self) -> Option<Timestamp> {
        self.0.first.start.as_ref().map(|start| start.at)
    }

    /// When it ended.
    pub fn ended_at(&self) -> Option<Timestamp> {
        self.0.last().ended_at()
    }

    /// The metadata that it started with.
    pub fn start_metadata(&self) -> Option<&Map> {
        self.0.first.start.as_ref().map(|start| &start.metadata)
    }

    /// The metadata that it ended with, or is ending with.
    pub fn end_metadata(&self) -> Option<&Map> {
        self.0.last().end.as_ref().map(|end| &end.metadata)
    }

    /// The checkpoint that its end named.
    pub fn checkpoint_hash(&self) -> Option<Digest> {
        self.0.last().ended().map(|end| end.checkpoint_hash).filter(|hash| *hash != Digest::ZERO)
    }

    /// The execution certificate that its end named.
    pub fn certificate_hash(&self) -> Option<Digest> {
        self.0.last().certificate_hash()
    }

    /// Its seal, which commits to all of its earlier ones.
    pub fn seal(&self) -> Option<&Seal> {
        self.0.last().seal()
    }

    /// The [summaries](crate::Run::summaries) that its record holds, as that of a sealed run with up
    /// to 100 series does.
    pub fn recorded_summaries(&self) -> Option<Vec<SeriesSummary>> {
        Some(self.0.current_rollup()?.series()?.collect())
    }
}

impl RunRow {
    pub(crate) fn stated(&self) -> Cow<'_, Manifest> {
        let last = self.later.iter().rfind(|it| it.replaces()).and_then(Segment::start_metadata);
        last.map_or(Cow::Borrowed(&self.first.manifest), |it| Cow::Owned(it.clone().into()))
    }
}

/// The contract's tracking report: a run with its counts, which an open run has too.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The run.
    pub run: RunInfo,
    /// The number of distinct metric records that it shows.
    pub metric_events: u64,
    /// The number of artifacts that it shows, tombstoned ones included.
    pub artifact_count: u64,
    /// See [`Tracker::is_lost`](crate::Tracker::is_lost).
    pub is_lost: bool,
}
