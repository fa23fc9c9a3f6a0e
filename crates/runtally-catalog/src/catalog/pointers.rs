//! Reading and changing stored pointers, each change in one commit with its audit entry.

use runtally_canon::Tag;
use runtally_store::{Key, Log, LogEntry, Txn, boxed};

use super::Catalog;
use crate::pointer::PointerRow;
use crate::table::Table;
use crate::{
    Action, Artifact, Audit, Change, Error, ErrorKind, Pointer, Result, Signature, SignatureId,
};

const AUDIT_CHAIN: Tag = Tag::new("pointer_audit_v1");

impl Catalog {
    /// A signature's pointer, if it has one.
    #[boxed]
    pub async fn pointer(&self, signature_id: &SignatureId) -> Result<Option<Pointer>> {
        self.signature(signature_id).await?;
        Ok(self
            .db
            .get::<PointerRow>(&self.key(Table::Pointer, signature_id.as_str()))
            .await?
            .and_then(|row| row.pointer))
    }

    /// Changes a pointer, in one commit with its audit entry.
    #[boxed]
    pub async fn change(&self, signature_id: &SignatureId, mut change: Change) -> Result<Audit> {
        change.hide_secrets(&self.redactor);
        let (signature, key, change) = (
            &self.signature(signature_id).await?,
            &self.key(Table::Pointer, signature_id.as_str()),
            &change,
        );
        let log = &self.audit_log(signature_id);
        let apply = |txn: Txn| async move {
            let row: PointerRow = txn.get(key).await?.unwrap_or_default();
            if !change.expects(row.pointer.as_ref()) {
                return Err(Error::new(
                    ErrorKind::PointerConflict,
                    format!("the pointer of {signature_id} is not the expected one"),
                ));
            }
            let undone = match change.action() {
                Action::Rollback(seq) => {
                    Some(entry_to_undo(&txn, log.key(), seq.or(row.undo)).await?)
                }
                _ => None,
            };
            let after = match &undone {
                Some(undone) => undone.before.clone(),
                None => self.moved(signature, row.pointer.clone(), change).await?,
            };
            let audit = change.audit(row, after, self.db.now());
            let seq = log.append(&txn, &audit).await?.len - 1;
            txn.put(key, &PointerRow::after(&audit, seq, undone.as_ref()))?;
            Ok(audit)
        };
        let audit = self.db.transact(key, apply).await?;
        tracing::info!(signature = signature_id.as_str(), action = ?audit.action, "changed a pointer");
        Ok(audit)
    }

    async fn moved(
        &self,
        signature: &Signature,
        before: Option<Pointer>,
        change: &Change,
    ) -> Result<Option<Pointer>> {
        if let Action::Set(id) | Action::Canary(id, _) | Action::Promote(id) = change.action() {
            self.artifact_for(signature, id).await?.check_against(signature)?;
        }
        change.apply(&signature.id(), Artifact::new(signature)?.compiled_id, before)
    }

    /// A signature's audit chain, checked from its start and against its pointer.
    #[boxed]
    pub async fn audits(&self, signature_id: &SignatureId) -> Result<Vec<LogEntry<Audit>>> {
        let log = self.audit_log(signature_id);
        loop {
            let entries = log.entries(&self.db).await?;
            let now = self
                .db
                .get::<PointerRow>(&self.key(Table::Pointer, signature_id.as_str()))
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
        Log::new(AUDIT_CHAIN, self.key(Table::Audit, signature_id.as_str()))
    }
}

async fn entry_to_undo(txn: &Txn, log: &Key, seq: Option<u64>) -> Result<Audit> {
    let nothing = || Error::new(ErrorKind::NoPointer, "there is no such change to roll back");
    let entry: Option<LogEntry<Audit>> =
        txn.get(&log.clone().with(&seq.ok_or_else(nothing)?)).await?;
    entry.map(|entry| entry.item).ok_or_else(nothing)
}
