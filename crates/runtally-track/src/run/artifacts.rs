//! Putting, finding, proving and retiring a run's files.

use std::ops::Range;

use runtally_canon::Digest;
use runtally_store::{Timestamp, Txn, boxed};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::artifact::tombstone_id;
use crate::model::row::RunRow;
use crate::remote::Operation;
use crate::remote::operations::AddTombstone;
use crate::run::slot_state::Phase;
use crate::{
    Artifact, ArtifactFilter, ArtifactId, ArtifactProof, ArtifactRecord, Error, ErrorKind,
};
use crate::{NewArtifact, Operator, Result, Run, Segment, Tombstone};

impl Run {
    /// Streams `content` into the store. Putting the same artifact again returns its first record.
    pub async fn put_artifact(
        &self,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        Box::pin(self.put(new, content)).await.map_err(self.failed(Operator::ArtifactPut))
    }

    async fn put(&self, new: NewArtifact, content: impl AsyncRead + Unpin) -> Result<Artifact> {
        if self.tracker().server().is_some() {
            return self.slot().put_artifact(new, content).await;
        }
        self.following(|run| async move { run.slot().require_active().await }).await?;
        let (new, upload) = (&new, &self.slot().blobs().upload(content).await?);
        let linked =
            self.following(|run| async move { run.slot().link(new.clone(), upload).await });
        let linked = linked.await;
        upload.discard_if_unlinked().await;
        linked
    }

    /// Streams an artifact's content into `out`, also after a tombstone.
    ///
    /// No byte is written before it has been checked, so damage leaves `out` with a true beginning.
    /// Through a server that is the server's check, and the whole is checked here at the end.
    pub async fn get_artifact(
        &self,
        id: ArtifactId,
        out: impl AsyncWrite + Unpin,
    ) -> Result<Artifact> {
        let get = async {
            let row = self.info().await?.0;
            let artifact = self.read_part(&row, id, 0..u64::MAX, out).await?;
            Ok(Artifact { collected_at: None, ..artifact })
        };
        get.await.map_err(self.failed(Operator::ArtifactGet))
    }

    /// Streams the bytes in `part` of an artifact into `out`, each only after it has been checked.
    pub async fn get_artifact_part(
        &self,
        id: ArtifactId,
        part: Range<u64>,
        out: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        self.read_part(&self.info().await?.0, id, part, out).await.map(drop)
    }

    async fn read_part(
        &self,
        row: &RunRow,
        id: ArtifactId,
        part: Range<u64>,
        out: impl AsyncWrite + Unpin,
    ) -> Result<Artifact> {
        let (segment, draft, artifact) = match self.holder(row, id).await {
            Err(error) if error.kind() == ErrorKind::ArtifactNotFound => {
                let slot = self.tracker().slot(row.last().slot);
                let (draft, artifact) = slot.draft(id).await?.ok_or(error)?;
                (row.last(), Some(draft), artifact)
            }
            held => held.map(|(segment, artifact)| (segment, None, artifact))?,
        };
        let slot = self.tracker().slot(segment.slot);
        match (self.tracker().server(), draft) {
            (Some(_), _) if part == (0..u64::MAX) => slot.check_content(&artifact, out).await?,
            (None, Some(draft)) => {
                slot.read_draft(draft, part.start..part.end.min(artifact.size), out).await?;
            }
            _ => slot.read_content(&artifact, part, out).await?,
        }
        Ok(artifact)
    }

