//! One authorization: its keys, its balance, its approvals and its log.

use runtally_canon::Tag;
use runtally_store::{Key, Log, LogHead, LogReader, Page, Range, Timestamp, Txn, boxed, record};
use serde::de::DeserializeOwned;

use crate::books::Books;
use crate::period::Day;
use crate::spending::records;
use crate::table::Table;
use crate::{
    Amount, Authorization, AuthorizationId, Balance, Call, Entry, Error, ErrorKind, Event,
};
use crate::{Ledger, Limit, Reason, Result, Terms, check_name};

const SPEND_LOG: Tag = Tag::new("spend_log_v1");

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
        let mut books = Books::new(&self.ledger, None);
        let line = books.line(&self.id, books.today()).await?;
        Ok((books.own(&line).authorization.clone(), books.balance(&line)))
    }

    /// Whether the size of a hold can matter now, to this authorization or to one above it.
    #[boxed]
    pub async fn is_limited(&self) -> Result<bool> {
        let mut books = Books::new(&self.ledger, None);
        let line = books.line(&self.id, books.today()).await?;
        Ok(books.is_limited(&line))
    }

    /// Why it, or an authorization above it, allows nothing at all now, if that is so.
    #[boxed]
    pub async fn standing_denial(&self) -> Result<Option<Reason>> {
        let mut books = Books::new(&self.ledger, None);
        let line = books.line(&self.id, books.today()).await?;
        Ok(books.accounts(&line).find_map(|it| it.authorization.standing_denial(books.now)))
    }

    /// Changes limits, which binds the next reserve of every process. It cancels no hold.
    #[boxed]
    pub async fn set(&self, limits: &[Limit], author: &str, reason: &str) -> Result<()> {
        check_name("an author", author)?;
        let reason = &self.without_secrets(reason);
        self.transact(|txn| async move {
            let before = self.authorization_in(&txn).await?;
            if before.revoked_at.is_some() {
                let message = format!("the budget {} was revoked, which is final", before.label());
                return Err(Error::new(ErrorKind::AuthorizationRevoked, message));
            }
            let terms = limits.iter().copied().fold(before.terms.clone(), Terms::with);
            terms.validate()?;
            if terms == before.terms {
                return Ok(());
            }
            let after = Authorization { terms: terms.clone(), ..before };
            txn.put(&self.key(Table::Authorization), &after)?;
            let event = Event::Amended { terms, author: author.into(), reason: reason.clone() };
            self.record(&txn, self.ledger.db.now(), event).await
        })
        .await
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
        let reason = &self.without_secrets(reason);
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
        // Budgets under one root change the same rows, so they share commits.
        self.ledger.db.transact(&self.root().await?.key(Table::Log), body).await
    }

    pub(crate) fn without_secrets(&self, reason: &str) -> String {
        let mut clean = reason.to_owned();
        self.ledger.redactor.hide_in_text("the reason", &mut clean);
        clean
    }

    pub(crate) fn head_range(&self) -> Range {
        Range::key(self.key(Table::Log))
    }

    /// From the page of a [`head_range`](Self::head_range).
    pub(crate) fn log_length(head: &Page) -> Result<u64> {
        Ok(records::<LogHead>(head)?.pop().map_or(0, |head| head.len))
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

    pub(crate) fn day_key(&self, day: Day) -> Key {
        self.key(Table::Day).with(day.start().date().as_str())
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

/// All keys under `prefix`, in one page.
pub(crate) fn whole(prefix: Key) -> Range {
    Range::prefix(prefix).with_max_rows(u32::MAX).with_max_bytes(u32::MAX)
}

pub(crate) fn decode<T: DeserializeOwned>(
    keys: &[Key],
    rows: &[Option<Vec<u8>>],
    place: usize,
) -> Result<Option<T>> {
    Ok(rows[place].as_ref().map(|bytes| record::decode(&keys[place], bytes)).transpose()?)
}
