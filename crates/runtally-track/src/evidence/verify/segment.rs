//! Recomputing one segment's seal.

use runtally_store::{Entry, compute, record};

use super::Verification;
use crate::artifact::{DECOY, ID_PREIMAGE_BYTES};
use crate::metric::joined::ALL_STEPS;
use crate::metric::{Detail, Stream, Wanted};
use crate::model::id::RunName;
use crate::run::sealing::misdescription;
use crate::run::slot::Slot;
use crate::table::Table;
use crate::{Artifact, ArtifactId, AuditEvent, Columns, Error, ErrorKind, Result, RunId, Seal};
use crate::{Segment, Tracker};

impl Tracker {
    /// The seal as recomputed; `None` if the segment is open or too damaged.
    pub(super) async fn check_segment(
        &self,
        segment: &Segment,
        found: &mut Verification,
    ) -> Result<Option<Seal>> {
        let (slot, name) = (self.slot(segment.slot), self.run_name(segment));
        let metrics = slot.check_metrics(&name, found).await?;
        let artifacts = slot.check_artifacts(found).await?;
        found.timeline.add_artifacts(artifacts.as_deref().unwrap_or_default());
        let (Some(stored), Some(metrics), Some(artifacts)) = (segment.seal, metrics, artifacts)
        else {
            return Ok(None);
        };
        let life =
            segment.life(&name).map_err(|_| Error::corrupt("its record lacks its start or end"));
        let seal =
            life.and_then(|life| Seal::compute(&life, (metrics.hash, metrics.events), &artifacts));
        let seal = found.note(seal)?;
        if let Some(part) = seal.and_then(|seal| differing_part(&seal, &stored)) {
            found.report(format!("its {part} not what was sealed"));
        }
        Ok(seal)
    }
}

fn differing_part(recomputed: &Seal, stored: &Seal) -> Option<&'static str> {
    if recomputed.metric_stream_hash != stored.metric_stream_hash {
        Some("metrics are")
    } else if recomputed.artifact_index_hash != stored.artifact_index_hash {
        Some("artifacts are")
    } else {
        (recomputed != stored).then_some("run record is")
    }
}

impl Slot {
    pub(super) async fn check_metrics(
        &self,
        name: &RunName,
        found: &mut Verification,
    ) -> Result<Option<Stream>> {
        if let Some(server) = self.tracker.server() {
            return found.note(Box::pin(server.hash_metrics(self, name)).await);
        }
        let first = match self.hash_metrics(name).await {
            Ok(stream) => {
                stream.misdescribed.iter().for_each(|series| found.report(misdescription(series)));
                return Ok(Some(stream));
            }
            Err(error) if error.is_corrupt() => error,
            Err(error) => return Err(error),
        };
        // Hashing stops at the first damage, so go through the chunks one by one to name it all.
        let before = found.damage.len();
        for content in self.contents(&Wanted::All, Detail::Points).await.unwrap_or_default() {
            let Some(packed) = found.note(content.packed(self, &ALL_STEPS, u64::MAX).await)? else {
                continue;
            };
            let size = packed.len();
            let check =
                move || packed.chunks().map(|it| it.unpack(Columns::All).map(drop)).collect();
            let checked: Vec<Result<()>> = compute(size, check).await?;
            checked.into_iter().try_for_each(|result| found.note(result).map(drop))?;
        }
        if found.damage.len() == before {
            found.report(first);
        }
        Ok(None)
    }

    /// The artifacts, unless the record of one cannot be read.
    async fn check_artifacts(&self, found: &mut Verification) -> Result<Option<Vec<Artifact>>> {
        let (mut artifacts, mut all_read) = (Vec::new(), true);
        for decoded in self.artifact_records().await? {
            let Some(mut artifact) = found.note(decoded)? else {
                all_read = false;
                continue;
            };
            let mut checked = self.check_record(&found.run_id, &artifact).await;
            match self.check_content(&artifact, tokio::io::sink()).await {
                Err(error) if error.kind() == ErrorKind::ArtifactCollected => {
                    found.collected.push(artifact.id);
                    artifact.collected_at.get_or_insert(self.tracker.now());
                    if self.tracker.server().is_none() {
                        checked = checked.and(self.tracker.check_collected(artifact.digest).await);
                    }
                }
                read => {
                    artifact.collected_at = None;
                    found.note(read)?;
                }
            }
            found.note(checked.map_err(|error| error.at(artifact.label())))?;
            artifacts.push(artifact);
        }
        Ok(all_read.then_some(artifacts))
    }

    /// An inner error is damage.
    async fn artifact_records(&self) -> Result<Vec<Result<Artifact>>> {
        if self.tracker.server().is_some() {
            return match self.artifacts().await {
                Err(error) if error.is_corrupt() => Ok(vec![Err(error)]),
                all => Ok(all?.into_iter().map(Ok).collect()),
            };
        }
        let decode = |(key, bytes): Entry| {
            record::decode(&key, &bytes).map_err(|error| {
                let id = key.parts().and_then(|mut parts| parts.unique_id().and(parts.digest()));
                Error::from(error)
                    .at(format!("artifact {}", id.map_or("?".into(), |id| id.prefix(12))))
            })
        };
        Ok(self.rows(Table::Artifact).entries().await?.into_iter().map(decode).collect())
    }

    async fn check_record(&self, run: &RunId, artifact: &Artifact) -> Result<()> {
        if !artifact.has_valid_id()? {
            return Err(Error::corrupt("its id does not follow from its digest and metadata"));
        }
        if artifact.id.0 == artifact.digest && artifact.size == ID_PREIMAGE_BYTES {
            // Whatever keeps this from being read is reported with the content.
            let mut content = Vec::new();
            self.check_content(artifact, &mut content).await.ok();
            if ArtifactId::is_preimage(&content) {
                return Err(Error::corrupt(DECOY));
            }
        }
        if let Some(tombstone) = &artifact.tombstone
            && let Some(seq) = tombstone.audit_seq
            && self.tracker.server().is_none()
        {
            let entry = self.tracker.audit_log().entry(self.db(), seq).await?;
            if entry.map(|entry| entry.item)
                != Some(AuditEvent::tombstone(run, artifact.id, tombstone))
            {
                return Err(Error::corrupt("its tombstone is not in the audit chain"));
            }
        }

        Ok(())
    }
}
