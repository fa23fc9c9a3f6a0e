//! Reading a bundle. Checking one is staging it, so a seal is computed in one way only.

use std::collections::{HashMap, HashSet};

use runtally_canon::Digest;
use runtally_store::{Txn, Upload};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::excerpts::HASHES_A_FRAME;
use super::frames::{Frame, Kind, Reader, Version, io_error};
use super::{Bundle, Header, Member, Opening, POINTS_A_FRAME, Trust, rejected};
use crate::artifact::hashed::Hashed;
use crate::artifact::{DECOY, ID_PREIMAGE_BYTES};
use crate::evidence::excerpt::{Excerpt, limits};
use crate::metric::{Detail, Wanted};
use crate::model::row::{Extent, RunRow};
use crate::run::history::replay;
use crate::run::slot::Slot;
use crate::{Artifact, ArtifactId, Error, Event, MetricBatch, Origin, Points, Result, Segment};
use crate::{Series, Status, Tracker};

const POINTS_A_COMMIT: usize = 1 << 17;
const EVENTS_A_COMMIT: usize = 100;

/// What becomes of the artifacts' content once it is checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Kept,
    Dropped,
}

/// A bundle that is being read.
pub(super) struct Load<R> {
    reader: Reader<R>,
    version: Version,
    content: Content,
    /// Every slot that has been staged.
    pub(super) slots: Vec<Slot>,
    /// Of the content that has come, by its digest.
    sizes: HashMap<Digest, u64>,
    /// The digests of content that has the form of a bound id's preimage.
    preimages: HashSet<Digest>,
    /// The one that all of its segments must name.
    tenant: Option<String>,
}

/// The first frames of a run.
struct Beginning(Opening, Header);

/// The first frames of a bundle, which say whose it is.
pub(super) struct Front(Part);

enum Part {
    Run(Beginning),
    Excerpt(Excerpt),
}

impl Front {
    pub(super) fn tenant(&self) -> &str {
        match &self.0 {
            Part::Run(Beginning(_, header)) => &header.tenant_id,
            Part::Excerpt(excerpt) => &excerpt.record.tenant_id,
        }
    }
}

impl<R: AsyncRead + Unpin> Load<R> {
    pub(super) async fn open(input: R, content: Content) -> Result<(Self, Front)> {
        let (reader, line) = Reader::begin(input).await?;
        let version = Version::of(line)?;
        let (slots, sizes, preimages) = Default::default();
        let mut load = Self { reader, version, content, slots, sizes, preimages, tenant: None };
        let first = load.reader.frame().await?;
        load.part(first).await.map(|part| (load, Front(part)))
    }

    /// Stages and checks all the runs. The bundle's own is the last, after those that it is a fork of.
    pub(super) async fn run(
        &mut self,
        tracker: &Tracker,
        Front(mut part): Front,
        trust: &Trust,
    ) -> Result<(Bundle, Vec<Member>)> {
        let (mut members, mut excerpts) = (Vec::<Member>::new(), Vec::new());
        let mut beginning = loop {
            match part {
                Part::Run(beginning) => break beginning,
                Part::Excerpt(excerpt) => {
                    let (slot, next) = Box::pin(self.excerpt(tracker, &excerpt)).await?;
                    excerpts.push((slot, excerpt));
                    part = self.part(next).await?;
                }
            }
        };
        let (own, last) = loop {
            let (mut member, next) = Box::pin(self.member(tracker, beginning)).await?;
            if self.version == Version::Four {
                Box::pin(inherit(&mut member.row, excerpts)).await?;
                break (member, next.require(Kind::Envelope)?);
            }
            let named = Origin::of(&member.row.first.manifest).map(|it| (it.run_id, Some(it.seal)));
            let before = members.last().map(|it| (it.row.id().clone(), it.row.last().seal_hash()));
            if named != before || members.iter().any(|it| it.row.id() == member.row.id()) {
                return Err(rejected("its runs are not a fork and those that it branches off"));
            }
            if next.kind != Kind::Run || self.version == Version::One {
                break (member, next.require(Kind::Envelope)?);
            }
            members.push(member);
            beginning = self.beginning(next).await?;
        };
        self.reader.finish().await?;

        for segment in members.iter().chain([&own]).flat_map(|member| member.row.segments()) {
            if Some(tracker.compute_seal(segment).await?) != segment.seal {
                return Err(rejected("its contents are not what was sealed"));
            }
        }
        let mut bundle = own.describe(tracker.tenant(), last.preceded_by)?;
        let envelope = String::from_utf8(last.payload).map_err(rejected)?;
        bundle.envelope = Some(envelope).filter(|envelope| !envelope.is_empty());
        if let Some(inheritance) = &mut bundle.inheritance {
            inheritance.whole_runs = members.iter().map(|it| it.row.id().clone()).collect();
        }
        trust.admit(&bundle, &own)?;
        members.push(own);
        Ok((bundle, members))
    }

    async fn part(&mut self, first: Frame) -> Result<Part> {
        if first.kind == Kind::Excerpt && self.version == Version::Four {
            return Ok(Part::Excerpt(self.reader.record(&first)?));
        }
        self.beginning(first).await.map(Part::Run)
    }

