//! Recomputing everything that is stored about a run.

use std::collections::HashSet;
use std::fmt;

use runtally_canon::Digest;
use runtally_store::{Range, record};
use tracing::Instrument;

use crate::artifact::{DECOY, ID_PREIMAGE_BYTES};
use crate::info::RunRow;
use crate::latch::{Latch, Owner};
use crate::slot::Slot;
use crate::table::Table;
use crate::{
    Artifact, ArtifactId, AuditEvent, Columns, Damage, Error, ErrorKind, Result, RunId, Seal,
    Series, Tracker,
};

/// What [`Tracker::verify`] found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// The run.
    pub run_id: RunId,
    /// The seal as recomputed; `None` if the run is open or too damaged.
    pub seal: Option<Seal>,
    /// Everything that is wrong.
    pub damage: Vec<Damage>,
    /// The artifacts whose content collection has taken, so that only their records were checked.
    pub collected: Vec<ArtifactId>,
}

impl Verification {
    /// Whether nothing is wrong.
    pub fn is_intact(&self) -> bool {
        self.damage.is_empty()
    }

    /// Also demands the seal that was kept elsewhere, which alone exposes a rewritten store.
    #[must_use]
    pub fn expecting(mut self, expected: Digest) -> Self {
        match self.seal.map(|seal| seal.tracking_store_hash) {
            Some(seal) if seal == expected => {}
            Some(seal) => self.report(format!("its seal is {seal}, not the expected {expected}")),
            None => self.report(format!("it has no seal to compare with the expected {expected}")),
        }
        self
    }

    fn report(&mut self, what: impl fmt::Display) {
        self.damage.push(Damage::new(Some(self.run_id.clone()), what));
    }

