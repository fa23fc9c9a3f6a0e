//! The metered call: reserve, attempt, settle, and maybe again.

mod attempts;
mod holds;
mod report;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use runtally_canon::{Digest, Value};
use runtally_ledger::{Amount, Budget, Call, Charge, Reservation, Scope, State, Unit};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::Instant;

pub use self::attempts::Attempts;
use self::holds::{Holds, Turn, attempt_at};
use crate::{ChatReply, ChatRequest, EmbedReply, EmbedRequest, Error, ErrorKind, Fault, FaultKind};
use crate::{ModelCatalog, Price, Provider, Result, Usage};

/// Sent as the output limit when a budget has a limit and a request has none.
const DEFAULT_MAX_TOKENS: u64 = 4096;
/// No tokenizer makes more tokens of a text than it has bytes. This covers what a chat template adds.
const TEMPLATE_TOKENS_A_MESSAGE: u64 = 16;
/// After a stop, a call that is nearly done gets this long to finish, since it is paid for anyway.
const GRACE: Duration = Duration::from_secs(2);
const MAX_KEPT_BYTES: usize = 3 << 20;

/// A provider behind a budget in dollars. Clones are cheap.
///
/// Attempt `n` of a call is the reservation `<call>/<n>`, from 1.
#[derive(Debug, Clone)]
pub struct Meter {
    provider: Arc<dyn Provider>,
    catalog: Arc<ModelCatalog>,
    holds: Holds,
    is_limited: bool,
    keeps_replies: bool,
    stopped: watch::Sender<bool>,
}

/// What came of a call, and what all its attempts cost.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Metered<T> {
    /// The reply, or the last attempt's fault.
    pub outcome: Result<T, Fault>,
    /// In billionths of a dollar. What an earlier call with the same id paid counts only on a meter
    /// that [keeps replies](Meter::keeping_replies), which goes on with that call.
    pub cost: Amount,
    /// Whether some of that is a hold charged for want of better knowledge.
    pub is_estimated: bool,
    /// How many attempts there were before the last.
    pub retries: u32,
}

/// What all the calls of a run have been charged.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunCharge {
    /// In billionths of a dollar.
    pub cost: Amount,
    /// Whether some of that is a hold charged for want of better knowledge.
    pub is_estimated: bool,
}

/// One call, as the ledger sees it.
struct Order<'a> {
    call: &'a Call,
    model: &'a str,
    /// The start of the digest of what is asked.
    request: String,
    price: Option<Price>,
    hold: Amount,
    attempts: Attempts,
}

impl<'a> Order<'a> {
    fn new(
        call: &'a Call,
        model: &'a str,
        content: &impl Serialize,
        price: Option<Price>,
        worst: Usage,
        attempts: Attempts,
    ) -> Self {
        let request = Digest::of(&(model, content)).unwrap_or(Digest::ZERO).prefix(24);
        let hold = price.unwrap_or_default().cost(worst.prompt_tokens, worst.completion_tokens);
        Self { call, model, request, price, hold, attempts }
    }
}

trait Reply: Serialize + DeserializeOwned {
    fn billing(&self) -> (Option<Usage>, Option<&String>);
}

impl Reply for ChatReply {
    fn billing(&self) -> (Option<Usage>, Option<&String>) {
        (self.usage, self.id.as_ref())
    }
}

impl Reply for EmbedReply {
    fn billing(&self) -> (Option<Usage>, Option<&String>) {
        (self.usage, self.id.as_ref())
    }
}

impl Meter {
    /// Meters `provider` against `budget`, at the prices of `catalog`.
    pub async fn new(
        provider: impl Provider,
        budget: Budget,
        catalog: ModelCatalog,
    ) -> Result<Self> {
        let terms = budget.authorization().await?.terms;
        if terms.unit != Unit::dollars() {
            let (id, unit) = (budget.id(), &terms.unit);
            return Err(Error::invalid(format!(
                "the budget {id} counts {unit}, but models cost dollars; create one with --unit usd"
            )));
        }
        let (provider, catalog, stopped) =
            (Arc::new(provider), Arc::new(catalog), watch::Sender::default());
        Ok(Self {
            provider,
            catalog,
            holds: Holds::new(budget),
            is_limited: terms.is_limited(),
            keeps_replies: false,
            stopped,
        })
    }