    /// Stages an excerpt's points and hashes, and returns them with the frame after them.
    async fn excerpt(&mut self, tracker: &Tracker, excerpt: &Excerpt) -> Result<(Slot, Frame)> {
        let slot = &self.stage(tracker, &excerpt.record.tenant_id).await?;
        let (mut frame, mut page) = (self.metrics(slot).await?, 0);
        while frame.kind == Kind::Withheld {
            let (hashes, rest) = frame.payload.as_chunks();
            if !rest.is_empty() || !(1..=HASHES_A_FRAME).contains(&hashes.len()) {
                return Err(rejected("a frame of hashes has the wrong size"));
            }
            let hashes = &hashes.iter().copied().map(Digest::from_array).collect::<Vec<_>>();
            let put = |txn: Txn| async move {
                slot.require_kept(&txn).await?;
                Ok::<_, Error>(txn.put(&slot.withheld_key(page), hashes)?)
            };
            slot.db().transact(&slot.state_key(), put).await?;
            (frame, page) = (self.reader.frame().await?, page + 1);
        }
        Ok((slot.clone(), frame))
    }

    async fn stage(&mut self, tracker: &Tracker, tenant: &str) -> Result<Slot> {
        if self.tenant.get_or_insert_with(|| tenant.into()) != tenant {
            return Err(rejected("its parts belong to different tenants"));
        }
        let slot = tracker.stage().await?.into_slot();
        self.slots.push(slot.clone());
        Ok(slot)
    }

    async fn beginning(&mut self, first: Frame) -> Result<Beginning> {
        let (opening, header) = match self.version {
            Version::One => (Opening::default(), first),
            Version::Two | Version::Four => {
                (self.reader.record(&first.require(Kind::Run)?)?, self.reader.frame().await?)
            }
        };
        Ok(Beginning(opening, self.header(header)?))
    }

    fn header(&mut self, frame: Frame) -> Result<Header> {
        let header: Header = self.reader.record(&frame.require(Kind::Header)?)?;
        match header.end.status {
            Status::Success | Status::Failed => Ok(header),
            _ => Err(rejected("its run has not ended")),
        }
    }

    /// Stages one run, and returns it with the frame after it.
    async fn member(
        &mut self,
        tracker: &Tracker,
        Beginning(opening, header): Beginning,
    ) -> Result<(Member, Frame)> {
        let finite_only = header.finite_only;
        let (first, artifacts, mut next) = self.segment(tracker, header).await?;
        let row = RunRow { author: opening.author, ..RunRow::new(first, finite_only, "") };
        let mut member = Member { row, events: Vec::new(), artifacts: vec![artifacts] };
        while next.kind == Kind::Header && self.version != Version::One {
            let header = self.header(next)?;
            if header.finite_only != finite_only || member.artifacts.len() >= RunRow::MAX_SEGMENTS {
                return Err(rejected(format!(
                    "the segment {} cannot be one of its run's",
                    header.run_id
                )));
            }
            let (segment, artifacts, after) = self.segment(tracker, header).await?;
            member.row.later.push(segment);
            member.artifacts.push(artifacts);
            next = after;
        }
        while next.kind == Kind::Event && self.version != Version::One {
            member.events.push(self.reader.record(&next)?);
            next = self.reader.frame().await?;
        }
        let replayed = replay(&member.row, &member.events);
        member.row.labels =
            replayed.map_err(|error| rejected(format!("run {}: {error}", member.row.id())))?;
        stage_history(tracker, &mut member.row, &member.events).await?;
        Ok((member, next))
    }

    /// Stages one segment, and returns it with its artifacts and the frame after them.
    async fn segment(
        &mut self,
        tracker: &Tracker,
        header: Header,
    ) -> Result<(Segment, Vec<Artifact>, Frame)> {
        let slot = self.stage(tracker, &header.tenant_id).await?;
        let next = self.metrics(&slot).await?;
        let (artifacts, next) = Box::pin(self.artifacts(&slot, next)).await?;
        Ok((header.into_segment(slot.id, tracker.tenant()), artifacts, next))
    }

    /// Stages every series, and returns the frame after them.
    async fn metrics(&mut self, slot: &Slot) -> Result<Frame> {
        let (mut batch, mut previous) = (MetricBatch::new(), None);
        let mut frame = self.reader.frame().await?;
        while frame.kind == Kind::Series {
            let series: Series = self.reader.record(&frame)?;
            if previous.replace(series.clone()).is_some_and(|previous| previous >= series) {
                return Err(rejected("its series are out of order"));
            }
            frame = self.reader.frame().await?.require(Kind::Points)?;
            while frame.kind == Kind::Points {
                let points = Points::from_plain(&frame.payload)
                    .map_err(|error| rejected(format!("the metric {series}: {error}")))?;
                frame = self.reader.frame().await?;
                let may_be_short = frame.kind != Kind::Points && points.len() < POINTS_A_FRAME;
                if points.len() != POINTS_A_FRAME && !may_be_short {
                    return Err(rejected(format!("a frame of {series} has the wrong size")));
                }
                batch.extend(&series, points);
                if batch.len() >= POINTS_A_COMMIT {
                    batch.send(slot).await?;
                }
            }
        }
        batch.send(slot).await.map(|()| frame)
    }

