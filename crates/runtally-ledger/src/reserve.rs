//! Taking holds.

use runtally_store::{Timestamp, Txn, boxed};

use crate::balance::Sums;
use crate::budget::decode;
use crate::table::Table;
use crate::{Amount, Authorization, Balance, Budget, Entry, Error, ErrorKind, Event, Reason};
use crate::{Call, Hold, Request, Reservation, Result, Retry, Standing};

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
    /// Whoever gets the [`Hold`] may make the call. Any other caller of the same call is refused as
    /// [`InFlight`](ErrorKind::InFlight). A refusal by the authorization is logged, and bars no later try.
    #[boxed]
    pub async fn reserve(&self, mut request: Request) -> Result<Hold> {
        request.validate()?;
        request
            .holder
            .get_or_insert_with(|| format!("{:.16}", self.ledger.db.unique_id().to_string()));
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
            if let Ok(Hold { reservation, standing: Standing::Taken | Standing::Retried, .. }) =
                &answer
            {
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
        let holder = request.holder.as_deref().unwrap_or_default();
        let standing =
            earlier.as_ref().map_or(Ok(Standing::Taken), |it| it.repeat(request, holder))?;
        let (balance, [_, thread, autopilot]) =
            (Balance::new(&authorization.terms, all, today), request.scope.parts());
        let Request { call, amount, .. } = request;
        // An amount that is held already has passed the limits, and has had its approval.
        let new_amount = earlier.is_none().then_some((*amount, &balance));
        let mut objection =
            authorization.objection([Some(&call.run), thread, autopilot], new_amount, now);
        if objection.is_none()
            && earlier.is_none()
            && authorization.terms.needs_approval(*amount)
            && txn.get::<String>(&self.approval_key(call, *amount)).await?.is_none()
        {
            objection =
                Some((Reason::ConsentRequired, "this call and amount need an approval".into()));
        }
        if let Some((reason_code, why)) = objection {
            let event = Event::Refused { call: call.clone(), amount: *amount, reason_code };
            books.entries.push(Entry { at: now, event });
            return Err(refusal(authorization, *amount, reason_code, &why, balance));
        }

        let hold = |reservation| Hold { budget: self.clone(), reservation, standing };
        if let Some(mut reservation) = earlier {
            if standing == Standing::Retried {
                reservation.retry = Some(Retry { holder: holder.into(), at: now });
                books.entries.push(Entry { at: now, event: Event::Changed(reservation.clone()) });
            }
            return Ok(hold(reservation));
        }
        let reservation = Reservation::new(request, holder, now);
        (books.all, books.today) =
            (all.after(true, &reservation)?, today.after(true, &reservation)?);
        books.entries.push(Entry { at: now, event: Event::Reserved(reservation.clone()) });
        Ok(hold(reservation))
    }

    /// Fails if a reserve of `amount` for `call` would be refused now, approved or not.
    pub(crate) async fn require_room(&self, txn: &Txn, call: &Call, amount: Amount) -> Result<()> {
        let (authorization, now) = (self.authorization_in(txn).await?, self.ledger.db.now());
        let all = txn.get(&self.key(Table::Total)).await?.unwrap_or_default();
        let today = txn.get(&self.day_key(now)).await?.unwrap_or_default();
        let balance = Balance::new(&authorization.terms, all, today);
        if txn.get::<Reservation>(&self.call_key(Table::Settled, call)).await?.is_some() {
            let message = format!("{call} is settled; a new attempt needs a new id");
            return Err(Error::new(ErrorKind::AlreadyFinalized, message));
        }
        let held = txn.get::<Reservation>(&self.call_key(Table::Open, call)).await?;
        if held.as_ref().is_some_and(|held| held.amount != amount) {
            let message = format!("{call} was reserved with another amount");
            return Err(Error::new(ErrorKind::IdempotencyConflict, message));
        }
        // The thread and the autopilot are named only by the reserve.
        let [_, thread, autopilot] = authorization.terms.scope.parts();
        let new_amount = held.is_none().then_some((amount, &balance));
        match authorization.objection([Some(&call.run), thread, autopilot], new_amount, now) {
            Some((reason, why)) => Err(refusal(&authorization, amount, reason, &why, balance)),
            None => Ok(()),
        }
    }
}

impl Authorization {
    /// Why no approval could let a call in `scope` go ahead, as a code and in words.
    fn objection(
        &self,
        scope: [Option<&str>; 3],
        new_amount: Option<(Amount, &Balance)>,
        now: Timestamp,
    ) -> Option<(Reason, String)> {
        Some(match self.standing_denial(now) {
            Some(reason @ Reason::AuthorizationRevoked) => (reason, "it was revoked".into()),
            Some(reason @ Reason::AuthorizationExpired) => (reason, "it has expired".into()),
            Some(reason) => (reason, "its mode is deny".into()),
            None if !self.terms.scope.covers(scope) => {
                (Reason::AuthorizationMissing, "it is for another run, thread or autopilot".into())
            }
            None => {
                let (amount, balance) = new_amount?;
                let (name, limit) = self.limit_passed(amount, balance)?;
                let limit = self.terms.unit.format(limit);
                (Reason::BudgetExhausted, format!("that would pass its {name} limit of {limit}"))
            }
        })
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
