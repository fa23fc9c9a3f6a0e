//! One authorization: its keys, its balance, its approvals and its log.

use runtally_canon::Tag;
use runtally_store::{Key, Log, LogReader, Timestamp, Txn, boxed, record};
use serde::de::DeserializeOwned;

use crate::table::Table;
use crate::{
    Amount, Authorization, AuthorizationId, Balance, Call, Entry, Error, ErrorKind, Event,
};
use crate::{Ledger, Result, check_name};

const SPEND_LOG: Tag = Tag::new("spend_log_v1");

/// The tables of this layer. Every key goes on with an authorization's id.
/// A handle on one authorization. Clones are cheap.
///
/// Concurrent calls in one process share their commits, and any number of processes may draw on it.
#[derive(Debug, Clone)]
pub struct Budget {
    pub(crate) ledger: Ledger,
    pub(crate) id: AuthorizationId,
}

impl Budget {
    /// The authorization's id.
    pub fn id(&self) -> &AuthorizationId {
        &self.id
    }

    /// The ledger that it belongs to.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The authorization as it is now.
    #[boxed]
    pub async fn authorization(&self) -> Result<Authorization> {
        self.ledger.db.get(&self.key(Table::Authorization)).await?.ok_or_else(|| self.not_found())
    }

    /// Its balance now.
    #[boxed]
    pub async fn balance(&self) -> Result<Balance> {
        self.status().await.map(|(_, balance)| balance)
    }

    /// The authorization and its balance, at one moment.
    #[boxed]
    pub async fn status(&self) -> Result<(Authorization, Balance)> {
        let keys = [
            self.key(Table::Authorization),
            self.key(Table::Total),
            self.day_key(self.ledger.db.now()),
        ];
        let rows = self.ledger.db.get_bytes(&keys).await?;
        let authorization: Authorization =
            decode(&keys, &rows, 0)?.ok_or_else(|| self.not_found())?;
        let (all, today) = (decode(&keys, &rows, 1)?, decode(&keys, &rows, 2)?);
        let balance =
            Balance::new(&authorization.terms, all.unwrap_or_default(), today.unwrap_or_default());
        Ok((authorization, balance))
    }

    /// Agrees to a hold of exactly `amount` for `call`. If that hold would be refused now all the
    /// same, so is the approval.
    #[boxed]
    pub async fn approve(&self, call: &Call, amount: Amount, approver: &str) -> Result<()> {
        call.validate().and(check_name("an approver", approver))?;
        let key = &self.approval_key(call, amount);
        self.transact(|txn| async move {
            self.require_room(&txn, call, amount).await?;
            if txn.get::<String>(key).await?.is_some() {
                return Ok(());
            }
            txn.put(key, approver)?;
            self.record(
                &txn,
                self.ledger.db.now(),
                Event::Approved { call: call.clone(), amount, approver: approver.into() },
            )
            .await
        })
        .await
    }

    /// Ends the authorization. Holds that it has granted can still be settled.
    #[boxed]
    pub async fn revoke(&self, reason: &str) -> Result<()> {
        let mut clean = reason.to_owned();
        self.ledger.redactor.hide_in_text("the reason", &mut clean);
        let reason = clean.as_str();
        self.transact(|txn| async move {
            let (authorization, now) = (self.authorization_in(&txn).await?, self.ledger.db.now());
            if authorization.revoked_at.is_some() {
                return Ok(());
            }
            txn.put(
                &self.key(Table::Authorization),
                &Authorization { revoked_at: Some(now), ..authorization },
            )?;
            self.record(&txn, now, Event::Revoked { reason: reason.into() }).await
        })
        .await
    }

    /// Reads the log from its start, and checks its chain on the way.
    pub async fn log(&self) -> Result<LogReader<Entry>> {
        self.authorization().await?;
        Ok(self.chain().reader(&self.ledger.db).await?)
    }

    pub(crate) async fn transact<T, F: Future<Output = Result<T>>>(
        &self,
        body: impl Fn(Txn) -> F,
    ) -> Result<T> {
        self.ledger.db.transact(&self.key(Table::Log), body).await
    }

    pub(crate) async fn record(&self, txn: &Txn, at: Timestamp, event: Event) -> Result<()> {
        Ok(self.chain().append(txn, &Entry { at, event }).await.map(drop)?)
    }

    pub(crate) async fn authorization_in(&self, txn: &Txn) -> Result<Authorization> {
        txn.get(&self.key(Table::Authorization)).await?.ok_or_else(|| self.not_found())
    }

    pub(crate) fn chain(&self) -> Log<Entry> {
        Log::new(SPEND_LOG, self.key(Table::Log))
    }

    pub(crate) fn key(&self, table: Table) -> Key {
        table.of(&self.ledger.tenant).with(self.id.as_str())
    }

    pub(crate) fn day_key(&self, time: Timestamp) -> Key {
        self.key(Table::Day).with(time.date().as_str())
    }

    pub(crate) fn call_key(&self, table: Table, call: &Call) -> Key {
        self.key(table).with(call.run.as_str()).with(call.id.as_str())
    }

    pub(crate) fn approval_key(&self, call: &Call, amount: Amount) -> Key {
        self.call_key(Table::Approval, call).with(&amount.get())
    }

    pub(crate) fn not_found(&self) -> Error {
        Error::new(
            ErrorKind::AuthorizationNotFound,
            format!("there is no budget {:?}", self.id.as_str()),
        )
    }
}

pub(crate) fn decode<T: DeserializeOwned>(
    keys: &[Key],
    rows: &[Option<Vec<u8>>],
    place: usize,
) -> Result<Option<T>> {
    Ok(rows[place].as_ref().map(|bytes| record::decode(&keys[place], bytes)).transpose()?)
}
