use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use runtally_canon::{Digest, Value, cbor};
use runtally_ledger::{Amount, Budget, Call, Charge, Hold, Reason, Request, State};

use crate::predictor::reason_for;
use crate::sanitize::Sanitizer;
use crate::{Error, ErrorKind, Event, Journal, Result};

const MAX_RESULT_BYTES: usize = 3 << 20;

/// What a tool knows about its own call.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum ToolOutcome {
    /// It did its work. The result is stored exactly as it is, not sanitized.
    Done(Value, Charge),
    /// It certainly did nothing, for this reason.
    Rejected(String),
    /// It may have done its work.
    Unknown(String),
}

/// Guards paid side effects with a budget.
#[derive(Debug, Clone)]
pub struct ToolRunner {
    journal: Journal,
    budget: Budget,
}

/// Marks a hold as of unknown outcome if its call's future is dropped.
struct Unsettled(Option<(Budget, Call)>);

impl Drop for Unsettled {
    fn drop(&mut self) {
        // Without a runtime the hold stays reserved, which bars a repeat too, until it is recovered.
        if let Some(((budget, call), runtime)) =
            self.0.take().zip(tokio::runtime::Handle::try_current().ok())
        {
            runtime.spawn(async move { budget.mark_unknown(&call).await });
        }
    }
}

impl ToolRunner {
    /// Pays from `budget`, and notes each call in `journal`.
    pub fn new(journal: Journal, budget: Budget) -> Self {
        Self { journal, budget }
    }

    /// Reserves, runs `tool` with an idempotency key for its provider, and settles.
    ///
    /// A call that has finished returns its stored result, and one that is in flight is refused. A
    /// time-out, a panic or a dropped future leaves the outcome unknown. A result of over 3 MiB is
    /// not stored, so a repeat gives null, as it does after reconciling without a result.
    pub async fn run<F: Future<Output = ToolOutcome>>(
        &self,
        request: Request,
        timeout: Duration,
        tool: impl FnOnce(String) -> F,
    ) -> Result<Value> {
        let call = request.call().clone();
        let outcome = Box::pin(self.guard(request, &call, timeout, tool)).await;
        let (reason_code, word, cost) = match &outcome {
            Ok((_, Some(cost))) => (Reason::Allowed, "ok", *cost),
            Ok((_, None)) => (Reason::Allowed, "replayed", Amount::ZERO),
            Err(error) => {
                (reason_for(error).unwrap_or(Reason::ExplicitDeny), error.code(), Amount::ZERO)
            }
        };
        self.journal
            .append(
                &call.run,
                &Event::Tool { call: call.clone(), reason_code, outcome: word.into(), cost },
                None,
            )
            .await?;
        outcome.map(|(result, _)| result)
    }

    /// The result, with its cost unless it was bought earlier.
    async fn guard<F: Future<Output = ToolOutcome>>(
        &self,
        request: Request,
        call: &Call,
        timeout: Duration,
        tool: impl FnOnce(String) -> F,
    ) -> Result<(Value, Option<Amount>)> {
        let key = format!("{:.32}", Digest::of(&(self.budget.id(), call))?);
        let hold = match self
            .budget
            .reserve(request.idempotency_key(&key).holder(self.journal.db.unique_id().to_string()))
            .await
        {
            Err(error) if error.kind() == runtally_ledger::ErrorKind::AlreadyFinalized => {
                return self.bought(call).await?.map(|it| (it, None)).ok_or_else(|| error.into());
            }
            hold => hold?,
        };
        self.attempt(hold, timeout, || tool(key)).await
    }

    /// The result, if the call has been paid for.
    async fn bought(&self, call: &Call) -> Result<Option<Value>> {
        if self.budget.reservation(call).await?.is_none_or(|it| it.state != State::Committed) {
            return Ok(None);
        }
        Ok(Some(self.budget.result(call).await?.unwrap_or_default()))
    }

    async fn attempt<F: Future<Output = ToolOutcome>>(
        &self,
        hold: Hold,
        timeout: Duration,
        tool: impl FnOnce() -> F,
    ) -> Result<(Value, Option<Amount>)> {
        let call = &hold.reservation().call.clone();
        let mut unsettled = Unsettled(Some((self.budget.clone(), call.clone())));
        let outcome = match tokio::time::timeout(
            timeout,
            AssertUnwindSafe(async { tool().await }).catch_unwind(),
        )
        .await
        {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => ToolOutcome::Unknown("the tool panicked".into()),
            Err(_) => ToolOutcome::Unknown(format!("no answer within {timeout:?}")),
        };
        let failed = |kind, why: String| {
            Err(Error::new(
                kind,
                format!("{call}: {}", Sanitizer::new(&self.journal.redactor).text(&why)),
            ))
        };
        let settled = match outcome {
            ToolOutcome::Done(result, charge) => {
                let fits = cbor::encode(&result).is_ok_and(|bytes| bytes.len() <= MAX_RESULT_BYTES);
                let charge = if fits { charge.with_result(result.clone()) } else { charge };
                Ok((result, hold.commit(charge).await?.cost))
            }
            ToolOutcome::Rejected(why) => match hold.release().await?.state {
                State::Released => failed(ErrorKind::ToolRejected, why),
                _ => failed(ErrorKind::ToolOutcomeUnknown, why),
            },
            ToolOutcome::Unknown(why) => {
                hold.mark_unknown().await.map(|_| failed(ErrorKind::ToolOutcomeUnknown, why))?
            }
        };
        unsettled.0 = None;
        settled
    }
}
