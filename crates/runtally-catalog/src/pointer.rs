use runtally_canon::{Digest, Map, Tag};
use runtally_store::{Key, Log, LogEntry, Timestamp, Txn};
use serde::{Deserialize, Serialize};

use crate::catalog::{AUDITS, POINTERS};
use crate::{Artifact, Catalog, CompiledId, Error, ErrorKind, Result, Signature, SignatureId};

const AUDIT_CHAIN: Tag = Tag::new("pointer_audit_v1");

/// Which artifacts of a signature are live.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pointer {
    /// The id of the artifact that most callers get.
    pub primary_artifact: CompiledId,
    /// The id of the artifact on trial.
    pub canary_artifact: Option<CompiledId>,
    /// The share of callers that get it.
    pub canary_percent: u32,
    /// What places callers in buckets.
    pub rollout_seed: String,
    /// Whatever its users attach.
    pub metadata: Map,
}

/// What can be done to a pointer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// Makes an artifact the primary, and leaves any canary as it is.
    Set(CompiledId),
    /// Gives an artifact to this percentage of callers.
    Canary(CompiledId, u32),
    /// Removes the canary.
    ClearCanary,
    /// Removes the pointer, so that the bare signature runs.
    Clear,
    /// Makes an artifact the primary, and removes the canary.
    Promote(CompiledId),
    /// Undoes the last change that has not been undone, or goes back to before this audit entry.
    Rollback(Option<u64>),
}

/// An action, with who asks for it and why.
#[derive(Debug, Clone)]
#[must_use]
pub struct Change {
    action: Action,
    actor: String,
    reason: String,
    seed: Option<String>,
    metadata: Map,
    evidence: Option<Digest>,
    expected: Expected,
}

#[derive(Debug, Clone)]
enum Expected {
    Anything,
    Exactly(Option<Pointer>),
}

impl Change {
    /// `action`, on behalf of `actor`.
    pub fn new(action: Action, actor: impl Into<String>) -> Self {
        let (reason, seed, metadata, evidence) = Default::default();
        Self {
            action,
            actor: actor.into(),
            reason,
            seed,
            metadata,
            evidence,
            expected: Expected::Anything,
        }
    }

    /// What it does.
    pub fn action(&self) -> &Action {
        &self.action
    }

    /// Says why.
    pub fn reason(self, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), ..self }
    }

    /// Changes the rollout's seed, which deals the callers out anew.
    pub fn seed(self, seed: impl Into<String>) -> Self {
        Self { seed: Some(seed.into()), ..self }
    }

    /// Adds to the pointer's metadata.
    pub fn metadata(self, metadata: Map) -> Self {
        Self { metadata, ..self }
    }

    /// Binds the digest of what justifies it into the audit chain.
    pub fn evidence(self, digest: Digest) -> Self {
        Self { evidence: Some(digest), ..self }
    }

    /// Refuses the change unless the pointer is still this one.
    pub fn expecting(self, pointer: Option<Pointer>) -> Self {
        Self { expected: Expected::Exactly(pointer), ..self }
    }
}

/// One change of a pointer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Audit {
    /// What was done.
    pub action: Action,
    /// Who did it.
    pub actor: String,
    /// Why.
    pub reason: String,
    /// The digest of what justified it.
    pub evidence: Option<Digest>,
    /// When.
    pub at: Timestamp,
    /// The pointer before.
    pub before: Option<Pointer>,
    /// The pointer after.
    pub after: Option<Pointer>,
    /// The entry that a rollback would have undone before this one.
    undo_before: Option<u64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct PointerRow {
    pub(crate) pointer: Option<Pointer>,
    /// The entry that the next rollback undoes.
    undo: Option<u64>,
}

impl Catalog {
    /// A signature's pointer, if it has one.
    pub async fn pointer(&self, signature_id: &SignatureId) -> Result<Option<Pointer>> {
        self.signature(signature_id).await?;
        Ok(self
            .db
            .get::<PointerRow>(&self.key(POINTERS, signature_id.as_str()))
            .await?
            .and_then(|row| row.pointer))
    }

