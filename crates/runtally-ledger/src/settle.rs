//! What becomes of a hold.

use std::time::Duration;

use runtally_canon::Value;
use runtally_store::{Range, Txn, boxed};

use crate::books::Books;
use crate::budget::decode;
use crate::period::Day;
use crate::reservation::Change;
use crate::table::Table;
use crate::{
    Amount, Budget, Call, Charge, Error, ErrorKind, Event, Reservation, Result, State, check_name,
};

impl Budget {
    /// Spends the actual cost and frees the rest of the hold.
    ///
    /// A cost above the hold is recorded in full, and flagged: money spent is a fact.
    #[boxed]
    pub async fn commit(&self, call: &Call, charge: Charge) -> Result<Reservation> {
        self.change(call, &Change::Commit(charge), None, |_| Ok(())).await
    }

    /// Frees the hold of a call that is known not to have been paid for.
    #[boxed]
    pub async fn release(&self, call: &Call) -> Result<Reservation> {
        self.change(call, &Change::Release, None, |_| Ok(())).await
    }

    /// Commits `charge`, or releases the hold if there is none. A small `record` of the call enters
    /// the log with it, so the log's hashes cover it.
    ///
    /// Every reader sees this at once, but it need not wait for the disk. If the power fails before
    /// the next commit that does, the amount is still held.
    #[boxed]
    pub async fn settle(
        &self,
        call: &Call,
        charge: Option<Charge>,
        record: &Value,
    ) -> Result<Reservation> {
        let change = charge.map_or(Change::Release, Change::Commit);
        self.change(call, &change, Some(record), |_| Ok(())).await
    }

    /// Replaces an estimated cost with the real one, by a new entry of the log. Any other cost is final.
    /// If this budget has not made the call, it may be that of one budget in it.
    #[boxed]
    pub async fn correct(
        &self,
        call: &Call,
        cost: Amount,
        author: &str,
        reason: &str,
    ) -> Result<Reservation> {
        call.validate().and(check_name("an author", author))?;
        let (maker, reason) = (&self.maker_of(call).await?, &self.without_secrets(reason));
        let apply = |txn: Txn| async move {
            let before = maker.load(&txn, call).await?;
            let (after, estimate) = (before.corrected(cost)?, before.cost.unwrap_or_default());
            let (reservation, author, reason) = (after.clone(), author.into(), reason.clone());
            maker.save(&txn, Event::Corrected { reservation, estimate, author, reason }).await?;
            Ok(after)
        };
        self.transact(apply).await
    }

    async fn maker_of(&self, call: &Call) -> Result<Self> {
        let mut makers = Vec::new();
        for budget in self.family().await? {
            match budget.reservation(call).await? {
                Some(_) if budget.id == self.id => return Ok(budget),
                Some(_) => makers.push(budget),
                None => {}
            }
        }
        if let [first, second, ..] = &makers[..] {
            return Err(Error::invalid(format!(
                "the budgets {} and {} both have {call}; name one",
                first.id, second.id
            )));
        }
        Ok(makers.pop().unwrap_or_else(|| self.clone()))
    }

    /// Charges the hold of a caller that has died. Unlike a commit it is not repeatable, so of several
    /// who do this, one succeeds and the others get [`AlreadyFinalized`](ErrorKind::AlreadyFinalized).
    #[boxed]
    pub async fn abandon(&self, call: &Call, charge: Charge) -> Result<Reservation> {
        let is_held = |hold: &Reservation| match hold.state {
            State::Reserved => Ok(()),
            state => Err(Error::new(ErrorKind::AlreadyFinalized, format!("{call} is {state}"))),
        };
        self.change(call, &Change::Commit(charge), None, is_held).await
    }

    /// Keeps the hold of a call that may or may not have been paid for, until it is reconciled.
    #[boxed]
    pub async fn mark_unknown(&self, call: &Call) -> Result<Reservation> {
        self.change(call, &Change::MarkUnknown, None, |_| Ok(())).await
    }

    /// Settles a hold of unknown outcome: with what it cost, or `None` if nothing was paid.
    ///
    /// Unlike a commit or a release, this refuses a hold whose caller may still be at work.
    #[boxed]
    pub async fn reconcile(&self, call: &Call, charge: Option<Charge>) -> Result<Reservation> {
        let is_not_live = |reservation: &Reservation| match reservation.state {
            State::Reserved => {
                let message = format!(
                    "{call} may still be running; commit or release it, or recover it first"
                );
                Err(Error::new(ErrorKind::InvalidTransition, message))
            }
            _ => Ok(()),
        };
        self.change(call, &charge.map_or(Change::Release, Change::Commit), None, is_not_live).await
    }

