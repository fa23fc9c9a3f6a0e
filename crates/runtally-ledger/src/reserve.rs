//! Taking holds.

use runtally_store::{Timestamp, Txn};

use crate::balance::Sums;
use crate::budget::{Table, decode};
use crate::{Amount, Authorization, Balance, Budget, Entry, Error, ErrorKind, Event, Reason};
use crate::{Request, Reservation, Result};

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

/// An authorization's state while one transaction judges requests in turn.
struct Books {
    authorization: Authorization,
    now: Timestamp,
    all: Sums,
    today: Sums,
    entries: Vec<Entry>,
}

impl Budget {
    /// Holds an amount for a call, if the authorization allows it. The hold counts at once.
    ///
    /// Repeating a request takes no second hold. A refusal is logged, and bars no later try.
    pub async fn reserve(&self, request: Request) -> Result<Hold> {
        request.validate()?;
        self.enqueue(request).await
    }

    /// The answer to each request. One that is refused does not fail the transaction.
    pub(crate) async fn reserve_all(
        &self,
        txn: &Txn,
        requests: &[Request],
    ) -> Result<Vec<Result<Hold>>> {
        let now = self.ledger.db.now();
        let mut keys = vec![
            self.key(Table::Authorization),
            self.key(Table::Total),
            self.day_key(now),
            self.key(Table::Log),
        ];
        let shared = keys.len();
        for Request { call, .. } in requests {
            keys.extend([Table::Open, Table::Settled].map(|table| self.call_key(table, call)));
        }
        txn.expect_absent(&keys[shared..]);
        let rows = txn.get_bytes(&keys).await?;
        let mut books = Books {
            authorization: decode(&keys, &rows, 0)?.ok_or_else(|| self.not_found())?,
            now,
            all: decode(&keys, &rows, 1)?.unwrap_or_default(),
            today: decode(&keys, &rows, 2)?.unwrap_or_default(),
            entries: Vec::new(),
        };

        let mut answers = Vec::new();
        for (request, open) in requests.iter().zip((shared..).step_by(2)) {
            // An earlier request of this transaction may have taken it.
            let earlier = match txn.get(&keys[open]).await {
                Ok(None) => decode(&keys, &rows, open + 1),
                found => found.map_err(Error::from),
            };
            let answer = async { self.judge(txn, &mut books, request, earlier?).await }.await;
            if let Ok(Hold { reservation, standing: Standing::Taken }) = &answer {
                txn.put(&keys[open], reservation)?;
            }
            answers.push(answer);
        }
        if books.entries.iter().any(|entry| matches!(entry.event, Event::Reserved(_))) {
            txn.put(&keys[1], &books.all)?;
            txn.put(&keys[2], &books.today)?;
        }
        self.chain().append_all(txn, &books.entries).await?;
        Ok(answers)
    }

    async fn judge(
        &self,
        txn: &Txn,
        books: &mut Books,
        request: &Request,
        earlier: Option<Reservation>,
    ) -> Result<Hold> {
        let Books { ref authorization, now, all, today, .. } = *books;
        if let Some(unit) = request.unit.as_ref().filter(|unit| **unit != authorization.terms.unit)
        {
            let message =
                format!("the budget {} counts {}, not {unit}", self.id, authorization.terms.unit);
            return Err(Error::new(ErrorKind::UnitMismatch, message));
        }
        let holder = request.holder.as_deref().unwrap_or(&self.ledger.holder);
        if let Some(reservation) = earlier {
            return Ok(Hold { standing: reservation.repeat(request, holder)?, reservation });
        }
        let balance = Balance::new(&authorization.terms, all, today);
        if let Some((reason_code, why)) =
            self.objection(txn, authorization, &balance, request, now).await?
        {
            let event =
                Event::Refused { call: request.call.clone(), amount: request.amount, reason_code };
            books.entries.push(Entry { at: now, event });
            return Err(refusal(authorization, request.amount, reason_code, &why, balance));
        }
        let reservation = Reservation::new(request, holder, now);
        (books.all, books.today) =
            (all.after(true, &reservation)?, today.after(true, &reservation)?);
        books.entries.push(Entry { at: now, event: Event::Reserved(reservation.clone()) });
        Ok(Hold { reservation, standing: Standing::Taken })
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
