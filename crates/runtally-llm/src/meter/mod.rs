//! A provider behind a budget.

mod attempts;
mod calling;
mod holds;
mod lessons;
mod report;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use runtally_ledger::{
    Amount, Authorization, Budget, Call, Charge, Reservation, Scope, State, Unit,
};
use runtally_store::boxed;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

pub use self::attempts::Attempts;
use self::holds::Holds;
use self::lessons::Lessons;
use crate::{ChatReply, ChatRequest, EmbedReply, EmbedRequest, Error, Fault, FaultKind};
use crate::{ModelCatalog, Price, Provider, Result, StructuredOutput, TextSink, Usage};

/// Sent as the output limit when a budget has a limit and a request has none.
pub(crate) const DEFAULT_MAX_TOKENS: u64 = 4096;
/// No tokenizer makes more tokens of a text than it has bytes. This covers what a chat template adds.
const TEMPLATE_TOKENS_A_MESSAGE: u64 = 16;
/// After a stop, a call that is nearly done gets this long to finish, since it is paid for anyway.
pub(crate) const GRACE: Duration = Duration::from_secs(2);

/// A provider behind a budget in dollars. Clones are cheap.
///
/// Attempt `n` of a call is the reservation `<call>/<n>`, from 1.
#[derive(Debug, Clone)]
pub struct Meter {
    provider: Arc<dyn Provider>,
    catalog: Arc<ModelCatalog>,
    holds: Holds,
    lessons: Lessons,
    /// When it was made. Each call looks again.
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

/// Refuses a budget that cannot pay for models, since it does not count dollars.
pub fn check_unit(Authorization { id, terms, .. }: &Authorization) -> Result<()> {
    if terms.unit == Unit::dollars() {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the budget {id} counts {}, but models cost dollars; create one with --unit usd",
        terms.unit
    )))
}

impl Meter {
    /// Meters `provider` against `budget`, at the prices of `catalog`.
    pub async fn new(
        provider: impl Provider,
        budget: Budget,
        catalog: ModelCatalog,
    ) -> Result<Self> {
        let authorization = budget.authorization().await?;
        check_unit(&authorization)?;
        let (provider, catalog, stopped) =
            (Arc::new(provider), Arc::new(catalog), watch::Sender::default());
        let is_limited = budget.is_limited().await?;
        Ok(Self {
            provider,
            catalog,
            holds: Holds::new(budget),
            lessons: Lessons::default(),
            is_limited,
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
    #[boxed]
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
        Ok(self.catalog.held_to(model, self.is_limited, self.budget().ledger().db().now())?.price)
    }

    /// Gets a model's next turn.
    #[boxed]
    pub async fn chat(
        &self,
        call: &Call,
        request: &ChatRequest,
        attempts: Attempts,
    ) -> Result<Metered<ChatReply>> {
        Box::pin(self.converse(call, request, attempts, None)).await
    }

    /// Like [`chat`](Self::chat), and gives `sink` the text as it comes. Once it has had some, no
    /// other attempt is made.
    #[boxed]
    pub async fn stream(
        &self,
        call: &Call,
        request: &ChatRequest,
        attempts: Attempts,
        sink: &TextSink<'_>,
    ) -> Result<Metered<ChatReply>> {
        Box::pin(self.converse(call, request, attempts, Some(sink))).await
    }

    async fn converse(
        &self,
        call: &Call,
        request: &ChatRequest,
        attempts: Attempts,
        sink: Option<&TextSink<'_>>,
    ) -> Result<Metered<ChatReply>> {
        let (mut request, is_limited) = (Cow::Borrowed(request), self.budget().is_limited().await?);
        if is_limited && request.decoding.max_tokens.is_none() {
            request.to_mut().decoding.max_tokens = Some(DEFAULT_MAX_TOKENS);
        }
        let texts = request.messages.iter().map(|message| message.content.len());
        let texts = texts.chain(request.sent_schema().map(|schema| schema.to_string().len()));
        let prompt = texts.map(|bytes| bytes as u64 + TEMPLATE_TOKENS_A_MESSAGE).sum();
        let worst = Usage::new(prompt, request.decoding.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS));
        let order =
            self.order(call, &request.model, &request.messages, worst, attempts, is_limited)?;

        let has_spoken = AtomicBool::new(false);
        let noting = |text: &str| {
            has_spoken.store(true, Ordering::Relaxed);
            sink.inspect(|sink| sink(text));
        };
        let ask = async |request: &ChatRequest| match sink {
            Some(_) => self.provider.stream(request, &noting).await,
            None => self.provider.chat(request).await,
        };
        let may_fall_back = request.structured_output == StructuredOutput::WhereTaken
            && request.expected_schema.is_some();
        // A rejected request costs nothing, so one hold covers it and the one that replaces it.
        let attempt = || async {
            if !may_fall_back || !self.lessons.is_schema_refused(&request) {
                match ask(&request).await {
                    Err(it)
                        if may_fall_back
                            && it.kind == FaultKind::Rejected
                            && it.usage.is_none() => {}
                    outcome => return outcome,
                }
            }
            let plain =
                ChatRequest { structured_output: StructuredOutput::Never, ..(*request).clone() };
            ask(&plain).await.inspect(|_| self.lessons.note_refused_schema(&request))
        };
        let metered = self.call(order, attempt, || !has_spoken.load(Ordering::Relaxed)).await?;
        // A kept reply has not been through the sink.
        if let Ok(reply) = metered.outcome.as_ref()
            && !has_spoken.load(Ordering::Relaxed)
        {
            noting(&reply.content);
        }
        Ok(metered)
    }

    /// Embeds texts.
    #[boxed]
    pub async fn embed(
        &self,
        call: &Call,
        request: &EmbedRequest,
        attempts: Attempts,
    ) -> Result<Metered<EmbedReply>> {
        let worst = Usage::new(request.inputs.iter().map(|text| text.len() as u64 + 2).sum(), 0);
        let is_limited = self.budget().is_limited().await?;
        let order =
            self.order(call, &request.model, &request.inputs, worst, attempts, is_limited)?;
        Box::pin(self.call(order, || self.provider.embed(request), || true)).await
    }
}
