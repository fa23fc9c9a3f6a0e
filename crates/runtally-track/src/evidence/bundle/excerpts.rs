//! Writing what a fork shows of other runs.

use runtally_canon::Digest;
use tokio::io::AsyncWrite;

use super::export::Export;
use super::frames::Kind;
use crate::evidence::excerpt::Excerpt;
use crate::evidence::seal::RunRecord;
use crate::metric::Hashes;
use crate::model::row::{Extent, RunRow};
use crate::{Error, Origin, Result, Segment, Tracker};

/// Every frame of an excerpt's hashes but its last has this many.
pub(super) const HASHES_A_FRAME: usize = 4096;

impl Tracker {
    /// An excerpt for each segment that `fork` shows, the earliest first. Its boundary is that of
    /// what this store has.
    pub(super) async fn excerpts(&self, fork: &RunRow) -> Result<Vec<Excerpt>> {
        let (mut child, mut all) = (fork.clone(), Vec::new());
        while let Some(origin) =
            Origin::of(&child.first.manifest).filter(|_| child.excerpts.is_empty())
        {
            child = self.parent(&child, &origin).await?;
            for segment in child.segments().rev() {
                all.push(self.excerpt(segment)?);
            }
        }
        Ok(child.excerpts.into_iter().chain(all.into_iter().rev()).collect())
    }

    fn excerpt(&self, segment: &Segment) -> Result<Excerpt> {
        let seal = segment.seal.ok_or_else(|| Error::corrupt("a fork shows an open segment"))?;
        Ok(Excerpt {
            record: RunRecord::of(&segment.life(&self.run_name(segment))?, seal.trace_final_hash)?,
            manifest: segment.manifest.clone(),
            metric_stream_hash: seal.metric_stream_hash,
            artifact_index_hash: seal.artifact_index_hash,
            boundary: None,
        })
    }
}

impl<W: AsyncWrite + Unpin> Export<'_, W> {
    pub(super) async fn excerpt(&mut self, extent: &Extent, stored: Excerpt) -> Result<()> {
        let (slot, name) = (self.tracker.slot(extent.slot), stored.name());
        stored.check(&slot, &slot.hash_metrics(&name).await?, extent.limit).await?;
        let (mut later, boundary) = Hashes::open(&slot, &name).await?.beyond(extent.limit).await?;
        let excerpt = Excerpt { boundary: boundary.or(stored.boundary), ..stored };
        self.out.record(Kind::Excerpt, &excerpt).await?;
        self.metrics(&slot, extent.limit).await?;

        let mut frame = Vec::new();
        while later.has_more(None) {
            let hashes;
            (later, hashes) = later.round(None).await?;
            self.withhold(&mut frame, hashes).await?;
        }
        for page in 0.. {
            let Some(hashes) = slot.withheld(page).await? else { break };
            self.withhold(&mut frame, hashes).await?;
        }
        if frame.is_empty() {
            Ok(())
        } else {
            self.out.frame(Kind::Withheld, frame.as_flattened()).await
        }
    }

    async fn withhold(&mut self, frame: &mut Vec<[u8; 32]>, hashes: Vec<Digest>) -> Result<()> {
        for hash in hashes {
            frame.push(*hash.as_array());
            if frame.len() == HASHES_A_FRAME {
                self.out.frame(Kind::Withheld, std::mem::take(frame).as_flattened()).await?;
            }
        }
        Ok(())
    }
}