    /// Keeps each reply, unsanitized, in the commit that pays for it. Making the same call again,
    /// even after a crash, then returns that reply and costs nothing.
    #[must_use]
    pub fn keeping_replies(self) -> Self {
        Self { keeps_replies: true, ..self }
    }

    /// Also returns the replies that these budgets have kept, where work goes on under a new one.
    #[must_use]
    pub fn after(mut self, earlier: impl IntoIterator<Item = Budget>) -> Self {
        self.holds.earlier = earlier.into_iter().collect();
        self
    }

    /// What `run` has been charged, by this budget and those that it comes [`after`](Self::after).
    ///
    /// No call of the run may be under way: a hold that is open is taken for a dead process's, and
    /// is charged as an estimate, unless it has been marked for someone to reconcile.
    pub async fn settle_run(&self, run: &str) -> Result<RunCharge> {
        let mut total = RunCharge::default();
        let is_abandoned = |it: &&Reservation| it.call.run == run && it.state == State::Reserved;
        for budget in self.holds.earlier.iter().chain([self.budget()]) {
            for open in budget.open_reservations().await?.iter().filter(is_abandoned) {
                budget.commit(&open.call, Charge::whole_hold().estimated()).await?;
            }
            for settled in budget.settled_reservations(run).await? {
                total.cost = total.cost.saturating_add(settled.cost.unwrap_or_default());
                total.is_estimated |= settled.is_estimated;
            }
        }
        Ok(total)
    }

    /// Names the thread and the autopilot that its calls belong to.
    #[must_use]
    pub fn in_scope(mut self, scope: Scope) -> Self {
        self.holds.scope = scope;
        self
    }

    /// The budget.
    pub fn budget(&self) -> &Budget {
        &self.holds.budget
    }

    /// The catalog.
    pub fn catalog(&self) -> &ModelCatalog {
        &self.catalog
    }

    /// Makes every call on this meter and its clones end within two seconds, with its hold settled.
    pub fn stop(&self) {
        self.stopped.send_replace(true);
    }

    /// The price that `model` is held to. Under a limit, a model without one is refused.
    pub fn price(&self, model: &str) -> Result<Option<Price>> {
        let unpriced = || {
            let message = format!(
                "{model} has no price, so it cannot be held to a limit; add it to the catalog with --catalog"
            );
            Error::new(ErrorKind::Unpriced, message)
        };
        let price = self.catalog.price(model);
        if price.is_none() && self.is_limited { Err(unpriced()) } else { Ok(price) }
    }

