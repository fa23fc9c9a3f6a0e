//! From what is known of a call's bill to its entry in the ledger.

use std::time::Duration;

use runtally_canon::{Hasher, Value};
use runtally_ledger::{Amount, Charge, ErrorKind, Reservation};
use runtally_store::ErrorClass;
use tokio::time::{Instant, sleep, timeout};

use super::forward::Forwarding;
use super::watch::{Bill, Owed};
use super::{Account, Bodies, CallRecord};
use crate::meter::GRACE;

const MAX_KEPT_BYTES: usize = 1 << 20;
const RETRY_EVERY: Duration = Duration::from_millis(500);

/// A call that has its hold, and what its caller has been sent.
pub(super) struct Underway {
    began: Instant,
    pub(super) status: Option<u16>,
    hash: Hasher,
    kept: Option<Vec<u8>>,
}

impl Underway {
    pub(super) fn new(keeps_bodies: bool) -> Self {
        let kept = keeps_bodies.then(Vec::new);
        Self { began: Instant::now(), status: None, hash: Hasher::new(), kept }
    }

    pub(super) fn sends(&mut self, bytes: &[u8]) {
        self.hash.update(bytes);
        if let Some(kept) = &mut self.kept {
            kept.extend(bytes.iter().take(MAX_KEPT_BYTES - kept.len()));
        }
    }
}

#[derive(Clone, Copy)]
struct Cost {
    amount: Amount,
    is_estimated: bool,
}

impl<A: Account> Forwarding<A> {
    /// Stores the charge, and then has `answer` end the reply, with the cost if that is known. If
    /// the store fails, the caller gets what it has paid for, and the charge is tried until it is stored.
    pub(super) async fn settle(
        &self,
        call: Underway,
        bill: Bill,
        answer: impl AsyncFnOnce(Option<Amount>),
    ) {
        let (time, usage) = (call.began.elapsed(), bill.usage());
        let record = CallRecord {
            api: self.request.api,
            status: call.status,
            ending: bill.ending,
            usage,
            latency_ms: time.as_millis().try_into().unwrap_or(u64::MAX),
            request_sha256: self.request_sha256,
            response_sha256: call.hash.finish(),
        };
        let (record, cost) = (Value::of(&record).unwrap_or(Value::Null), self.cost(&bill, time));
        let charge = cost.map(|cost| self.charge(cost, &bill, call.kept));
        let upstream = self.relay.server.endpoint.to_string();
        let lessons = (usage.filter(|usage| usage.prompt_tokens > 0)).map(|usage| {
            self.request.lessons(
                &upstream,
                &usage,
                bill.id.as_deref(),
                &bill.said,
                self.plan.earlier_reasoning,
            )
        });

        let stored = async {
            if let Some(settled) = self.store(cost, charge, &record).await {
                self.account.settled(&settled).await;
            }
        };
        let remembered = self.account.remember(lessons.as_deref().unwrap_or_default());
        let mut done = Box::pin(async { tokio::join!(stored, remembered) });
        let is_done = timeout(GRACE, &mut done).await.is_ok();
        let known = match cost {
            Some(Cost { amount: Amount::ZERO, is_estimated: true }) => None,
            cost => Some(cost.map_or(Amount::ZERO, |cost| cost.amount)),
        };
        let rest = async {
            if !is_done {
                done.await;
            }
        };
        tokio::join!(answer(known), rest);
    }

    async fn store(
        &self,
        cost: Option<Cost>,
        charge: Option<Charge>,
        record: &Value,
    ) -> Option<Reservation> {
        let (budget, call) = (self.account.budget(), &self.call);
        let mut is_taken_for_dead = false;
        loop {
            let stored = if is_taken_for_dead {
                let amount = cost.map_or(Amount::ZERO, |cost| cost.amount);
                budget
                    .correct(call, amount, "gateway", "its settlement came late")
                    .await
                    .map(|_| None)
            } else {
                budget.settle(call, charge.clone(), record).await.map(Some)
            };
            let error = match stored {
                Ok(settled) => return settled,
                Err(error) => error,
            };
            tracing::warn!(call = call.id, cause = error.code(), "a hold was not settled");
            match error.kind() {
                // Another gateway has charged the whole hold meanwhile.
                ErrorKind::IdempotencyConflict | ErrorKind::InvalidTransition
                    if !is_taken_for_dead && cost.is_none_or(|cost| !cost.is_estimated) =>
                {
                    is_taken_for_dead = true;
                }
                _ if error.class() == ErrorClass::System => sleep(RETRY_EVERY).await,
                _ => return None,
            }
        }
    }

    /// `None` if the provider bills nothing.
    fn cost(&self, bill: &Bill, time: Duration) -> Option<Cost> {
        let model = &self.plan.model;
        Some(match bill.owed {
            Owed::Nothing => return None,
            Owed::For(usage) => {
                let (amount, has_more) =
                    (model.cost(&usage), self.plan.has_other_fees && usage.cost.is_none());
                Cost {
                    amount: amount.unwrap_or_default(),
                    is_estimated: amount.is_none() || has_more,
                }
            }
            Owed::Unknown(input) => {
                let amount = self.plan.estimate(time, bill.said.bytes, input).min(self.held);
                Cost { amount, is_estimated: amount > Amount::ZERO || model.price.is_none() }
            }
        })
    }

    fn charge(&self, cost: Cost, bill: &Bill, response: Option<Vec<u8>>) -> Charge {
        let charge = Charge::new(cost.amount);
        let charge = if cost.is_estimated { charge.estimated() } else { charge };
        let charge = bill.id.iter().fold(charge, |it, id| it.correlation_id(format!("{id:.200}")));
        let bodies = response.and_then(|response| {
            let redactor = &self.relay.redactor;
            let start = |text: &str| {
                redactor.redact(&text[..text.floor_char_boundary(MAX_KEPT_BYTES)]).into_owned()
            };
            let (request, response) = (&self.request.text, &String::from_utf8_lossy(&response));
            Value::of(&Bodies { request: start(request), response: start(response) }).ok()
        });
        bodies.into_iter().fold(charge, Charge::with_result)
    }
}
