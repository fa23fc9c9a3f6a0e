use std::collections::HashSet;

use futures_util::future::join;
use runtally_canon::Digest;
use runtally_store::compute;
use tokio::io::AsyncWrite;

use super::frames::{Kind, Version, Writer};
use super::packing::packing;
use super::{Bundle, Header, Member, Opening, POINTS_A_FRAME, PrivateKey, statement};
use crate::metric::joined::ALL_STEPS;
use crate::metric::{Content, Detail, Wanted};
use crate::model::row::RunRow;
use crate::run::history::replay;
use crate::run::slot::Slot;
use crate::{Artifact, Columns, Error, Points, Result, Run, Tracker};

impl Run {
    /// Writes this sealed run to `out` as a bundle, signed if there is a `key`. All of its segments
    /// and its history go in, and for a fork the points that it shows of other runs. The content
    /// of an artifact with a tombstone stays out.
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
        let own = Box::pin(tracker.member(row)).await?;
        let excerpts = Box::pin(tracker.excerpts(&own.row)).await?;

        let version = match (excerpts.is_empty(), own.row.is_plain() && own.row.history.is_none()) {
            (false, _) => Version::Four,
            (true, false) => Version::Two,
            (true, true) => Version::One,
        };
        let out = Writer::begin(out, version.line()).await?;
        let mut export = Export { tracker, out, version, written: HashSet::new() };
        for (extent, excerpt) in own.row.inherited.iter().zip(excerpts) {
            Box::pin(export.excerpt(extent, excerpt)).await?;
        }
        Box::pin(export.member(&own)).await?;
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
    /// The run of `row`, checked.
    async fn member(&self, row: RunRow) -> Result<Member> {
        let events: Vec<_> = self.history_of(&row).await?.into_iter().map(|it| it.item).collect();
        let labels =
            replay(&row, &events).map_err(|error| error.at(format!("run {}", row.id())))?;
        let mut artifacts = Vec::new();
        for segment in row.segments() {
            if Some(self.recompute_seal(segment).await?) != segment.seal {
                return Err(Error::corrupt(format!("run {} is not what was sealed", row.id())));
            }
            let mut own = self.slot(segment.slot).artifacts().await?;
            self.mark_collected(&mut own).await?;
            for artifact in &mut own {
                let Some(tombstone) = &mut artifact.tombstone else { continue };
                artifact.collected_at = Some(tombstone.at);
                // That it came after the seal is the run's; its place in a chain is the store's.
                tombstone.audit_seq = tombstone.audit_seq.map(|_| 0);
            }
            artifacts.push(own);
        }
        Ok(Member { row: RunRow { labels, ..row }, events, artifacts })
    }
}

pub(super) struct Export<'a, W> {
    pub(super) tracker: &'a Tracker,
    pub(super) out: Writer<W>,
    version: Version,
    /// The digests of the content that has been written.
    written: HashSet<Digest>,
}

impl<W: AsyncWrite + Unpin> Export<'_, W> {
    async fn member(&mut self, Member { row, events, artifacts }: &Member) -> Result<()> {
        if self.version != Version::One {
            self.out.record(Kind::Run, &Opening { author: row.author.clone() }).await?;
        }
        let sealed = row.segments().filter_map(|segment| Some((segment, segment.seal?)));
        for ((segment, seal), artifacts) in sealed.zip(artifacts) {
            let header = Header::of(self.tracker.tenant(), row, segment, seal)?;
            self.out.record(Kind::Header, &header).await?;
            let slot = self.tracker.slot(segment.slot);
            self.metrics(&slot, u64::MAX).await?;
            for artifact in artifacts {
                self.artifact(&slot, artifact).await?;
            }
        }
        for event in events {
            self.out.record(Kind::Event, event).await?;
        }
        Ok(())
    }

    /// The points up to the step `limit`.
    pub(super) async fn metrics(&mut self, slot: &Slot, limit: u64) -> Result<()> {
        for content in slot.contents(&Wanted::All, Detail::Points).await? {
            if content.first_step() <= limit {
                self.series(slot, &content, limit).await?;
            }
        }
        Ok(())
    }

    /// Frames are cut anew, since a store's chunks depend on how the points were batched.
    async fn series(&mut self, slot: &Slot, content: &Content, limit: u64) -> Result<()> {
        self.out.record(Kind::Series, content.series()).await?;
        let mut frame = Points::new();
        for chunk in content.packed(slot, &ALL_STEPS, u64::MAX).await?.chunks() {
            let points = compute(chunk.len(), move || chunk.unpack(Columns::All)).await??;
            for point in points.iter().filter(|point| point.step <= limit) {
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
            slot.check_content(artifact, &mut self.out.0).await?;
        }
        Ok(())
    }
}
