use std::collections::HashSet;

use runtally_store::compute;
use tokio::io::AsyncWrite;

use super::frames::{Kind, Writer};
use super::{Bundle, Header, POINTS_A_FRAME, PrivateKey, statement};
use crate::{ArtifactFilter, Columns, Error, Points, Result, Run, Series};

impl Run {
    /// Writes this sealed run to `out` as a bundle, signed if there is a `key`.
    ///
    /// The same run gives the same bytes from any store. Damage may show only halfway, so do not
    /// use what was written unless this succeeds.
    pub async fn export(
        &self,
        out: impl AsyncWrite + Unpin,
        key: Option<&PrivateKey>,
    ) -> Result<Bundle> {
        let ((row, seal), slot) = (self.sealed().await?, self.slot());
        let series = slot.series().await?;
        if slot.recompute_seal(&row, &series).await? != seal {
            return Err(Error::corrupt(format!("run {} is not what was sealed", self.id())));
        }
        let (start, end) = row.lifetime().map(|(start, end)| (start.clone(), end.clone()))?;
        let header = Header {
            tenant_id: self.name().tenant.to_string(),
            run_id: row.run_id,
            manifest: row.manifest,
            replay_token: row.replay_token,
            created_at: row.created_at,
            finite_only: row.finite_only,
            start,
            end,
            seal,
        };
        let mut out = Writer::begin(out).await?;
        out.record(Kind::Header, &header).await?;
        for series in &series {
            self.export_series(series, &mut out).await?;
        }

        let (mut artifacts, mut written) =
            (self.artifacts(&ArtifactFilter::all()).await?, HashSet::new());
        for artifact in &mut artifacts {
            // That a tombstone came after the seal is the run's; its place in a chain is the store's.
            if let Some(tombstone) = &mut artifact.tombstone {
                tombstone.audit_seq = tombstone.audit_seq.map(|_| 0);
            }
            out.record(Kind::Artifact, artifact).await?;
            if artifact.collected_at.is_none() && written.insert(artifact.digest) {
                slot.read_content(artifact, &mut out.0).await?;
            }
        }

        let mut bundle = header.into_bundle(artifacts, out.0.digest())?;
        bundle.envelope = key.map(|key| statement::sign(&bundle, key)).transpose()?;
        out.frame(Kind::Envelope, bundle.envelope.as_deref().unwrap_or_default().as_bytes())
            .await?;
        out.finish().await.map(|()| bundle)
    }

    /// Frames are cut anew, since a store's chunks depend on how the points were batched.
    async fn export_series(
        &self,
        series: &Series,
        out: &mut Writer<impl AsyncWrite + Unpin>,
    ) -> Result<()> {
        out.record(Kind::Series, series).await?;
        let mut frame = Points::new();
        for chunk in self.packed(series, 0..=u64::MAX).await?.chunks() {
            for point in compute(chunk.len(), move || chunk.unpack(Columns::All)).await??.iter() {
                frame.push(point);
                if frame.len() == POINTS_A_FRAME {
                    out.frame(Kind::Points, &std::mem::take(&mut frame).to_plain()?).await?;
                }
            }
        }
        if frame.is_empty() { Ok(()) } else { out.frame(Kind::Points, &frame.to_plain()?).await }
    }
}
