//! Taking holds.

use runtally_store::{Txn, boxed};

use crate::books::{Books, Line};
use crate::fit::Objection;
use crate::table::Table;
use crate::{Amount, AuthorizationId, Budget, Error, ErrorKind, Event, Ledger, Reason};
use crate::{Call, Hold, Request, Reservation, Result, Retry, Standing};

/// A request, as one transaction gets it.
#[derive(Debug)]
pub(crate) struct Asked {
    pub(crate) budget: Budget,
    pub(crate) request: Request,
    /// Whether it still has time to wait.
    pub(crate) can_wait: bool,
}

/// Judges requests in turn.
struct Judge<'a> {
    txn: &'a Txn,
    books: Books<'a>,
    /// The budgets in which an earlier request waits for room.
    crowded: Vec<AuthorizationId>,
}

impl Budget {
    /// Holds an amount for a call, if the authorization and all above it allow that. The hold
    /// counts at once.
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

    /// Fails if a reserve of `amount` for `call` would be refused now, approved or not.
    pub(crate) async fn require_room(&self, txn: &Txn, call: &Call, amount: Amount) -> Result<()> {
        let mut books = Books::new(&self.ledger, Some(txn));
        let line = &books.line(&self.id, books.today()).await?;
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
        let named = |part: usize| {
            books.accounts(line).find_map(|it| it.authorization.terms.scope.parts()[part])
        };
        let too_large = || books.size(line, [amount; 2], false).err().filter(|_| held.is_none());
        match books.bar(line, [Some(&call.run), named(1), named(2)]).or_else(too_large) {
            Some(objection) => Err(books.refusal(line, amount, &objection)),
            None => Ok(()),
        }
    }
}

impl Ledger {
    /// The answer to each request, or `None` for one that waits. A refusal does not fail the
    /// transaction.
    pub(crate) async fn reserve_all(
        &self,
        txn: &Txn,
        all: &[Asked],
    ) -> Result<Vec<Option<Result<Hold>>>> {
        let keys_of = |Asked { budget, request, .. }: &Asked| {
            [Table::Open, Table::Settled].map(|table| budget.call_key(table, &request.call))
        };
        let keys: Vec<_> = all.iter().flat_map(keys_of).collect();
        txn.expect_absent(&keys);
        txn.get_bytes(&keys).await?;

        let mut judge = Judge { txn, books: Books::new(self, Some(txn)), crowded: Vec::new() };
        let mut answers = Vec::new();
        for (asked, [open, settled]) in all.iter().zip(keys.as_chunks().0) {
            let line = judge.books.line(&asked.budget.id, judge.books.today()).await?;
            let answer = async {
                let earlier = txn.get(open).await?.or(txn.get(settled).await?);
                judge.answer(&line, asked, earlier).await
            };
            let answer = answer.await.transpose();
            if let Some(Ok(hold)) = &answer
                && hold.standing != Standing::Replayed
            {
                txn.put(open, &hold.reservation)?;
            }
            answers.push(answer);
        }
        judge.books.save(txn).await?;
        Ok(answers)
    }
}

impl Judge<'_> {
    async fn answer(
        &mut self,
        line: &Line,
        asked: &Asked,
        earlier: Option<Reservation>,
    ) -> Result<Option<Hold>> {
        let (Asked { budget, request, .. }, now) = (asked, self.books.now);
        let counted = &self.books.own(line).authorization.terms.unit;
        if let Some(unit) = request.unit.as_ref().filter(|unit| *unit != counted) {
            let message = format!("the budget {} counts {counted}, not {unit}", budget.id);
            return Err(Error::new(ErrorKind::UnitMismatch, message));
        }
        let holder = request.holder.as_deref().unwrap_or_default();
        let standing =
            earlier.as_ref().map_or(Ok(Standing::Taken), |it| it.repeat(request, holder))?;
        let [_, thread, autopilot] = request.scope.parts();
        if let Some(bar) = self.books.bar(line, [Some(&request.call.run), thread, autopilot]) {
            return Err(self.refuse(line, request, &bar).await);
        }

        // An amount that is held already has passed the limits, and has had its approval.
        let reservation = if let Some(mut held) = earlier {
            if standing == Standing::Retried {
                held.retry = Some(Retry { holder: holder.into(), at: now });
                self.books.post(line, Event::Changed(held.clone())).await?;
            }
            held
        } else {
            let Some(amount) = self.admit(line, asked).await? else { return Ok(None) };
            let new = Reservation::new(request, amount, holder, now);
            self.books.post(line, Event::Reserved(new.clone())).await?;
            new
        };
        let is_limited = self.books.is_limited(line);
        Ok(Some(Hold { budget: budget.clone(), reservation, standing, is_limited }))
    }

    /// The amount of a new hold, or `None` if it has to wait.
    async fn admit(&mut self, line: &Line, asked: &Asked) -> Result<Option<Amount>> {
        let Asked { budget, request, can_wait } = asked;
        let is_behind_others =
            self.books.accounts(line).any(|it| self.crowded.contains(&it.budget.id));
        let amount = match self.books.size(line, [request.amount, request.most], *can_wait) {
            Ok(_) if *can_wait && is_behind_others => return Ok(None),
            Ok(amount) => amount,
            Err(Objection { crowded: Some(id), .. }) if *can_wait => {
                self.crowded.extend(Some(id).filter(|id| !self.crowded.contains(id)));
                return Ok(None);
            }
            Err(objection) => return Err(self.refuse(line, request, &objection).await),
        };
        if self.books.accounts(line).any(|it| it.authorization.terms.needs_approval(amount))
            && self.txn.get::<String>(&budget.approval_key(&request.call, amount)).await?.is_none()
        {
            let why = "this call and amount need an approval";
            return Err(self
                .refuse(line, request, &Objection::new(Reason::ConsentRequired, why))
                .await);
        }
        Ok(Some(amount))
    }

    async fn refuse(&mut self, line: &Line, request: &Request, objection: &Objection) -> Error {
        let (call, amount) = (request.call.clone(), request.amount);
        let event = Event::Refused { call, amount, reason_code: objection.reason };
        let refusal = self.books.refusal(line, amount, objection);
        match self.books.post(line, event).await {
            Err(error) => error,
            Ok(()) if objection.crowded.is_some() && request.patience.is_some() => refusal.busy(),
            Ok(()) => refusal,
        }
    }
}
