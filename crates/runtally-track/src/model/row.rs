//! All that is stored about a run in one row.

use runtally_canon::Digest;
use runtally_store::{LogHead, Timestamp, UniqueId};
use serde::{Deserialize, Serialize};

use crate::evidence::excerpt::Excerpt;
use crate::model::labels::Labels;
use crate::model::rollup::Rollup;
use crate::model::status::{Ended, Started};
use crate::run::Attempt;
use crate::run::slot_state::{Owner, SlotState};
use crate::{Error, ErrorKind, Manifest, Result, RunId, Seal, Segment};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub(crate) struct RunRow {
    pub(crate) first: Segment,
    pub(crate) later: Vec<Segment>,
    pub(crate) finite_only: bool,
    /// Who created it; format 1 does not say.
    pub(crate) author: Option<String>,
    /// What its history adds up to, once that has an amendment.
    pub(crate) labels: Option<Labels>,
    pub(crate) history: Option<LogHead>,
    /// For a fork, the other runs' segments whose points it shows.
    pub(crate) inherited: Vec<Extent>,
    /// For a fork that came without those runs, what stands for each of those segments.
    pub(crate) excerpts: Vec<Excerpt>,
    /// As of its latest seal. A resume leaves it, so that no search misses the run meanwhile.
    pub(crate) rollup: Option<Rollup>,
    /// The job that has opened it last, if that has said which rank it is.
    pub(crate) attempt: Option<Box<Attempt>>,
}

/// A segment's points, up to a step.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub(crate) segment: RunId,
    pub(crate) slot: UniqueId,
    pub(crate) limit: u64,
    /// Whether a later segment has taken its place, so that it shows nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_replaced: bool,
}

impl RunRow {
    /// Each takes up most of a kibibyte of the row.
    pub(crate) const MAX_SEGMENTS: usize = 2000;

    pub(crate) fn new(first: Segment, finite_only: bool, author: &str) -> Self {
        let (later, labels, history, inherited, excerpts, rollup, attempt) = Default::default();
        let author = Some(author.into());
        Self {
            first,
            later,
            finite_only,
            author,
            labels,
            history,
            inherited,
            excerpts,
            rollup,
            attempt,
        }
    }

    pub(crate) fn id(&self) -> &RunId {
        &self.first.run_id
    }

    pub(crate) fn segments(&self) -> impl DoubleEndedIterator<Item = &Segment> + Clone {
        std::iter::once(&self.first).chain(&self.later)
    }

    /// The slots that go when it is purged.
    pub(crate) fn own_slots(&self) -> impl Iterator<Item = UniqueId> {
        let excerpts = self.inherited.iter().take(self.excerpts.len());
        self.segments().map(|it| it.slot).chain(excerpts.map(|it| it.slot))
    }

    pub(crate) fn last(&self) -> &Segment {
        self.later.last().unwrap_or(&self.first)
    }

    pub(crate) fn last_mut(&mut self) -> &mut Segment {
        self.later.last_mut().unwrap_or(&mut self.first)
    }

    /// The run as it was when it had `seal`, as far as its segments go.
    pub(crate) fn up_to(&self, seal: Digest) -> Option<Self> {
        let place = self.segments().position(|segment| segment.seal_hash() == Some(seal))?;
        let rollup = self.rollup.clone().filter(|_| place == self.later.len());
        Some(Self { later: self.later[..place].to_vec(), rollup, ..self.clone() })
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.labels.as_ref().is_some_and(|labels| labels.is_deleted)
    }

    /// Whatever continued another tenant's run would be sealed in that tenant's name.
    pub(crate) fn require_native(&self) -> Result<()> {
        self.first.sealed_in.as_ref().map_or(Ok(()), |tenant| {
            let message =
                format!("run {} is the tenant {tenant}'s, so it takes no new data here", self.id());
            Err(Error::new(ErrorKind::WrongTenant, message))
        })
    }

    pub(crate) fn require_undeleted(&self) -> Result<()> {
        if self.is_deleted() { Err(Error::deleted(self.id())) } else { Ok(()) }
    }

    pub(crate) fn require_sealed(&self) -> Result<Seal> {
        let open = || format!("run {} is not sealed; end it first", self.id());
        self.last().seal.ok_or_else(|| Error::new(ErrorKind::RunNotSealed, open()))
    }

    pub(crate) fn labels(&self) -> Labels {
        self.labels.clone().unwrap_or_else(|| Labels::of(&self.first.manifest))
    }

    pub(crate) fn slot_state(&self, segment: &Segment) -> SlotState {
        let is_deleted = self.is_deleted() && segment.slot == self.last().slot;
        SlotState { phase: segment.phase(), owner: Owner::Run(self.id().clone()), is_deleted }
    }

    /// Whether it shows just what one segment has.
    pub(crate) fn is_plain(&self) -> bool {
        self.later.is_empty() && self.inherited.is_empty()
    }

    /// Begins the end of the last segment, which fixes the labels that its seal covers.
    pub(crate) fn close(&mut self, end: Ended) -> Result<()> {
        self.require_undeleted()?;
        let labels_hash = self.labels().hash_beside(&self.last().manifest)?;
        (self.last_mut().end, self.last_mut().labels_hash) = (Some(end), labels_hash);
        Ok(())
    }
}

/// A row of format 1 is one of these with none of the later fields.
#[derive(Serialize, Deserialize)]
struct Stored {
    run_id: RunId,
    slot: UniqueId,
    manifest: Manifest,
    replay_token: Digest,
    created_at: Timestamp,
    finite_only: bool,
    start: Option<Started>,
    end: Option<Ended>,
    seal: Option<Seal>,
    labels_hash: Option<Digest>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    later: Vec<Segment>,
    author: Option<String>,
    labels: Option<Labels>,
    history: Option<LogHead>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    inherited: Vec<Extent>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    excerpts: Vec<Excerpt>,
    #[serde(rename = "tally")]
    rollup: Option<Rollup>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sealed_in: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    attempt: Option<Box<Attempt>>,
}

impl From<Stored> for RunRow {
    fn from(it: Stored) -> Self {
        let Stored { run_id, slot, manifest, replay_token, created_at, .. } = it;
        let Stored { start, end, labels_hash, seal, sealed_in, .. } = it;
        let first = Segment {
            run_id,
            slot,
            manifest,
            replay_token,
            created_at,
            start,
            end,
            labels_hash,
            seal,
            sealed_in,
        };
        let Stored {
            later,
            finite_only,
            author,
            labels,
            history,
            inherited,
            excerpts,
            rollup,
            attempt,
            ..
        } = it;
        Self {
            first,
            later,
            finite_only,
            author,
            labels,
            history,
            inherited,
            excerpts,
            rollup,
            attempt,
        }
    }
}

impl From<RunRow> for Stored {
    fn from(row: RunRow) -> Self {
        let RunRow {
            first,
            later,
            finite_only,
            author,
            labels,
            history,
            inherited,
            excerpts,
            rollup,
            attempt,
        } = row;
        Self {
            run_id: first.run_id,
            slot: first.slot,
            manifest: first.manifest,
            replay_token: first.replay_token,
            created_at: first.created_at,
            start: first.start,
            end: first.end,
            labels_hash: first.labels_hash,
            seal: first.seal,
            sealed_in: first.sealed_in,
            later,
            finite_only,
            author,
            labels,
            history,
            inherited,
            excerpts,
            rollup,
            attempt,
        }
    }
}