    /// Notes damage and goes on. Any other failure ends the verification.
    fn note<T, E: Into<Error>>(&mut self, result: Result<T, E>) -> Result<Option<T>> {
        match result.map_err(Into::into) {
            Err(error) if error.is_corrupt() => {
                self.report(error);
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

impl Tracker {
    /// Recomputes a run's summaries, indexes and seal from its stored points and blobs.
    ///
    /// Damage is part of the result; an error means that the store could not be read. An open run
    /// is checked as far as it has got.
    pub async fn verify(&self, id: &RunId) -> Result<Verification> {
        let run = id.as_str();
        let found = self.check_run(id).instrument(tracing::info_span!("verify", run)).await?;
        tracing::info!(run, damage = found.damage.len(), "verified a run");
        Ok(found)
    }

    async fn check_run(&self, id: &RunId) -> Result<Verification> {
        let (seal, damage, collected) = Default::default();
        let mut found = Verification { run_id: id.clone(), seal, damage, collected };
        let Some(row) = found.note(self.db.get::<RunRow>(&self.run_key(id)).await)? else {
            return Ok(found);
        };
        let row = row.ok_or_else(|| self.no_run(id.as_str()))?;
        let slot = self.slot(row.slot);
        found.note(self.check_indexes(&row).await)?;
        let metrics = slot.check_metrics(&mut found).await?;
        let artifacts = slot.check_artifacts(&mut found).await?;

        if let (Some(stored), Some(metrics), Some(artifacts)) = (row.seal, metrics, artifacts) {
            let name = self.run_name(id);
            found.seal = found.note(Seal::compute(&row.history(&name)?, metrics, &artifacts))?;
            if let Some(part) = found.seal.and_then(|seal| differing_part(&seal, &stored)) {
                found.report(format!("its {part} not what was sealed"));
            }
        }
        Ok(found)
    }

    /// Checks what no seal covers: the audit and collection chains, the gates, and that no run's
    /// record is gone.
    pub async fn verify_tenant(&self) -> Result<Vec<Damage>> {
        let mut damage = Vec::new();
        let mut note = |run: Option<&RunId>, result: Result<()>| match result {
            Err(error) if error.is_corrupt() || error.kind() == ErrorKind::RunNotFound => {
                damage.push(Damage::new(run.cloned(), error));
                Ok(())
            }
            other => other,
        };
        note(None, self.audit().await.map(drop))?;
        note(None, self.deletions().await.map(drop))?;
        let mut gates = Vec::new();
        note(None, self.gates().await.map(|stored| gates = stored))?;
        for gate in gates {
            note(Some(&gate.run_id), self.recheck(&gate).await)?;
        }
        // Latches first: a run that is created between the two scans must not look lost.
        let latches = self.db.scan(Range::prefix(self.table(Table::Latch))).entries().await?;
        let listing = self.runs().await?;
        let unreadable = listing.damaged.iter().filter_map(|damage| damage.run_id.as_ref());
        let known: HashSet<_> =
            listing.runs.iter().map(crate::RunInfo::id).chain(unreadable).collect();
        for (key, bytes) in latches {
            if let Ok(Latch { owner: Owner::Run(id), .. }) = record::decode(&key, &bytes)
                && !known.contains(&id)
            {
                damage.push(Damage::new(Some(id), "its run record is missing"));
            }
        }
        tracing::info!(damage = damage.len(), "verified what no seal covers");
        Ok(damage)
    }

    async fn check_indexes(&self, row: &RunRow) -> Result<()> {
        let id = &row.run_id;
        // The run may have moved on since `row` was read, so its latch is read beside it again.
        let keys = [self.run_key(id), self.slot(row.slot).latch_key()];
        let [Some(current), Some(latch)] = &self.db.get_bytes(&keys).await?[..] else {
            return Err(Error::corrupt("its state record is missing"));
        };
        let current: RunRow = record::decode(&keys[0], current)?;
        if current.latch() != record::decode(&keys[1], latch)? {
            return Err(Error::corrupt("its state record disagrees with its run record"));
        }
        if let Some(name) = row.manifest.name()
            && self.db.get(&self.name_prefix(name).with(id.as_str())).await?.as_ref() != Some(id)
        {
            return Err(Error::corrupt("it is missing from the index of names"));
        }
        Ok(())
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
    async fn check_metrics(&self, found: &mut Verification) -> Result<Option<(Digest, u64)>> {
        let name = self.tracker.run_name(&found.run_id);
        let Some(series) = found.note(self.series().await)? else { return Ok(None) };
        let first = match self.hash_metrics(&name, &series).await {
            Err(error) if error.is_corrupt() => error,
            other => return other.map(Some),
        };
        // Hashing stops at the first damage, so go through the series one by one to name it all.
        let before = found.damage.len();
        for series in &series {
            self.check_chunks(series, found).await?;
        }
        if found.damage.len() == before {
            found.report(first);
        }
        Ok(None)
    }

    async fn check_chunks(&self, series: &Series, found: &mut Verification) -> Result<()> {
        let Some(packed) = found.note(self.packed(series, &(0..=u64::MAX)).await)? else {
            return Ok(());
        };
        let size = packed.len();
        let check =
            move || packed.chunks().map(|chunk| chunk.unpack(Columns::All).map(drop)).collect();
        let checked: Vec<Result<()>> = runtally_store::compute(size, check).await?;
        checked.into_iter().try_for_each(|result| found.note(result).map(drop))
    }

    /// The artifacts, unless the record of one cannot be read.
    async fn check_artifacts(&self, found: &mut Verification) -> Result<Option<Vec<Artifact>>> {
        let (mut artifacts, mut all_read) = (Vec::new(), true);
        for (key, bytes) in self.rows(Table::Artifact).entries().await? {
            let decoded = record::decode::<Artifact>(&key, &bytes).map_err(|error| {
                let id = key.parts().and_then(|mut parts| parts.unique_id().and(parts.digest()));
                Error::from(error)
                    .at(format!("artifact {}", id.map_or("?".into(), |id| id.prefix(12))))
            });
            let Some(artifact) = found.note(decoded)? else {
                all_read = false;
                continue;
            };
            let mut checked = self.check_record(&found.run_id, &artifact).await;
            match self.read_content(&artifact, tokio::io::sink()).await {
                Err(error) if error.kind() == ErrorKind::ArtifactCollected => {
                    found.collected.push(artifact.id);
                    checked = checked.and(self.tracker.check_collected(artifact.digest).await);
                }
                read => drop(found.note(read)?),
            }
            found.note(checked.map_err(|error| error.at(artifact.label())))?;
            artifacts.push(artifact);
        }
        Ok(all_read.then_some(artifacts))
    }

    async fn check_record(&self, run: &RunId, artifact: &Artifact) -> Result<()> {
        if !artifact.has_valid_id()? {
            return Err(Error::corrupt("its id does not follow from its digest and metadata"));
        }
        if artifact.id.0 == artifact.digest && artifact.size == ID_PREIMAGE_BYTES {
            // Whatever keeps this from being read is reported with the content.
            let mut content = Vec::new();
            self.blobs().read(artifact.digest, &mut content).await.ok();
            if ArtifactId::is_preimage(&content) {
                return Err(Error::corrupt(DECOY));
            }
        }
        if let Some(tombstone) = &artifact.tombstone
            && let Some(seq) = tombstone.audit_seq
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