    /// The last segment that has the artifact `id`, with its record of it.
    async fn holder<'a>(&self, row: &'a RunRow, id: ArtifactId) -> Result<(&'a Segment, Artifact)> {
        for segment in row.segments().rev() {
            if let Some(artifact) = self.tracker().slot(segment.slot).artifact(id).await? {
                return Ok((segment, artifact));
            }
        }
        Err(self.no_artifact(id))
    }

    /// The artifacts that `filter` admits, in the order of their ids. Where several segments have
    /// artifacts of one name, only the last one's are listed, unless the filter asks for the others.
    #[boxed]
    pub async fn artifacts(&self, filter: &ArtifactFilter) -> Result<Vec<Artifact>> {
        let list = async {
            let row = self.info().await?.0;
            let mut all = if filter.with_superseded {
                let mut all = self.tracker().all_artifacts(&row).await?;
                if row.last().seal.is_none() {
                    all.extend(self.tracker().shown_artifacts(&row).await?);
                    all.sort_by_key(|artifact| artifact.id);
                    all.dedup_by_key(|artifact| artifact.id);
                }
                all
            } else {
                self.tracker().shown_artifacts(&row).await?
            };
            if self.0.as_of.is_some() {
                for artifact in &mut all {
                    artifact.tombstone = artifact.sealed_tombstone().cloned();
                }
            }
            all.retain(|artifact| filter.admits(artifact));
            self.tracker().mark_collected(&mut all).await.map(|()| all)
        };
        list.await.map_err(self.failed(Operator::ArtifactList))
    }

    /// The one artifact with this id, name or id prefix. A name prefers those without a tombstone,
    /// and then the latest [revision](crate::Tracker::add_revision).
    #[boxed]
    pub async fn find_artifact(&self, text: &str) -> Result<Artifact> {
        let shown = self.artifacts(&ArtifactFilter::all()).await?;
        if let Some(found) = pick(&shown, text)? {
            return Ok(found);
        }
        let mut all = self.artifacts(&ArtifactFilter::all().with_superseded()).await?;
        // A name that is not shown is that of a file which its folder no longer has.
        all.retain(|artifact| artifact.name() != Some(text));
        pick(&all, text)?.ok_or_else(|| self.no_artifact(format!("{text:?}")))
    }

    /// The contract's record of one of this run's artifacts.
    pub fn artifact_record(&self, artifact: &Artifact) -> ArtifactRecord {
        ArtifactRecord::new(self.name(), artifact)
    }

    /// The proof that the seal of the last segment with this artifact covers it.
    #[boxed]
    pub async fn prove(&self, id: ArtifactId) -> Result<ArtifactProof> {
        let row = self.info().await?.0;
        let last = row.require_sealed()?;
        let (segment, _) = self.holder(&row, id).await?;
        let seal = segment.seal.unwrap_or(last);
        let artifacts = self.tracker().slot(segment.slot).artifacts().await?;
        ArtifactProof::of(id, &artifacts, &seal)?.ok_or_else(|| self.no_artifact(id))
    }

    /// Marks an artifact as deleted, and returns the tombstone's id.
    ///
    /// After the end the tombstone goes to the tenant's audit chain, and the seal stays as it was.
    #[boxed]
    pub async fn tombstone(&self, id: ArtifactId, reason: &str) -> Result<Digest> {
        self.tombstone_at(id, reason, self.slot().db().now()).await
    }

    /// Like [`tombstone`](Self::tombstone), but records this time instead of the clock's.
    #[boxed]
    pub async fn tombstone_at(
        &self,
        id: ArtifactId,
        reason: &str,
        at: Timestamp,
    ) -> Result<Digest> {
        let mut reason = reason.to_owned();
        self.tracker().redactor.hide_in_text("reason", &mut reason);
        let marked = AddTombstone { id, reason, at }.on(self).await;
        marked.map_err(self.failed(Operator::ArtifactTombstone))
    }

    pub(crate) async fn store_tombstone(
        &self,
        id: ArtifactId,
        mut reason: String,
        at: Timestamp,
    ) -> Result<Digest> {
        self.tracker().redactor.hide_in_text("reason", &mut reason);
        let reason = reason.as_str();
        if reason.trim().is_empty() {
            return Err(Error::new(ErrorKind::ReasonRequired, "a tombstone needs a reason"));
        }
        self.tracker().upgrade().await?;
        let mark = |txn: Txn| async move {
            let (row, mut last) = (self.tracker().row(&txn, self.id()).await?, None);
            row.require_undeleted()?;
            for segment in row.segments() {
                let is_marked = self.mark(&txn, segment, id, (reason, at)).await?;
                last = is_marked.then(|| self.tracker().run_name(segment)).or(last);
            }
            tombstone_id(&last.ok_or_else(|| self.no_artifact(id))?, id, reason)
        };
        self.slot().db().transact(&self.slot().state_key(), mark).await
    }

    /// The result is false if `segment` has no such artifact.
    async fn mark(
        &self,
        txn: &Txn,
        segment: &Segment,
        id: ArtifactId,
        (reason, at): (&str, Timestamp),
    ) -> Result<bool> {
        let slot = self.tracker().slot(segment.slot);
        let key = slot.artifact_key(id);
        let Some(mut artifact) = txn.get::<Artifact>(&key).await? else { return Ok(false) };
        match &artifact.tombstone {
            None => {}
            Some(tombstone) if tombstone.reason == reason => return Ok(true),
            Some(Tombstone { reason, .. }) => {
                let message = format!("{} already has the tombstone {reason:?}", artifact.label());
                return Err(Error::new(ErrorKind::AlreadyTombstoned, message));
            }
        }
        artifact.tombstone = Some(Tombstone { reason: reason.into(), at, audit_seq: None });
        if segment.phase() == Phase::Active {
            txn.put(&key, &artifact)?;
        } else {
            slot.audit_tombstone(txn, self.id(), artifact).await?;
        }
        Ok(true)
    }

    fn no_artifact(&self, what: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::ArtifactNotFound, format!("run {} has no artifact {what}", self.id()))
    }
}

fn pick(all: &[Artifact], text: &str) -> Result<Option<Artifact>> {
    let ways: [fn(&Artifact, &str) -> bool; 4] = [
        |artifact, text| artifact.id.to_string() == text,
        |artifact, text| artifact.name() == Some(text) && artifact.tombstone.is_none(),
        |artifact, text| artifact.name() == Some(text),
        |artifact, text| !text.is_empty() && artifact.id.to_string().starts_with(text),
    ];
    for fits in ways {
        match all.iter().filter(|artifact| fits(artifact, text)).collect::<Vec<_>>()[..] {
            [] => {}
            [only] => return Ok(Some(only.clone())),
            ref several => {
                let latest = Artifact::latest(several.iter().copied());
                if let Some(latest) =
                    latest.filter(|it| it.name() == Some(text) && it.revision() > 0)
                {
                    return Ok(Some(latest.clone()));
                }
                let ids = several.iter().map(|artifact| artifact.id.0.prefix(12));
                return Err(Error::ambiguous(text, "artifacts", ids));
            }
        }
    }
    Ok(None)
}
