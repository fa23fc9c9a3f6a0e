//! One meter's holds on its budget.

use std::sync::Arc;

use runtally_canon::Value;
use runtally_ledger::{
    Amount, Budget, Call, Charge, ErrorKind, Request, Reservation, Scope, Standing,
};
use tokio::sync::watch;

use crate::Result;

/// The longest name that the ledger takes.
const MAX_MODEL_BYTES: usize = 256;

#[derive(Debug, Clone)]
pub(super) struct Holds {
    pub(super) budget: Budget,
    pub(super) earlier: Arc<[Budget]>,
    pub(super) scope: Scope,
    activity: watch::Sender<Activity>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Activity {
    /// The holds that are open or being asked for.
    open: usize,
    settled: u64,
}

pub(super) enum Turn<'a> {
    /// The attempt is ours to make.
    Now(Held<'a>),
    /// An earlier process made and settled it, and maybe kept its reply.
    Past(Reservation, Option<Value>),
    /// An earlier process died during it, and its hold has now been charged.
    Abandoned(Reservation),
    /// Another request has used this id.
    Taken,
}

pub(super) struct Held<'a> {
    holds: &'a Holds,
    call: &'a Call,
}

pub(super) fn attempt_at(call: &Call, number: u64) -> Call {
    Call::new(&call.run, format!("{}/{number}", call.id))
}

impl Holds {
    pub(super) fn new(budget: Budget) -> Self {
        let (earlier, scope, activity) = Default::default();
        Self { budget, earlier, scope, activity }
    }

    /// `request` is the digest of what is asked, so that one id never gets another request's reply.
    pub(super) async fn take<'a>(
        &'a self,
        call: &'a Call,
        amount: Amount,
        model: &str,
        request: &str,
    ) -> Result<Turn<'a>> {
        loop {
            let settled_before = self.activity.borrow().settled;
            self.activity.send_modify(|activity| activity.open += 1);
            let held = Held { holds: self, call };
            let refusal = match self
                .budget
                .reserve(
                    Request::new(call.clone(), amount)
                        .scope(self.scope.clone())
                        .model(&model[..model.floor_char_boundary(MAX_MODEL_BYTES)])
                        .idempotency_key(request),
                )
                .await
            {
                Ok(hold) if hold.standing() == Standing::Taken => return Ok(Turn::Now(held)),
                Ok(_) => return self.past(call, request).await,
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::AlreadyFinalized
                            | ErrorKind::IdempotencyConflict
                            | ErrorKind::InFlight
                    ) =>
                {
                    return self.past(call, request).await;
                }
                Err(error) if error.code() == "consent_required" => {
                    return Err(error.at(call).into());
                }
                Err(error) if error.kind() == ErrorKind::BudgetExhausted => error,
                Err(error) => return Err(error.into()),
            };
            drop(held);
            // Our own other holds are worst cases, and most of each comes back when it is settled.
            let mut activity = self.activity.subscribe();
            let now = activity
                .wait_for(|now| now.open == 0 || now.settled > settled_before)
                .await
                .map(|now| now.settled);
            if now.unwrap_or(settled_before) == settled_before {
                return Err(refusal.into());
            }
        }
    }

    /// A hold that is still open belongs to a process that died during the attempt, and may have paid.
    async fn past(&self, call: &Call, request: &str) -> Result<Turn<'_>> {
        let (settled, was_open) = match self.budget.reservation(call).await? {
            Some(settled) if !settled.state.is_open() => (settled, false),
            _ => (self.budget.commit(call, Charge::whole_hold().estimated()).await?, true),
        };
        Ok(if settled.provider_idempotency_key.as_deref() != Some(request) {
            Turn::Taken
        } else if was_open {
            Turn::Abandoned(settled)
        } else {
            Turn::Past(settled, self.budget.result(call).await?)
        })
    }

    /// The attempt at `call` whose reply to `request` one of the earlier budgets has kept.
    pub(super) async fn paid_earlier(
        &self,
        call: &Call,
        request: &str,
    ) -> Result<Option<(Reservation, Value)>> {
        for budget in self.earlier.iter() {
            for attempt in (1..).map(|number| attempt_at(call, number)) {
                let Some(made) = budget.reservation(&attempt).await? else { break };
                if made.provider_idempotency_key.as_deref() == Some(request)
                    && let Some(reply) = budget.result(&attempt).await?
                {
                    return Ok(Some((made, reply)));
                }
            }
        }
        Ok(None)
    }
}

impl Held<'_> {
    pub(super) async fn settle(self, charge: Option<Charge>) -> Result<Reservation> {
        let settled = match charge {
            Some(charge) => self.holds.budget.commit(self.call, charge).await,
            None => self.holds.budget.release(self.call).await,
        };
        self.holds.activity.send_modify(|activity| activity.settled += 1);
        Ok(settled?)
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.holds.activity.send_modify(|activity| activity.open -= 1);
    }
}
