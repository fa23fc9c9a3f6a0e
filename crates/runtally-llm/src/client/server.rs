//! One server: sending to it, and reading what comes back.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use reqwest::header::{CONTENT_TYPE, HeaderMap, RETRY_AFTER};
use reqwest::{RequestBuilder, Response};
use serde_json::Value;

use super::events::{Event, Events};
use super::{Endpoint, MAX_REPLY_BYTES, PAID_BY_HEADER, PaidBy, http_client_for, root_cause, wire};
use crate::{Error, Fault, FaultKind, Result};

const ANTHROPIC_VERSION: (&str, &str) = ("anthropic-version", "2023-06-01");
/// Below the five seconds after which uvicorn and llama.cpp close a connection. A request that meets
/// that closing looks like one that was cut, and would be charged.
const KEEP_IDLE: Duration = Duration::from_secs(4);
/// OpenAI's reasoning models, which refuse `max_tokens`.
const REASONING_FAMILIES: [&str; 5] = ["o1", "o3", "o4", "gpt-5", "gpt-6"];

#[derive(Debug, Clone)]
pub(crate) struct Server {
    pub(crate) endpoint: Endpoint,
    http: reqwest::Client,
    /// A gateway's key is for one budget, so its first word holds.
    pub(super) paid_by: Arc<OnceLock<PaidBy>>,
}

impl Server {
    pub(crate) fn new(endpoint: Endpoint) -> Result<Self> {
        // A redirect could take the prompt, or the key, somewhere that nobody named.
        let builder = http_client_for(&endpoint.base).redirect(reqwest::redirect::Policy::none());
        let http = builder.pool_idle_timeout(KEEP_IDLE).build().map_err(Error::invalid)?;
        Ok(Self { http, endpoint, paid_by: Arc::default() })
    }