    /// Gets a model's next turn.
    pub async fn chat(
        &self,
        call: &Call,
        request: &ChatRequest,
        attempts: Attempts,
    ) -> Result<Metered<ChatReply>> {
        let (price, mut request) = (self.price(&request.model)?, Cow::Borrowed(request));
        if self.is_limited && request.decoding.max_tokens.is_none() {
            request.to_mut().decoding.max_tokens = Some(DEFAULT_MAX_TOKENS);
        }
        let prompt = request
            .messages
            .iter()
            .map(|message| message.content.len() as u64 + TEMPLATE_TOKENS_A_MESSAGE)
            .sum();
        let worst = Usage::new(prompt, request.decoding.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS));
        let order = Order::new(call, &request.model, &request.messages, price, worst, attempts);
        Box::pin(self.call(order, || self.provider.chat(&request))).await
    }

    /// Embeds texts.
    pub async fn embed(
        &self,
        call: &Call,
        request: &EmbedRequest,
        attempts: Attempts,
    ) -> Result<Metered<EmbedReply>> {
        let worst = Usage::new(request.inputs.iter().map(|text| text.len() as u64 + 2).sum(), 0);
        let price = self.price(&request.model)?;
        let order = Order::new(call, &request.model, &request.inputs, price, worst, attempts);
        Box::pin(self.call(order, || self.provider.embed(request))).await
    }

    async fn call<T: Reply, F: Future<Output = Result<T, Fault>>>(
        &self,
        Order { call, model, request, price, hold, attempts }: Order<'_>,
        attempt: impl Fn() -> F,
    ) -> Result<Metered<T>> {
        let (mut cost, mut is_estimated, mut retries, mut number) = (Amount::ZERO, false, 0, 0_u64);
        if let Some((paid, reply)) = self.holds.paid_earlier(call, &request).await?
            && let Ok(reply) = reply.to()
        {
            let (cost, is_estimated) = (paid.cost.unwrap_or_default(), paid.is_estimated);
            return Ok(Metered { outcome: Ok(reply), cost, is_estimated, retries });
        }
        let mut started = Instant::now();
        loop {
            number += 1;
            let call = attempt_at(call, number);
            let (ended, asked) = (move |error: Error| error.after_spending(cost), Instant::now());
            self.check_running().map_err(ended)?;
            let turn = self.holds.take(&call, hold, model, &request).await.map_err(ended)?;
            // Waiting for room in the budget is not the provider's time.
            started += asked.elapsed();
            let (settled, outcome) = match turn {
                Turn::Taken => continue,
                Turn::Past(_, None) if !self.keeps_replies => continue,
                Turn::Abandoned(settled) => (settled, None),
                Turn::Now(held) if let Err(stopped) = self.check_running() => {
                    return Err(ended(held.settle(None).await.err().unwrap_or(stopped)));
                }
                Turn::Past(settled, kept) => {
                    (settled, kept.and_then(|reply| reply.to().ok()).map(Ok))
                }
                Turn::Now(held) => {
                    let sent = Instant::now();
                    let outcome = self.within(attempts.time_left(started), attempt()).await;
                    report::attempt(
                        &call,
                        model,
                        number,
                        outcome.as_ref().map(|it| it.billing().0),
                        sent.elapsed(),
                    );
                    (held.settle(self.charge(&outcome, price)).await.map_err(ended)?, Some(outcome))
                }
            };
            cost = cost.saturating_add(settled.cost.unwrap_or_default());
            is_estimated |= settled.is_estimated;
            let Some(outcome) = outcome else { continue };
            if let Err(fault) = &outcome {
                self.check_running().map_err(|error| error.after_spending(cost))?;
                let jitter = self.budget().ledger().db().unique_id().as_u128().to_le_bytes()[0];
                if let Some(pause) = attempts.pause(fault, retries, started, jitter) {
                    report::pause(&call, pause);
                    tokio::time::timeout(pause, self.until_stopped()).await.ok();
                    retries += 1;
                    continue;
                }
            }
            return Ok(Metered { outcome, cost, is_estimated, retries });
        }
    }

    async fn within<T>(
        &self,
        limit: Duration,
        attempt: impl Future<Output = Result<T, Fault>>,
    ) -> Result<T, Fault> {
        let cut_off = async {
            self.until_stopped().await;
            tokio::time::sleep(GRACE).await;
        };
        tokio::select! {
            biased;
            outcome = attempt => outcome,
            _ = tokio::time::timeout(limit, cut_off) => Err(Fault::new(FaultKind::Timeout, format!("no answer within {limit:.1?}"))),
        }
    }

    /// What an attempt is charged; `None` if it was refused before it could cost anything.
    fn charge<T: Reply>(&self, outcome: &Result<T, Fault>, price: Option<Price>) -> Option<Charge> {
        let (usage, id) = match outcome {
            Ok(reply) => reply.billing(),
            Err(fault) if fault.usage.is_none() && !fault.kind.may_be_billed() => return None,
            Err(fault) => (fault.usage, None),
        };
        let cost = usage.and_then(|usage| {
            usage
                .cost
                .or(price.map(|price| price.cost(usage.prompt_tokens, usage.completion_tokens)))
        });
        let charge = cost.map_or_else(|| Charge::whole_hold().estimated(), Charge::new);
        let kept = outcome
            .as_ref()
            .ok()
            .filter(|_| self.keeps_replies)
            .and_then(|reply| runtally_canon::cbor::encode(reply).ok());
        let kept = kept
            .filter(|bytes| bytes.len() <= MAX_KEPT_BYTES)
            .and_then(|bytes| runtally_canon::cbor::decode::<Value>(&bytes).ok());
        Some(kept.into_iter().fold(
            id.into_iter().fold(charge, |charge, id| charge.correlation_id(format!("{id:.200}"))),
            Charge::with_result,
        ))
    }

    fn check_running(&self) -> Result<()> {
        if *self.stopped.borrow() {
            Err(Error::new(ErrorKind::Stopped, "the call was stopped"))
        } else {
            Ok(())
        }
    }

    async fn until_stopped(&self) {
        self.stopped.subscribe().wait_for(|stopped| *stopped).await.ok();
    }
}
