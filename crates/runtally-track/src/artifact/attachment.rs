//! Storing and reading the artifacts of a slot.

use std::ops::Range;

use runtally_store::{Txn, Upload, boxed};
use tokio::io::{AsyncRead, AsyncWrite};

use crate::remote::Operation;
use crate::remote::operations::ListArtifacts;
use crate::run::slot::Slot;
use crate::run::slot_state::{Owner, SlotState};
use crate::table::Table;
use crate::{Artifact, ArtifactId, AuditEvent, Error, ErrorKind, NewArtifact, Result, RunId};

impl Slot {
    pub(crate) async fn put_artifact(
        &self,
        new: NewArtifact,
        content: impl AsyncRead + Unpin,
    ) -> Result<Artifact> {
        if let Some(server) = self.tracker.server() {
            return Box::pin(server.put_artifact(self, new, content)).await;
        }
        self.require_active().await?;
        let upload = self.blobs().upload(content).await?;
        let linked = self.link(new, &upload).await;
        upload.discard_if_unlinked().await;
        linked
    }

    /// Spares a long upload that would be refused. The check that counts is in the transaction.
    #[boxed]
    pub(crate) async fn require_active(&self) -> Result<()> {
        self.tracker.upgrade().await?;
        self.db().get(&self.state_key()).await?.as_ref().map_or(Ok(()), SlotState::require_active)
    }

    #[boxed]
    pub(crate) async fn link(&self, new: NewArtifact, upload: &Upload) -> Result<Artifact> {
        let draft = new.draft;
        let artifact = &new.resolve(upload.digest(), upload.size(), self.db().now())?;
        let link = |txn: Txn| async move {
            draft.iter().try_for_each(|id| txn.delete(self.draft_key(*id)))?;
            self.attach(&txn, artifact, Some(upload)).await
        };
        let linked = self.db().transact(&self.state_key(), link).await?;
        if let Some(id) = draft {
            // Sealing takes what a failure leaves.
            self.erase_pieces(id).await.ok();
        }
        Ok(linked)
    }

    /// Stores `artifact` unless the slot has one with its id, which is then returned.
    pub(crate) async fn attach(
        &self,
        txn: &Txn,
        artifact: &Artifact,
        content: Option<&Upload>,
    ) -> Result<Artifact> {
        let slot_state = self.slot_state(txn).await?;
        slot_state.require_active()?;
        if let Owner::Run(_) = slot_state.owner {
            txn.put(&self.beat_key(), &self.db().now())?;
        }
        self.store_artifact(txn, artifact, content).await
    }

    /// Like [`attach`](Self::attach), whether the slot takes writes or not.
    pub(crate) async fn store_artifact(
        &self,
        txn: &Txn,
        artifact: &Artifact,
        content: Option<&Upload>,
    ) -> Result<Artifact> {
        if let Some(upload) = content {
            upload.link(txn).await?;
            txn.delete(self.tracker.collected_key(artifact.digest))?;
        }
        let key = self.artifact_key(artifact.id);
        if let Some(existing) = txn.get(&key).await? {
            return Ok(existing);
        }
        txn.put(&key, artifact)?;
        Ok(artifact.clone())
    }

    /// Streams all of the content into `out` in one pass, and fails at the end if it was not right.
    pub(crate) async fn check_content(
        &self,
        artifact: &Artifact,
        out: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        if let Some(server) = self.tracker.server() {
            return Box::pin(server.read_content(self, artifact, out)).await;
        }
        let error = match self.blobs().read(artifact.digest, out).await {
            Ok(size) if size == artifact.size => return Ok(()),
            Ok(_) => Error::corrupt("its recorded size is wrong"),
            Err(error) => error.into(),
        };
        self.fail_to_read(artifact, error).await
    }

    /// Streams the bytes in `part` of the content into `out`, each only after it has been checked.
    pub(crate) async fn read_content(
        &self,
        artifact: &Artifact,
        part: Range<u64>,
        out: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        match self.blobs().read_part(artifact.digest, part, out).await {
            Ok(()) => Ok(()),
            Err(error) => self.fail_to_read(artifact, error.into()).await,
        }
    }

    /// If collection has taken the content, even meanwhile, that is the error.
    async fn fail_to_read(&self, artifact: &Artifact, error: Error) -> Result<()> {
        let mut now = [artifact.clone()];
        if error.is_corrupt() {
            self.tracker.mark_collected(&mut now).await?;
        }
        let collected =
            |at| Error::new(ErrorKind::ArtifactCollected, format!("it was collected at {at}"));
        Err(now[0].collected_at.map_or(error, collected).at(artifact.label()))
    }

    /// Stores `artifact`, whose tombstone no seal covers, with that tombstone's audit entry.
    pub(crate) async fn audit_tombstone(
        &self,
        txn: &Txn,
        run: &RunId,
        mut artifact: Artifact,
    ) -> Result<()> {
        if let Some(tombstone) = &mut artifact.tombstone {
            let event = AuditEvent::tombstone(run, artifact.id, tombstone);
            tombstone.audit_seq = Some(self.tracker.audit_log().append(txn, &event).await?.len - 1);
        }
        Ok(txn.put(&self.artifact_key(artifact.id), &artifact)?)
    }

    /// In the order of their ids.
    #[boxed]
    pub(crate) async fn artifacts(&self) -> Result<Vec<Artifact>> {
        match self.tracker.server() {
            Some(_) => ListArtifacts {}.on(self).await,
            None => Ok(self.rows(Table::Artifact).records().await?),
        }
    }

    pub(crate) async fn artifact(&self, id: ArtifactId) -> Result<Option<Artifact>> {
        match self.tracker.server() {
            Some(_) => Ok(self.artifacts().await?.into_iter().find(|it| it.id == id)),
            None => Ok(self.db().get(&self.artifact_key(id)).await?),
        }
    }
}
