use std::collections::HashSet;

use futures_util::future::join;
use runtally_canon::Digest;
use runtally_store::compute;
use tokio::io::AsyncWrite;

use super::frames::{Kind, Version, Writer};
use super::packing::packing;
use super::{Bundle, Header, Member, Opening, POINTS_A_FRAME, PrivateKey, statement};
use crate::history::replay;
use crate::joined::ALL_STEPS;
use crate::metric::{Content, Detail, Wanted};
use crate::row::RunRow;
use crate::slot::Slot;
use crate::{Artifact, Columns, Error, Origin, Points, Result, Run, Tracker};

impl Run {
    /// Writes this sealed run to `out` as a bundle, signed if there is a `key`. All of its segments
    /// and its history go in, and for a fork the runs that it branches off, as they were sealed.
    ///
    /// The same run gives the same bytes from any store. Damage may show only halfway, so do not
    /// use what was written unless this succeeds.
    pub async fn export(
        &self,
        out: impl AsyncWrite + Unpin,
        key: Option<&PrivateKey>,
    ) -> Result<Bundle> {
        let (tracker, row) = (self.tracker(), *self.info().await?.0);
        row.require_sealed()?;
        let is_plain = row.is_plain() && row.history.is_none();
        let own = Box::pin(tracker.member(row, None)).await?;
        let ancestors = Box::pin(tracker.ancestors(&own.row)).await?;

        let version = if is_plain { Version::One } else { Version::Two };
        let out = Writer::begin(out, version.line()).await?;
        let mut export = Export { tracker, out, version, written: HashSet::new() };
        for member in ancestors.iter().rev().chain([&own]) {
            Box::pin(export.member(member)).await?;
        }
        let mut out = export.out;
        let mut bundle = own.describe(tracker.tenant(), out.0.digest())?;
        bundle.envelope = key.map(|key| statement::sign(&bundle, key)).transpose()?;
        out.frame(Kind::Envelope, bundle.envelope.as_deref().unwrap_or_default().as_bytes())
            .await?;
        out.finish().await.map(|()| bundle)
    }

    /// Like [`export`](Self::export), and compresses a bundle of 16 KiB or more. Its seal, its
    /// `content_hash` and its signature are the same.
    pub async fn export_compressed(
        &self,
        out: impl AsyncWrite + Unpin,
        key: Option<&PrivateKey>,
    ) -> Result<Bundle> {
        let (plain, pack) = packing(out);
        let (packed, bundle) = join(Box::pin(pack), Box::pin(self.export(plain, key))).await;
        packed.and(bundle)
    }
}

impl Tracker {
    /// The runs that `fork` branches off, the nearest first.
    async fn ancestors(&self, fork: &RunRow) -> Result<Vec<Member>> {
        let (mut ancestors, mut child) = (Vec::new(), fork.clone());
        while let Some(origin) = Origin::of(&child.first.manifest) {
            child = self.parent(&child, &origin).await?;
            ancestors.push(self.member(child.clone(), Some(origin.seal)).await?);
        }
        Ok(ancestors)
    }

    /// The run of `row`, checked, and without what happened after the seal `until`.
    async fn member(&self, row: RunRow, until: Option<Digest>) -> Result<Member> {
        let events = self.history_of(&row).await?.into_iter().map(|entry| entry.item);
        let events: Vec<_> =
            events.take_while(|event| until.is_none() || event.seal != until).collect();
        let labels =
            replay(&row, &events).map_err(|error| error.at(format!("run {}", row.id())))?;
        let mut artifacts = Vec::new();
        for segment in row.segments() {
            if Some(self.recompute_seal(segment).await?) != segment.seal {
                return Err(Error::corrupt(format!("run {} is not what was sealed", row.id())));
            }
            let mut own = self.slot(segment.slot).artifacts().await?;
            self.mark_collected(&mut own).await?;
            // That a tombstone came after the seal is the run's; its place in a chain is the store's.
            for tombstone in own.iter_mut().filter_map(|artifact| artifact.tombstone.as_mut()) {
                tombstone.audit_seq = tombstone.audit_seq.map(|_| 0);
            }
            artifacts.push(own);
        }
        Ok(Member { row: RunRow { labels, ..row }, events, artifacts })
    }
}

struct Export<'a, W> {
    tracker: &'a Tracker,
    out: Writer<W>,
    version: Version,
    /// The digests of the content that has been written.
    written: HashSet<Digest>,
}

impl<W: AsyncWrite + Unpin> Export<'_, W> {
    async fn member(&mut self, Member { row, events, artifacts }: &Member) -> Result<()> {
        if self.version == Version::Two {
            self.out.record(Kind::Run, &Opening { author: row.author.clone() }).await?;
        }
        let sealed = row.segments().filter_map(|segment| Some((segment, segment.seal?)));
        for ((segment, seal), artifacts) in sealed.zip(artifacts) {
            let header = Header::of(self.tracker.tenant(), row, segment, seal)?;
            self.out.record(Kind::Header, &header).await?;
            let slot = self.tracker.slot(segment.slot);
            for content in slot.contents(&Wanted::All, Detail::Points).await? {
                self.series(&slot, &content).await?;
            }
            for artifact in artifacts {
                self.artifact(&slot, artifact).await?;
            }
        }
        for event in events {
            self.out.record(Kind::Event, event).await?;
        }
        Ok(())
    }

    /// Frames are cut anew, since a store's chunks depend on how the points were batched.
    async fn series(&mut self, slot: &Slot, content: &Content) -> Result<()> {
        self.out.record(Kind::Series, content.series()).await?;
        let mut frame = Points::new();
        for chunk in content.packed(slot, &ALL_STEPS, u64::MAX).await?.chunks() {
            for point in compute(chunk.len(), move || chunk.unpack(Columns::All)).await??.iter() {
                frame.push(point);
                if frame.len() == POINTS_A_FRAME {
                    self.out.frame(Kind::Points, &std::mem::take(&mut frame).to_plain()?).await?;
                }
            }
        }
        if frame.is_empty() {
            Ok(())
        } else {
            self.out.frame(Kind::Points, &frame.to_plain()?).await
        }
    }

    async fn artifact(&mut self, slot: &Slot, artifact: &Artifact) -> Result<()> {
        self.out.record(Kind::Artifact, artifact).await?;
        if artifact.collected_at.is_none() && self.written.insert(artifact.digest) {
            slot.read_content(artifact, &mut self.out.0).await?;
        }
        Ok(())
    }
}
