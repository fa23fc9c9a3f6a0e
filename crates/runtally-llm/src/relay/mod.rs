//! Somebody else's request, passed to a provider whole and paid for from a budget.

mod bound;
mod forward;
mod request;
mod watch;

use std::sync::Arc;

use runtally_canon::Digest;
use runtally_ledger::{Amount, Budget, Request, Reservation};
use runtally_store::boxed;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use self::forward::Forwarding;
pub use self::request::{Api, RawRequest};
use crate::client::Server;
use crate::meter::DEFAULT_MAX_TOKENS;
use crate::{Endpoint, Error, ErrorKind, Fault, Model, ModelCatalog, Result, Usage};

/// A provider that takes requests as their callers wrote them. Clones are cheap.
///
/// Each is one attempt: its worst case is reserved, it is sent, and the hold is settled before the
/// caller gets the end of the reply. That goes on if the caller leaves.
#[derive(Debug, Clone)]
pub struct Relay {
    server: Arc<Server>,
    catalog: Arc<ModelCatalog>,
    price_prefix: Arc<str>,
    output_limit: u64,
}

/// Who pays for a relayed request, and what is kept of it.
pub trait Account: Send + Sync + 'static {
    /// The budget, which counts dollars.
    fn budget(&self) -> &Budget;

    /// Whether that budget has a limit.
    fn is_limited(&self) -> bool;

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
}

/// The body of a reply.
#[derive(Debug)]
pub enum RelayedBody {
    /// All of it, and what it was charged.
    Whole(Vec<u8>, Amount),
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
        let server = Arc::new(Server::new(endpoint)?);
        Ok(Self { server, catalog, price_prefix: "".into(), output_limit: DEFAULT_MAX_TOKENS })
    }

    /// Prices a model under this prefix and its name, as LiteLLM's file has `groq/` for Groq's.
    #[must_use]
    pub fn with_price_prefix(self, prefix: &str) -> Self {
        Self { price_prefix: prefix.into(), ..self }
    }

    /// Sets the output limit that is added under a budget with a limit, if not 4,096 tokens.
    #[must_use]
    pub fn with_output_limit(self, tokens: std::num::NonZeroU64) -> Self {
        Self { output_limit: tokens.get(), ..self }
    }

    /// The entries of the provider's list of models, as it gives them.
    #[boxed]
    pub async fn models(&self) -> Result<Vec<Value>, Fault> {
        match self.server.send("models", None).await?.get_mut("data").map(Value::take) {
            Some(Value::Array(models)) => Ok(models),
            _ => Err(self.server.broken("is no list of models")),
        }
    }

    /// Relays `request`. If this fails with a refusal, nothing was sent.
    pub async fn send(&self, request: RawRequest, account: impl Account) -> Result<Relayed> {
        let name = format!("{}{}", self.price_prefix, request.model());
        let model = self.catalog.held_to(&name, account.is_limited())?.into_owned();
        // To any other provider, `:free` may be a part of a name that it ignores.
        let is_only_called_free = model.is_free && self.catalog.find(&name).is_none();
        if is_only_called_free && account.is_limited() && !self.server.endpoint.is_openrouter {
            return Err(Error::unpriced(&name));
        }
        let (body, hold) = self.prepare(&request, &model, account.is_limited())?;
        let has_our_limit = request.lacks_an_output_limit();
        let (server, (caller, answer)) = (Arc::clone(&self.server), oneshot::channel());
        tokio::spawn(Box::pin(
            Forwarding { server, model, request, account }.run(hold, body, caller),
        ));
        match answer.await {
            Ok(Err(refusal)) if has_our_limit && refusal.code() == "budget_exhausted" => {
                Err(refusal.at("the request sets no output limit, so its worst case is large"))
            }
            Ok(answer) => answer,
            Err(_) => Err(Error::new(ErrorKind::Stopped, "the call was stopped")),
        }
    }

    /// The body to send, and its worst case.
    fn prepare(
        &self,
        request: &RawRequest,
        model: &Model,
        is_limited: bool,
    ) -> Result<(Vec<u8>, Amount)> {
        let limit = self.output_limit.min(model.max_output_tokens.unwrap_or(u64::MAX));
        let limit = request.lacks_an_output_limit().then_some(limit);
        let bound = match request.bound(model, limit) {
            Ok(bound) => bound,
            Err(_) if !is_limited => Usage::new(request.text.len() as u64, self.output_limit),
            Err(what) => {
                let message = format!(
                    "the cost of this request has no bound, so it cannot be held to a limit: it has {what}"
                );
                return Err(Error::new(ErrorKind::Unbounded, message));
            }
        };
        let field = match request.api {
            Api::Responses => "max_output_tokens",
            _ => self.server.limit_field(request.model()),
        };
        let newer_limit = &request.json["max_completion_tokens"];
        let is_ignored =
            self.server.endpoint.reads_only_max_tokens() && request.json["max_tokens"].is_null();
        let added = [
            (is_ignored && is_limited && !newer_limit.is_null())
                .then(|| ("max_tokens", newer_limit.clone())),
            limit.filter(|_| is_limited).map(|limit| (field, limit.into())),
            request.asking_for_usage().map(|options| ("stream_options", options)),
        ];
        Ok((request.with(&added.into_iter().flatten().collect::<Vec<_>>())?, model.most(&bound)))
    }
}
