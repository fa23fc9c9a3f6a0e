//! A pointer, and what each change makes of it. Nothing here touches a store.

use runtally_canon::{Digest, Map};
use runtally_store::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{CompiledId, Error, ErrorKind, Result, SignatureId, rollout};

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

    /// Whether it may be made while the pointer is `current`.
    pub(crate) fn expects(&self, current: Option<&Pointer>) -> bool {
        match &self.expected {
            Expected::Anything => true,
            Expected::Exactly(expected) => expected.as_ref() == current,
        }
    }

    /// The pointer after any action but a rollback. Where there was none, `bare` is the primary.
    pub(crate) fn apply(
        &self,
        signature: &SignatureId,
        bare: CompiledId,
        before: Option<Pointer>,
    ) -> Result<Option<Pointer>> {
        let had_pointer = before.is_some();
        let mut pointer = before.unwrap_or_else(|| Pointer {
            primary_artifact: bare,
            canary_artifact: None,
            canary_percent: 0,
            rollout_seed: rollout::DEFAULT.into(),
            metadata: Map::new(),
        });
        match self.action.clone() {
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
                    format!("{signature} has no pointer"),
                ));
            }
            Action::ClearCanary => (pointer.canary_artifact, pointer.canary_percent) = (None, 0),
            Action::Clear | Action::Rollback(_) => return Ok(None),
        }
        pointer.rollout_seed = self.seed.clone().unwrap_or(pointer.rollout_seed);
        pointer.metadata.extend(self.metadata.clone());
        Ok(Some(pointer))
    }

    pub(crate) fn hide_secrets(&mut self, redactor: &runtally_redact::Redactor) {
        redactor.hide_in_text("the reason", &mut self.reason);
        redactor.hide_in_map(&mut self.metadata);
    }

    /// The entry for having taken the pointer in `row` to `after`.
    pub(crate) fn audit(&self, row: PointerRow, after: Option<Pointer>, at: Timestamp) -> Audit {
        Audit {
            action: self.action.clone(),
            actor: self.actor.clone(),
            reason: self.reason.clone(),
            evidence: self.evidence,
            at,
            before: row.pointer,
            after,
            undo_before: row.undo,
        }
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
    pub(crate) undo: Option<u64>,
}

impl PointerRow {
    /// The row once `audit` is entry `seq` of the chain. A rollback names the entry that it undid.
    pub(crate) fn after(audit: &Audit, seq: u64, undone: Option<&Audit>) -> Self {
        let undo = match undone {
            Some(undone) => undone.undo_before,
            // A retried deployment must not use up a rollback.
            None if audit.before == audit.after => audit.undo_before,
            None => Some(seq),
        };
        Self { pointer: audit.after.clone(), undo }
    }
}