    /// Changes a pointer, in one commit with its audit entry.
    pub async fn change(&self, signature_id: &SignatureId, change: Change) -> Result<Audit> {
        let (signature, key, change) = (
            &self.signature(signature_id).await?,
            &self.key(POINTERS, signature_id.as_str()),
            &change,
        );
        let log = &self.audit_log(signature_id);
        let apply = |txn: Txn| async move {
            let PointerRow { pointer: before, undo: undo_before } =
                txn.get(key).await?.unwrap_or_default();
            if matches!(&change.expected, Expected::Exactly(expected) if *expected != before) {
                return Err(Error::new(
                    ErrorKind::PointerConflict,
                    format!("the pointer of {signature_id} is not the expected one"),
                ));
            }
            let undone = match change.action {
                Action::Rollback(seq) => {
                    Some(entry_to_undo(&txn, log.key(), seq.or(undo_before)).await?)
                }
                _ => None,
            };
            let after = match &undone {
                Some(undone) => undone.before.clone(),
                None => self.moved(signature, before.clone(), change).await?,
            };
            let Change { action, actor, reason, evidence, .. } = change.clone();
            let audit = Audit {
                action,
                actor,
                reason,
                evidence,
                at: self.db.now(),
                before,
                after,
                undo_before,
            };
            let seq = log.append(&txn, &audit).await?.len - 1;
            let undo = match undone {
                Some(undone) => undone.undo_before,
                // A retried deployment must not use up a rollback.
                None if audit.before == audit.after => undo_before,
                None => Some(seq),
            };
            txn.put(key, &PointerRow { pointer: audit.after.clone(), undo })?;
            Ok(audit)
        };
        self.db.transact(key, apply).await
    }

    async fn moved(
        &self,
        signature: &Signature,
        before: Option<Pointer>,
        change: &Change,
    ) -> Result<Option<Pointer>> {
        if let Action::Set(id) | Action::Canary(id, _) | Action::Promote(id) = &change.action {
            self.artifact_for(signature, id).await?.check_against(signature)?;
        }
        let bare = |primary_artifact| Pointer {
            primary_artifact,
            canary_artifact: None,
            canary_percent: 0,
            rollout_seed: crate::rollout::DEFAULT.into(),
            metadata: Map::new(),
        };
        let had_pointer = before.is_some();
        let mut pointer = before.unwrap_or(bare(Artifact::new(signature)?.compiled_id));
        match change.action.clone() {
            Action::Canary(_, 101..) => {
                return Err(Error::invalid("a canary gets 0 to 100 percent"));
            }
            Action::Canary(id, percent) => {
                (pointer.canary_artifact, pointer.canary_percent) = (Some(id), percent);
            }
            Action::Set(id) => pointer.primary_artifact = id,
            Action::Promote(id) => {
                (pointer.primary_artifact, pointer.canary_artifact, pointer.canary_percent) =
                    (id, None, 0);
            }
            _ if !had_pointer => {
                return Err(Error::new(
                    ErrorKind::NoPointer,
                    format!("{} has no pointer", signature.id()),
                ));
            }
            Action::ClearCanary => (pointer.canary_artifact, pointer.canary_percent) = (None, 0),
            Action::Clear | Action::Rollback(_) => return Ok(None),
        }
        pointer.rollout_seed = change.seed.clone().unwrap_or(pointer.rollout_seed);
        pointer.metadata.extend(change.metadata.clone());
        Ok(Some(pointer))
    }

    /// A signature's audit chain, checked from its start and against its pointer.
    pub async fn audits(&self, signature_id: &SignatureId) -> Result<Vec<LogEntry<Audit>>> {
        let log = self.audit_log(signature_id);
        loop {
            let entries = log.entries(&self.db).await?;
            let now = self
                .db
                .get::<PointerRow>(&self.key(POINTERS, signature_id.as_str()))
                .await?
                .and_then(|row| row.pointer);
            let afters = [&None].into_iter().chain(entries.iter().map(|entry| &entry.item.after));
            if afters.eq(entries.iter().map(|entry| &entry.item.before).chain([&now])) {
                return Ok(entries);
            }
            // A change between the two reads is no damage.
            if log.reader(&self.db).await?.head().len == entries.len() as u64 {
                let why = "the pointer is not what its audit chain leads to";
                return Err(Error::corrupt(why));
            }
        }
    }

    fn audit_log(&self, signature_id: &SignatureId) -> Log<Audit> {
        Log::new(AUDIT_CHAIN, self.key(AUDITS, signature_id.as_str()))
    }
}

async fn entry_to_undo(txn: &Txn, log: &Key, seq: Option<u64>) -> Result<Audit> {
    let nothing = || Error::new(ErrorKind::NoPointer, "there is no such change to roll back");
    let entry: Option<LogEntry<Audit>> =
        txn.get(&log.clone().with(&seq.ok_or_else(nothing)?)).await?;
    entry.map(|entry| entry.item).ok_or_else(nothing)
}
