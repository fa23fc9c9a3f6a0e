//! Taking holds on one authorization.

use runtally_canon::Tag;
use runtally_store::{Key, Log, LogReader, Timestamp, Txn, record};
use serde::de::DeserializeOwned;

use crate::balance::Sums;
use crate::{
    Amount, Authorization, AuthorizationId, Balance, Call, Entry, Error, ErrorKind, Event,
};
use crate::{Ledger, Reason, Request, Reservation, Result, check_name};

const SPEND_LOG: Tag = Tag::new("spend_log_v1");

/// The tables of this layer. Every key goes on with an authorization's id.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    Authorization,
    /// The sums over all reservations.
    Total,
    /// The sums over each day's.
    Day,
    /// The open reservations, apart from the many that are settled.
    Open,
    Settled,
    Approval,
    Result,
    Log,
}

impl Table {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Authorization => "budget",
            Self::Total => "budget_total",
            Self::Day => "budget_day",
            Self::Open => "budget_open",
            Self::Settled => "budget_settled",
            Self::Approval => "budget_approval",
            Self::Result => "budget_result",
            Self::Log => "budget_log",
        }
    }
}

/// A handle on one authorization. Clones are cheap.
///
/// Concurrent calls in one process share their commits, and any number of processes may draw on it.
#[derive(Debug, Clone)]
pub struct Budget {
    pub(crate) ledger: Ledger,
    pub(crate) id: AuthorizationId,
}

/// The answer to a reserve.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hold {
    /// The reservation.
    pub reservation: Reservation,
    /// Whether this caller may make the call.
    pub standing: Standing,
}

/// How a [`Hold`] came to be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Standing {
    /// It was taken just now.
    Taken,
    /// It was there already, and this caller may go on with it.
    Replayed,
    /// Another caller holds it, so it is no licence to make the call.
    InFlight,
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
    pub async fn authorization(&self) -> Result<Authorization> {
        self.ledger.db.get(&self.key(Table::Authorization)).await?.ok_or_else(|| self.not_found())
    }

    /// Its balance now.
    pub async fn balance(&self) -> Result<Balance> {
        self.status().await.map(|(_, balance)| balance)
    }

    /// The authorization and its balance, at one moment.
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

    /// Holds an amount for a call, if the authorization allows it. The hold counts at once.
    ///
    /// Repeating a request takes no second hold. A refusal is logged, and bars no later try.
    pub async fn reserve(&self, request: Request) -> Result<Hold> {
        request.validate()?;
        let request = &request;
        // The inner result is a refusal, whose log entry has to be committed.
        self.transact(|txn| async move { self.try_reserve(&txn, request).await }).await?
    }

    async fn try_reserve(&self, txn: &Txn, request: &Request) -> Result<Result<Hold>> {
        let (now, call) = (self.ledger.db.now(), &request.call);
        let (open, settled) =
            (self.call_key(Table::Open, call), self.call_key(Table::Settled, call));
        txn.expect_absent([&open, &settled]);
        let keys = [
            self.key(Table::Authorization),
            self.key(Table::Total),
            self.day_key(now),
            open,
            settled,
            self.key(Table::Log),
        ];
        let rows = txn.get_bytes(&keys).await?;

        let authorization: Authorization =
            decode(&keys, &rows, 0)?.ok_or_else(|| self.not_found())?;
        if let Some(unit) = request.unit.as_ref().filter(|unit| **unit != authorization.terms.unit)
        {
            let message =
                format!("the budget {} counts {}, not {unit}", self.id, authorization.terms.unit);
            return Err(Error::new(ErrorKind::UnitMismatch, message));
        }
        let holder = request.holder.as_deref().unwrap_or(&self.ledger.holder);
        if let Some(reservation) =
            decode::<Reservation>(&keys, &rows, 3)?.or(decode(&keys, &rows, 4)?)
        {
            return Ok(Ok(Hold { standing: reservation.repeat(request, holder)?, reservation }));
        }

        let (all, today): (Sums, Sums) = (
            decode(&keys, &rows, 1)?.unwrap_or_default(),
            decode(&keys, &rows, 2)?.unwrap_or_default(),
        );
        let balance = Balance::new(&authorization.terms, all, today);
        if let Some((reason_code, why)) =
            self.objection(txn, &authorization, &balance, request, now).await?
        {
            self.record(
                txn,
                now,
                Event::Refused { call: call.clone(), amount: request.amount, reason_code },
            )
            .await?;
            return Ok(Err(refusal(&authorization, request.amount, reason_code, &why, balance)));
        }
        let reservation = Reservation::new(request, holder, now);
        txn.put(&keys[1], &all.after(true, &reservation)?)?;
        txn.put(&keys[2], &today.after(true, &reservation)?)?;
        txn.put(&keys[3], &reservation)?;
        self.record(txn, now, Event::Reserved(reservation.clone())).await?;
        Ok(Ok(Hold { reservation, standing: Standing::Taken }))
    }

    /// Why the hold cannot be taken, as a code and in words.
    async fn objection(
        &self,
        txn: &Txn,
        authorization: &Authorization,
        balance: &Balance,
        Request { call, amount, scope, .. }: &Request,
        now: Timestamp,
    ) -> Result<Option<(Reason, String)>> {
        let terms = &authorization.terms;
        let [_, thread, autopilot] = scope.parts();
        Ok(Some(match authorization.standing_denial(now) {
            Some(reason @ Reason::AuthorizationRevoked) => (reason, "it was revoked".into()),
            Some(reason @ Reason::AuthorizationExpired) => (reason, "it has expired".into()),
            Some(reason) => (reason, "its mode is deny".into()),
            None if !terms.scope.covers([Some(&call.run), thread, autopilot]) => {
                (Reason::AuthorizationMissing, "it is for another run, thread or autopilot".into())
            }
            // Nobody is asked to approve what a limit would refuse anyway.
            None if let Some((name, limit)) = authorization.limit_passed(*amount, balance) => (
                Reason::BudgetExhausted,
                format!("that would pass its {name} limit of {}", terms.unit.format(limit)),
            ),
            None if terms.needs_approval(*amount)
                && txn.get::<String>(&self.approval_key(call, *amount)).await?.is_none() =>
            {
                (Reason::ConsentRequired, "this call and amount need an approval".into())
            }
            None => return Ok(None),
        }))
    }

    /// Agrees to a hold of exactly `amount` for `call`.
    pub async fn approve(&self, call: &Call, amount: Amount, approver: &str) -> Result<()> {
        call.validate().and(check_name("an approver", approver))?;
        let key = &self.approval_key(call, amount);
        self.transact(|txn| async move {
            self.authorization_in(&txn).await?;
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
    pub async fn revoke(&self, reason: &str) -> Result<()> {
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
        self.ledger.tenant.table(table.name()).with(self.id.as_str())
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

    fn not_found(&self) -> Error {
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

fn refusal(
    authorization: &Authorization,
    amount: Amount,
    reason: Reason,
    why: &str,
    balance: Balance,
) -> Error {
    let unit = &authorization.terms.unit;
    let message = format!(
        "the budget {} cannot hold {}: {why} ({reason}; spent {}, held {}, remaining {})",
        authorization.id,
        unit.format(amount),
        unit.format(balance.spent),
        unit.format(balance.reserved),
        balance.remaining.map_or_else(|| "unlimited".into(), |remaining| unit.format(remaining)),
    );
    Error::refused(reason, balance, message)
}
