//! Somebody else's request, passed to a provider whole and paid for from a budget.

mod count;
mod dialect;
mod extras;
mod forward;
mod image;
mod memory;
mod plan;
mod prompt;
mod request;
mod settle;
mod watch;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use runtally_canon::Digest;
use runtally_ledger::{Amount, Budget, Request, Reservation};
use runtally_redact::Redactor;
use runtally_store::{Timestamp, boxed, compute};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

pub use self::dialect::Dialect;
use self::forward::Forwarding;
pub use self::memory::Seen;
use self::plan::Plan;
use self::prompt::Prompt;
pub use self::request::{Api, RawRequest};
use crate::client::Server;
use crate::{Endpoint, Error, ErrorKind, Fault, Model, ModelCatalog, Result, Usage};

/// How long a call waits for the holds of others. Clients give up after ten minutes.
const PATIENCE: Duration = Duration::from_mins(1);
/// A count is asked for if the input's bound has this many tokens that are a guess,
const WORTH_COUNTING: u64 = 1000;
/// and would take over this part of what remains.
const LARGE_PART: i64 = 16;

/// A provider that takes requests as their callers wrote them. Clones are cheap.
///
/// Each is one attempt: its worst case is reserved, it is sent, and the hold is settled before the
/// caller gets the end of the reply. That goes on if the caller leaves.
#[derive(Debug, Clone)]
pub struct Relay {
    server: Arc<Server>,
    catalog: Arc<ModelCatalog>,
    dialect: Dialect,
    redactor: Redactor,
    price_prefix: Option<Arc<str>>,
    output_limit: Option<u64>,
    /// Whether it has turned out to count no tokens, for responses and for messages.
    cannot_count: Arc<[AtomicBool; 2]>,
}

/// Who pays for a relayed request, and what is kept of it.
pub trait Account: Send + Sync + 'static {
    /// The budget, which counts dollars.
    fn budget(&self) -> &Budget;

    /// What was [remembered](Self::remember) under each of `keys`, by any relay of the same payers.
    fn recall(&self, keys: &[Digest]) -> impl Future<Output = Result<Vec<Option<Seen>>>> + Send;

    /// Keeps `lessons` for some days. If that fails, later holds are only larger.
    fn remember(&self, lessons: &[(Digest, Seen)]) -> impl Future<Output = ()> + Send;

    /// The reserve for a call whose worst case is `amount`.
    fn hold(&self, amount: Amount) -> Request;

    /// Whether the [`Bodies`] are kept as the result of a call that is charged.
    fn keeps_bodies(&self) -> bool {
        false
    }

    /// Hears of the settled hold, before the caller gets the end of the reply.
    fn settled(&self, reservation: &Reservation) -> impl Future<Output = ()> + Send;
}

/// What a caller is answered.
#[derive(Debug)]
#[non_exhaustive]
pub struct Relayed {
    /// The HTTP status.
    pub status: u16,
    /// The provider's headers that mean something to a caller.
    pub headers: Vec<(String, String)>,
    /// The body, without the provider's key.
    pub body: RelayedBody,
    /// The output limit that was set for the caller.
    pub output_limit: Option<u64>,
}

/// The body of a reply.
#[derive(Debug)]
pub enum RelayedBody {
    /// All of it, and what it is charged, if that is known.
    Whole(Vec<u8>, Option<Amount>),
    /// Server-sent events, as they come. Dropping this ends the call.
    Events(mpsc::Receiver<Vec<u8>>),
}

/// What the ledger keeps of a relayed call, as its reservation's record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallRecord {
    /// What was called.
    pub api: Api,
    /// The provider's HTTP status, if one came.
    pub status: Option<u16>,
    /// How it ended.
    pub ending: Ending,
    /// What the provider says it used.
    pub usage: Option<Usage>,
    /// From sending it to its end.
    pub latency_ms: u64,
    /// Of the body that the caller sent.
    pub request_sha256: Digest,
    /// Of the body that the caller was sent.
    pub response_sha256: Digest,
}

impl CallRecord {
    /// The record in a reservation that a relay has settled.
    pub fn of(reservation: &Reservation) -> Option<Self> {
        reservation.record.as_ref()?.to().ok()
    }
}

/// How a relayed call ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ending {
    /// With a whole reply.
    Answered,
    /// With the provider's error, or without reaching it.
    Failed,
    /// The provider's reply broke off, or did not come in time.
    Cut,
    /// The caller left.
    Left,
}

/// The start of both bodies of a call, up to 1 MiB each.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bodies {
    /// What the caller sent.
    pub request: String,
    /// What it was sent.
    pub response: String,
}

impl Relay {
    /// Sends to `endpoint`, at the prices of `catalog`.
    pub fn new(endpoint: Endpoint, catalog: Arc<ModelCatalog>) -> Result<Self> {
        Ok(Self {
            dialect: Dialect::at(&endpoint),
            redactor: endpoint.known_to(Redactor::from_env()),
            server: Arc::new(Server::new(endpoint)?),
            catalog,
            price_prefix: None,
            output_limit: None,
            cannot_count: Arc::default(),
        })
    }