    pub(super) fn model_name<'a>(&self, slug: &'a str) -> &'a str {
        slug.strip_prefix("openai/").filter(|_| self.endpoint.is_openai()).unwrap_or(slug)
    }

    /// The field of a chat request that limits the reply of `model` here.
    pub(crate) fn limit_field(&self, model: &str) -> &'static str {
        let is_reasoning = REASONING_FAMILIES
            .iter()
            .any(|family| model.trim_start_matches("openai/").starts_with(family));
        if self.endpoint.is_openai() || is_reasoning {
            "max_completion_tokens"
        } else {
            "max_tokens"
        }
    }

    /// A `POST` of `body`, or a `GET` if there is none.
    pub(crate) fn request(&self, path: &str, body: Option<Vec<u8>>) -> RequestBuilder {
        self.endpoint.key.iter().fold(self.without_a_key(path, body), RequestBuilder::bearer_auth)
    }

    /// The same in Anthropic's protocol, with the caller's `headers` of that protocol.
    pub(crate) fn anthropic_request(
        &self,
        path: &str,
        body: Option<Vec<u8>>,
        headers: &[(String, String)],
    ) -> RequestBuilder {
        let has_a_version = headers.iter().any(|(name, _)| name == ANTHROPIC_VERSION.0);
        let all = (headers.iter().map(|(name, value)| (name.as_str(), value.as_str())))
            .chain((!has_a_version).then_some(ANTHROPIC_VERSION))
            .chain(self.endpoint.key.as_deref().map(|key| ("x-api-key", key)));
        all.fold(self.without_a_key(path, body), |request, (name, value)| {
            request.header(name, value)
        })
    }

    fn without_a_key(&self, path: &str, body: Option<Vec<u8>>) -> RequestBuilder {
        let url = format!("{}/{path}", self.endpoint);
        match body {
            Some(body) => self.http.post(url).header(CONTENT_TYPE, "application/json").body(body),
            None => self.http.get(url),
        }
    }

    pub(super) async fn begin(&self, path: &str, body: Option<&Value>) -> Result<Response, Fault> {
        // A cached reply would ruin sampling.
        let request = self.request(path, body.map(|body| body.to_string().into_bytes()));
        let sent = request.header("X-OpenRouter-Cache", "false").send().await;
        let response = sent.map_err(|error| self.transport_fault(&error))?;
        if let Some(payer) =
            response.headers().get(PAID_BY_HEADER).and_then(|it| it.to_str().ok()?.parse().ok())
        {
            self.paid_by.get_or_init(|| payer);
        }
        Ok(response)
    }

    pub(crate) async fn send(&self, path: &str, body: Option<&Value>) -> Result<Value, Fault> {
        self.json(self.begin(path, body).await?).await
    }

    /// The JSON of a success, or the fault that any other reply stands for.
    pub(crate) async fn json(&self, mut response: Response) -> Result<Value, Fault> {
        let (status, retry_after) = (response.status(), retry_after(response.headers()));
        let bytes = self.whole(&mut response, MAX_REPLY_BYTES).await?;
        // An endpoint's URL can hold neither a key nor a query.
        let url = response.url().as_str();
        tracing::debug!(url, status = status.as_u16(), bytes = bytes.len(), "the provider replied");
        let text = self.endpoint.without_key(&String::from_utf8_lossy(&bytes));
        let mut reply = wire::json(&text);
        if let Ok(reply) = &mut reply {
            self.endpoint.remove_key(reply);
        }
        match reply {
            Ok(reply) if status.is_success() => Ok(reply),
            Err(error) if status.is_success() => Err(self.broken(format!("is not JSON: {error}"))),
            reply => Err(Fault {
                retry_after,
                ..wire::refusal(status.as_u16(), &reply.unwrap_or(Value::String(text)))
            }),
        }
    }

    pub(crate) async fn whole(
        &self,
        response: &mut Response,
        limit: usize,
    ) -> Result<Vec<u8>, Fault> {
        let (is_success, mut bytes) = (response.status().is_success(), Vec::new());
        // The status of a refusal holds, even if the reason for it is cut.
        let cut = |error| if is_success { Err(self.transport_fault(&error)) } else { Ok(None) };
        while let Some(piece) = response.chunk().await.or_else(cut)? {
            bytes.extend(piece);
            if bytes.len() > limit {
                return Err(self.broken(format!("is over {} MiB", limit >> 20)));
            }
        }
        Ok(bytes)
    }

    /// The next event of a stream. Nothing is lost if this is cancelled.
    pub(crate) async fn event(
        &self,
        response: &mut Response,
        events: &mut Events,
    ) -> Result<Option<Event>, Fault> {
        loop {
            if let Some(event) = events.next() {
                return Ok(Some(event));
            } else if events.is_too_long() {
                return Err(self.broken("has an event of over 32 MiB"));
            }
            let Some(piece) = response.chunk().await.map_err(|it| self.transport_fault(&it))?
            else {
                events.end();
                return Ok(events.next().filter(Event::is_whole));
            };
            events.push(&piece);
        }
    }

    pub(crate) fn broken(&self, how: impl std::fmt::Display) -> Fault {
        Fault::new(FaultKind::Broken, format!("the reply of {} {how}", self.endpoint))
    }

    pub(crate) fn transport_fault(&self, error: &reqwest::Error) -> Fault {
        let cause = root_cause(error);
        if error.is_connect() {
            Fault::new(FaultKind::Busy, format!("cannot reach {}: {cause}", self.endpoint))
        } else {
            self.broken(format!("was cut: {cause}"))
        }
    }
}

/// Whether a server has answered with a stream, which one that was asked for it need not do.
pub(crate) fn is_a_stream(response: &Response) -> bool {
    let kind = response.headers().get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
    response.status().is_success() && kind.is_some_and(|it| it.starts_with("text/event-stream"))
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name: &str| headers.get(name)?.to_str().ok();
    let span = |name, per_second: f64| {
        Duration::try_from_secs_f64(text(name)?.parse::<f64>().ok()? / per_second).ok()
    };
    let date = || {
        let until = httpdate::parse_http_date(text(RETRY_AFTER.as_str())?).ok()?;
        Some(until.duration_since(SystemTime::now()).unwrap_or_default())
    };
    span("retry-after-ms", 1000.0).or_else(|| span(RETRY_AFTER.as_str(), 1.0)).or_else(date)
}
