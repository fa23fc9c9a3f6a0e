//! The metered call: reserve, attempt, settle, and maybe again.

use std::borrow::Cow;
use std::time::Duration;

use runtally_canon::{Digest, Value};
use runtally_ledger::{Amount, Call, Charge};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::holds::{Turn, attempt_at};
use super::{Attempts, GRACE, Meter, Metered, report};
use crate::{ChatReply, EmbedReply, Error, ErrorKind, Fault, FaultKind, Model, Result, Usage};

const MAX_KEPT_BYTES: usize = 3 << 20;

/// One call, as the ledger sees it.
pub(super) struct Order<'a> {
    call: &'a Call,
    model: &'a str,
    /// The start of the digest of what is asked.
    request: String,
    priced: Cow<'a, Model>,
    hold: Amount,
    attempts: Attempts,
}

pub(super) trait Reply: Serialize + DeserializeOwned {
    const EMBEDS: bool;
    fn billing(&self) -> (Option<Usage>, Option<&String>);
}

impl Reply for ChatReply {
    const EMBEDS: bool = false;
    fn billing(&self) -> (Option<Usage>, Option<&String>) {
        (self.usage, self.id.as_ref())
    }
}

impl Reply for EmbedReply {
    const EMBEDS: bool = true;
    fn billing(&self) -> (Option<Usage>, Option<&String>) {
        (self.usage, self.id.as_ref())
    }
}

impl Meter {
    pub(super) fn order<'a>(
        &'a self,
        call: &'a Call,
        model: &'a str,
        content: &impl Serialize,
        worst: Usage,
        attempts: Attempts,
        is_limited: bool,
    ) -> Result<Order<'a>> {
        let priced = self.catalog.held_to(model, is_limited, self.budget().ledger().db().now())?;
        if is_limited && priced.reasons_without_limit {
            return Err(Error::unbounded(
                "a model whose output limit does not cover its reasoning",
            ));
        }
        let request = Digest::of(&(model, content)).unwrap_or(Digest::ZERO).prefix(24);
        Ok(Order { call, model, request, hold: priced.most(&worst), priced, attempts })
    }

    pub(super) async fn call<T: Reply, F: Future<Output = Result<T, Fault>>>(
        &self,
        Order { call, model, request, priced, hold, attempts }: Order<'_>,
        attempt: impl Fn() -> F,
        may_repeat: impl Fn() -> bool,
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
            if let Some(barred) = self.wait_out_any_bar(model, attempts, started).await {
                return Ok(Metered { outcome: Err(barred), cost, is_estimated, retries });
            }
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
                // The bar came while this call waited for its hold.
                Turn::Now(held) if self.lessons.bar(model).is_some() => {
                    (held.settle(None).await.map_err(ended)?, None)
                }
                Turn::Past(settled, kept) => {
                    (settled, kept.and_then(|reply| reply.to().ok()).map(Ok))
                }
                Turn::Now(held) => {
                    let sent = Instant::now();
                    let outcome = self.within(attempts.time_left(started), attempt()).await;
                    outcome.as_ref().inspect_err(|it| self.lessons.note_fault(model, it)).ok();
                    report::attempt(
                        &call,
                        model,
                        number,
                        outcome.as_ref().map(|it| it.billing().0),
                        sent.elapsed(),
                    );
                    let charge = self.once(self.charge(&outcome, &priced), T::EMBEDS).await;
                    (held.settle(charge).await.map_err(ended)?, Some(outcome))
                }
            };
            cost = cost.saturating_add(settled.cost.unwrap_or_default());
            is_estimated |= settled.is_estimated;
            let Some(outcome) = outcome else { continue };
            if let Err(fault) = &outcome
                && may_repeat()
            {
                self.check_running().map_err(|error| error.after_spending(cost))?;
                let seed = self.budget().ledger().db().unique_id().seed();
                if let Some(pause) = attempts.pause(fault, retries, started, seed) {
                    report::pause(&call, pause);
                    tokio::time::timeout(pause, self.until_stopped()).await.ok();
                    retries += 1;
                    continue;
                }
            }
            return Ok(Metered { outcome, cost, is_estimated, retries });
        }
    }

    /// Waits as long as any call to `model` was told to, or gives that call's fault if there is no time.
    async fn wait_out_any_bar(
        &self,
        model: &str,
        attempts: Attempts,
        started: Instant,
    ) -> Option<Fault> {
        while let Some((wait, fault)) = self.lessons.bar(model) {
            if !attempts.has_time_for(wait, started) {
                return Some(fault);
            } else if tokio::time::timeout(wait, self.until_stopped()).await.is_ok() {
                break;
            }
        }
        None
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
    fn charge<T: Reply>(&self, outcome: &Result<T, Fault>, model: &Model) -> Option<Charge> {
        let (usage, id) = match outcome {
            Ok(reply) => reply.billing(),
            Err(fault) if fault.usage.is_none() && !fault.kind.may_be_billed() => return None,
            Err(fault) => (fault.usage, None),
        };
        let cost = usage.and_then(|usage| model.cost(&usage));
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

    /// A gateway on the same ledger has booked the call too.
    async fn once(&self, charge: Option<Charge>, embeds: bool) -> Option<Charge> {
        let Some(payer) = self.provider.paid_by(embeds) else { return charge };
        Some(
            payer
                .in_ledger(self.budget().ledger())
                .await
                .into_iter()
                .fold(charge?, Charge::paid_by),
        )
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