    /// Stages the artifacts from `frame` on, and returns them with the frame after them.
    async fn artifacts(&mut self, slot: &Slot, mut frame: Frame) -> Result<(Vec<Artifact>, Frame)> {
        let mut artifacts = Vec::<Artifact>::new();
        while frame.kind == Kind::Artifact {
            let artifact: Artifact = self.reader.record(&frame)?;
            if artifact.collected_at.is_some()
                && artifact.tombstone.is_none()
                && !artifact.can_expire()
            {
                return Err(rejected(format!(
                    "{} lacks its content, but cannot have expired",
                    artifact.label()
                )));
            }
            let is_next = artifacts.last().is_none_or(|previous| previous.id < artifact.id);
            if !is_next || !artifact.has_valid_id()? {
                return Err(rejected(format!("{} has the wrong id", artifact.label())));
            }
            let size = artifact.collected_at.is_none().then_some(artifact.size);
            match size.map(|size| self.sizes.insert(artifact.digest, size)) {
                Some(None) => self.artifact_with_content(slot, &artifact).await?,
                Some(twin) if twin != size => return Err(wrong_content(&artifact)),
                _ => stage(slot, &artifact, None).await?,
            }
            if self.preimages.contains(&artifact.id.0) {
                return Err(rejected(format!("{}: {DECOY}", artifact.label())));
            }
            artifacts.push(artifact);
            frame = self.reader.frame().await?;
        }
        Ok((artifacts, frame))
    }

    async fn artifact_with_content(&mut self, slot: &Slot, artifact: &Artifact) -> Result<()> {
        let is_short = artifact.size == ID_PREIMAGE_BYTES;
        let start = if is_short { self.reader.bytes(artifact.size).await? } else { Vec::new() };
        if ArtifactId::is_preimage(&start) {
            self.preimages.insert(artifact.digest);
        }
        let rest = (&mut self.reader.input).take(artifact.size - start.len() as u64);
        let mut content = AsyncReadExt::chain(&start[..], rest);
        let check = |found: (Digest, u64)| {
            let is_right = found == (artifact.digest, artifact.size);
            if is_right { Ok(()) } else { Err(wrong_content(artifact)) }
        };
        if self.content == Content::Dropped {
            let mut content = Hashed::new(content);
            let size = tokio::io::copy(&mut content, &mut tokio::io::sink()).await;
            check((content.digest(), size.map_err(|error| io_error("read", &error))?))?;
            return stage(slot, artifact, None).await;
        }
        let upload = slot.blobs().upload(&mut content).await?;
        let staged = match check((upload.digest(), upload.size())) {
            Ok(()) => stage(slot, artifact, Some(&upload)).await,
            refused => refused,
        };
        upload.discard_if_unlinked().await;
        staged
    }
}

/// Checks that the excerpts are what `fork` names, and makes it show them.
async fn inherit(fork: &mut RunRow, staged: Vec<(Slot, Excerpt)>) -> Result<()> {
    let refused = |error: Error| if error.is_corrupt() { rejected(error) } else { error };
    let (slots, excerpts): (Vec<_>, Vec<_>) = staged.into_iter().unzip();
    let limits = limits(&fork.first.manifest, &excerpts).map_err(refused)?;
    for ((slot, excerpt), (limit, is_replaced)) in slots.iter().zip(&excerpts).zip(limits) {
        slot.compact().await?;
        if slot
            .contents(&Wanted::All, Detail::Points)
            .await?
            .iter()
            .any(|it| it.last_step() > limit)
        {
            return Err(rejected("it has points of another run that its fork does not show"));
        }
        let shown = slot.hash_metrics(&excerpt.name()).await?;
        excerpt.check(slot, &shown, limit).await.map_err(refused)?;
        let segment = excerpt.record.run_id.clone();
        fork.inherited.push(Extent { segment, slot: slot.id, limit, is_replaced });
    }
    fork.excerpts = excerpts;
    Ok(())
}

async fn stage(slot: &Slot, artifact: &Artifact, upload: Option<&Upload>) -> Result<()> {
    let attach = |txn: Txn| async move { slot.attach(&txn, artifact, upload).await };
    slot.db().transact(&slot.state_key(), attach).await.map(drop)
}

async fn stage_history(tracker: &Tracker, row: &mut RunRow, events: &[Event]) -> Result<()> {
    let (slot, log) = (&tracker.slot(row.first.slot), &tracker.history_log(row));
    for events in events.chunks(EVENTS_A_COMMIT) {
        let append = |txn: Txn| async move {
            slot.require_kept(&txn).await?;
            Ok::<_, Error>(log.append_all(&txn, events).await?)
        };
        row.history = Some(tracker.db.transact(log.key(), append).await?);
    }
    Ok(())
}

fn wrong_content(artifact: &Artifact) -> Error {
    rejected(format!("the content of {} does not match its digest and size", artifact.label()))
}