    /// Also hides the key of `other` in the bodies that are kept.
    #[must_use]
    pub fn hiding_key_of(self, other: &Endpoint) -> Self {
        Self { redactor: other.known_to(self.redactor), ..self }
    }

    /// Takes the endpoint for this provider, whatever its address.
    #[must_use]
    pub fn with_dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// Prices a model under this prefix and its name, as LiteLLM's file has `groq/` for Groq's.
    #[must_use]
    pub fn with_price_prefix(self, prefix: &str) -> Self {
        Self { price_prefix: Some(prefix.into()), ..self }
    }

    /// Sets the output limit that is added under a budget with a limit, whatever that can spare.
    #[must_use]
    pub fn with_output_limit(self, tokens: std::num::NonZeroU64) -> Self {
        Self { output_limit: Some(tokens.get()), ..self }
    }

    /// The entries of the provider's list of models, as it gives them.
    #[boxed]
    pub async fn models(&self) -> Result<Vec<Value>, Fault> {
        let listing = if self.dialect.is_anthropic() {
            let sent = self.server.anthropic_request("models?limit=1000", None, &[]).send().await;
            self.server.json(sent.map_err(|error| self.server.transport_fault(&error))?).await
        } else {
            self.server.send("models", None).await
        };
        match listing?.get_mut("data").map(Value::take) {
            Some(Value::Array(models)) => Ok(models),
            _ => Err(self.server.broken("is no list of models")),
        }
    }

    /// Relays `request`. If this fails with a refusal, nothing was sent.
    pub async fn send(&self, request: RawRequest, account: impl Account) -> Result<Relayed> {
        let plan = self.plan(&request, &account).await?;
        let ([least, most], (caller, answer)) = (plan.holds(), oneshot::channel());
        let asked = account.hold(least).up_to(most).waiting(PATIENCE).model(request.model());
        // A long request is hashed while its hold is on the way to the disk.
        let text = Arc::clone(&request.text);
        let digest = compute(text.len() / 8, move || Digest::of_bytes(text.as_bytes()));
        let hold = account.budget().reserve(asked).await;
        let hold = hold.map_err(|refusal| Error::of_reserve(refusal, &plan.advice()))?;
        // From here on nothing may be awaited by the caller, who could leave with the hold unsettled.
        let relay = self.clone();
        tokio::spawn(Box::pin(async move {
            let digest = digest.await.unwrap_or(Digest::ZERO);
            Forwarding::new(relay, plan, request, account, &hold, digest).run(caller).await;
        }));
        answer.await.unwrap_or_else(|_| Err(Error::new(ErrorKind::Stopped, "the call was stopped")))
    }

    /// Fails if the request has no worst case and the budget has a limit.
    async fn plan(&self, request: &RawRequest, account: &impl Account) -> Result<Plan> {
        let budget = account.budget();
        let model = match self.priced(request.model(), budget.ledger().db().now()) {
            Err(unpriced) if budget.is_limited().await? => return Err(unpriced),
            Err(_) => Model::new(request.model(), None),
            Ok(model) => model,
        };
        let prompt = request.prompt(&model, &self.server.endpoint.to_string(), account).await?;
        let Prompt { audio, earlier_reasoning, .. } = prompt;
        let is_unseen = prompt.unseen.is_some();
        let may_count = (is_unseen || prompt.guessed > WORTH_COUNTING) && self.can_count(request);
        let mut plan = Plan::new(self, request, model, prompt);
        if may_count && !plan.has_other_fees {
            let (authorization, balance) = budget.status().await?;
            let room = balance
                .remaining
                .into_iter()
                .chain(authorization.terms.per_call.map(i64::from))
                .min();
            if room
                .is_some_and(|room| is_unseen || i64::from(plan.input_cost()) > room / LARGE_PART)
                && let Some(known) = self.count(request).await
            {
                plan = Plan::new(
                    self,
                    request,
                    plan.model,
                    Prompt { known, audio, earlier_reasoning, ..Prompt::default() },
                );
            }
        }
        match &plan.unbounded {
            Some(what) if budget.is_limited().await? => Err(Error::unbounded(what)),
            _ => Ok(plan),
        }
    }

    fn priced(&self, name: &str, now: Timestamp) -> Result<Model> {
        let prefix = self.price_prefix.as_deref().unwrap_or(self.dialect.price_prefix);
        let mut slug = format!("{prefix}{name}");
        if self.price_prefix.is_none() && self.catalog.find(&slug).is_none() {
            slug = name.into();
        }
        let model = self.catalog.held_to(&slug, true, now)?.into_owned();
        // To any other provider, `:free` may be a part of a name that it ignores.
        if model.is_free && self.catalog.find(&slug).is_none() && !self.dialect.is_a_router {
            Err(Error::unpriced(&slug))
        } else if model.is_built_in() && !self.dialect.has_built_in_price(&model.slug) {
            Err(Error::unpriced(&slug)
                .at("a built-in price holds only at its own provider's address"))
        } else {
            Ok(model)
        }
    }
}