    /// Marks the holds that are at least `age` old as of unknown outcome, and returns them.
    ///
    /// It frees nothing: a caller that crashed may well have paid.
    #[boxed]
    pub async fn recover(&self, age: Duration) -> Result<Vec<Reservation>> {
        let (now, mut marked) = (self.ledger.db.now(), Vec::new());
        for hold in self.open_reservations().await? {
            if hold.caller().is_some_and(|(_, since)| now.since(since) >= age) {
                match self.mark_unknown(&hold.call).await {
                    Err(settled_meanwhile)
                        if settled_meanwhile.kind() == ErrorKind::InvalidTransition => {}
                    other => marked.push(other?),
                }
            }
        }
        Ok(marked)
    }

    /// The reservations that still hold an amount.
    #[boxed]
    pub async fn open_reservations(&self) -> Result<Vec<Reservation>> {
        self.authorization().await?;
        Ok(self.ledger.db.scan(Range::prefix(self.key(Table::Open))).records().await?)
    }

    /// The reservations of `run` that have been committed or released.
    #[boxed]
    pub async fn settled_reservations(&self, run: &str) -> Result<Vec<Reservation>> {
        let rows = Range::prefix(self.key(Table::Settled).with(run));
        Ok(self.ledger.db.scan(rows).records().await?)
    }

    /// The reservation for `call`, in whatever state.
    #[boxed]
    pub async fn reservation(&self, call: &Call) -> Result<Option<Reservation>> {
        let keys = [Table::Open, Table::Settled].map(|table| self.call_key(table, call));
        let rows = self.ledger.db.get_bytes(&keys).await?;
        Ok(decode(&keys, &rows, 0)?.or(decode(&keys, &rows, 1)?))
    }

    /// What was [kept](Charge::with_result) with the commit of `call`.
    #[boxed]
    pub async fn result(&self, call: &Call) -> Result<Option<Value>> {
        Ok(self.ledger.db.get(&self.call_key(Table::Result, call)).await?)
    }

    async fn change(
        &self,
        call: &Call,
        change: &Change,
        record: Option<&Value>,
        allows: impl Fn(&Reservation) -> Result<()>,
    ) -> Result<Reservation> {
        call.validate()?;
        let allows = &allows;
        let apply = |txn: Txn| async move {
            let before = self.load(&txn, call).await?;
            allows(&before)?;
            let Some(after) = before.apply(change)? else { return Ok(before) };
            let after = Reservation { record: record.filter(|it| !it.is_null()).cloned(), ..after };
            self.save(&txn, Event::Changed(after.clone())).await?;
            if record.is_some() {
                txn.defer_sync();
            }
            if let Change::Commit(Charge { result: Some(result), .. }) = change {
                txn.put(&self.call_key(Table::Result, call), result)?;
            }
            Ok(after)
        };
        let settled = self.transact(apply).await?;
        self.ledger.queues.wake(&self.root().await?.id);
        self.report(&settled);
        Ok(settled)
    }

    fn report(&self, Reservation { call, state, amount, cost, is_estimated, .. }: &Reservation) {
        let (budget, run, call) = (self.id.as_str(), call.run.as_str(), call.id.as_str());
        let (held, cost) = (amount.get(), cost.map(Amount::get));
        if state.is_open() {
            tracing::warn!(budget, run, call, held, "a hold waits to be reconciled");
        } else {
            tracing::debug!(budget, run, call, %state, held, cost, is_estimated, "settled a hold");
        }
    }

    async fn load(&self, txn: &Txn, call: &Call) -> Result<Reservation> {
        let open = self.call_key(Table::Open, call);
        // One read fetches what settling one of today's holds needs.
        txn.get_bytes(&[
            open.clone(),
            self.key(Table::Authorization),
            self.key(Table::Total),
            self.day_key(Day::of(self.ledger.db.now())),
            self.key(Table::Log),
        ])
        .await?;
        if let Some(reservation) = txn.get(&open).await? {
            return Ok(reservation);
        }
        self.authorization_in(txn).await?;
        txn.get(&self.call_key(Table::Settled, call)).await?.ok_or_else(|| {
            Error::new(
                ErrorKind::ReservationNotFound,
                format!("the budget {} has no reservation for {call}", self.id),
            )
        })
    }

    async fn save(&self, txn: &Txn, event: Event) -> Result<()> {
        let Some(change) = event.transition() else { return Ok(()) };
        let (after, mut books) = (change.after, Books::new(&self.ledger, Some(txn)));
        let table = if after.state.is_open() { Table::Open } else { Table::Settled };
        txn.delete(self.call_key(Table::Open, &after.call))?;
        txn.put(&self.call_key(table, &after.call), after)?;
        self.add_to_subtotal(txn, change).await?;

        let (day, is_charged) = (Day::of(after.reserved_at), after.cost.is_some());
        let line = books.line(&self.id, day).await?;
        books.post(&line, event).await?;
        books.save(txn).await?;
        if is_charged { books.warn(txn, &line, day).await } else { Ok(()) }
    }
}
