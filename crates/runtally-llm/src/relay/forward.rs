//! One relayed call, from its hold to the end of its reply.

use std::time::Duration;

use reqwest::Response;
use runtally_canon::Digest;
use runtally_ledger::{Amount, Call, Hold};
use runtally_store::compute;
use serde_json::json;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::plan::Plan;
use super::settle::Underway;
use super::watch::{Bill, Verdict, Watch};
use super::{Account, Api, Ending, RawRequest, Relay, Relayed, RelayedBody};
use crate::client::events::Events;
use crate::client::is_a_stream;
use crate::meter::GRACE;
use crate::{Fault, FaultKind, Result};

/// As long as OpenAI's own clients wait.
const MAX_SILENCE: Duration = Duration::from_mins(10);
/// Enough for 2,048 long embeddings as decimal text.
const MAX_WHOLE_BYTES: usize = 256 << 20;
const EVENTS_AHEAD: usize = 32;
const MAX_WITHHELD_BYTES: usize = 1 << 20;
const PASSED_HEADERS: [&str; 8] = [
    "anthropic-",
    "content-type",
    "openai-processing-ms",
    "request-id",
    "retry-after",
    "x-ratelimit-",
    "x-request-id",
    "x-should-retry",
];

type Caller = oneshot::Sender<Result<Relayed>>;

pub(super) struct Forwarding<A> {
    pub(super) relay: Relay,
    pub(super) plan: Plan,
    pub(super) request: RawRequest,
    pub(super) request_sha256: Digest,
    pub(super) account: A,
    pub(super) call: Call,
    pub(super) held: Amount,
    pub(super) is_limited: bool,
}

enum Begun {
    Stream(Response),
    Whole(Whole, Box<Bill>),
}

pub(super) struct Whole {
    pub(super) status: u16,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Vec<u8>,
}

impl Whole {
    /// The gateway's own answer, for one that has not come or cannot be passed on.
    pub(super) fn failure(status: u16, fault: &Fault) -> Self {
        let mut headers = vec![("content-type".into(), "application/json".into())];
        if fault.kind == FaultKind::Rejected {
            headers.push(("x-should-retry".into(), "false".into()));
        }
        Self { status, headers, body: error(fault).into_bytes() }
    }
}

/// In a shape that the clients of chats, responses and messages all raise.
fn error(fault: &Fault) -> String {
    let (message, code) = (&fault.message, fault.code());
    let error = json!({"message": message, "type": "api_error", "param": null, "code": code});
    json!({"type": "error", "error": error, "message": message, "code": code}).to_string()
}

fn silence() -> Fault {
    Fault::new(FaultKind::Timeout, "the provider sent nothing for ten minutes")
}

impl Relay {
    pub(super) async fn post(
        &self,
        request: &RawRequest,
        path: &str,
        body: Vec<u8>,
    ) -> Result<Response, Fault> {
        let built = match request.api {
            Api::Messages => {
                let path = format!("{path}{}", if request.is_beta { "?beta=true" } else { "" });
                self.server.anthropic_request(&path, Some(body), &request.headers)
            }
            _ => self.server.request(path, Some(body)),
        };
        built.send().await.map_err(|error| self.server.transport_fault(&error))
    }

    pub(super) async fn read_whole(
        &self,
        mut response: Response,
        limit: usize,
    ) -> Result<Whole, Fault> {
        let (status, headers) = (response.status(), self.headers(&response));
        // The caller would take a 401 to be about its own key, and the body may hold part of ours.
        if status == 401 || status.is_redirection() {
            let why = if status == 401 { "refuses the gateway's key" } else { "redirects" };
            return Err(Fault::new(FaultKind::Rejected, format!("{} {why}", self.server.endpoint)));
        }
        let (body, server) = (self.server.whole(&mut response, limit).await?, self.server.clone());
        let body = compute(body.len() / 16, move || server.endpoint.bytes_without_key(body)).await;
        Ok(Whole {
            status: status.as_u16(),
            headers,
            body: body.map_err(|it| self.server.broken(it))?,
        })
    }

    fn headers(&self, response: &Response) -> Vec<(String, String)> {
        let is_passed = |name: &str| PASSED_HEADERS.iter().any(|start| name.starts_with(start));
        (response.headers().iter().filter(|(name, _)| is_passed(name.as_str())))
            .filter_map(|(name, value)| Some((name.to_string(), value.to_str().ok()?)))
            .map(|(name, value)| (name, self.server.endpoint.without_key(value)))
            .collect()
    }
}

impl<A: Account> Forwarding<A> {
    pub(super) fn new(
        relay: Relay,
        plan: Plan,
        request: RawRequest,
        account: A,
        hold: &Hold,
        request_sha256: Digest,
    ) -> Self {
        let (call, held) = (hold.reservation().call.clone(), hold.reservation().amount);
        Self {
            relay,
            plan,
            request,
            request_sha256,
            account,
            call,
            held,
            is_limited: hold.is_limited(),
        }
    }

    fn output_limit(&self) -> Option<u64> {
        self.plan.limit_for(self.held).filter(|_| self.is_limited)
    }

    fn body(&self) -> Result<Vec<u8>> {
        let mut added = Vec::new();
        if self.is_limited {
            added = self.relay.restraints(&self.request, &self.plan, self.output_limit());
        }
        added.extend(self.request.asking_for_usage().map(|options| ("stream_options", options)));
        self.request.with(&added)
    }

    pub(super) async fn run(self, mut caller: Caller) {
        let mut call = Underway::new(self.account.keeps_bodies());
        let body = match self.body() {
            Ok(body) if !caller.is_closed() => body,
            unsent => {
                self.settle(call, Bill::nothing(Ending::Left), async |_| {}).await;
                return drop(unsent.err().map(|error| caller.send(Err(error))));
            }
        };
        let left = async {
            caller.closed().await;
            sleep(GRACE).await;
        };
        let failed = |status, fault: &Fault| {
            Begun::Whole(Whole::failure(status, fault), Bill::of_fault(fault).into())
        };
        let begun = tokio::select! {
            begun = timeout(MAX_SILENCE, self.begin(body, &mut call.status)) => match begun {
                Ok(begun) => begun.unwrap_or_else(|fault| failed(502, &fault)),
                Err(_) => failed(504, &silence()),
            },
            () = left => return self.settle(call, Bill::unknown(Ending::Left), async |_| {}).await,
        };
        match begun {
            Begun::Stream(response) => self.stream(response, call, caller).await,
            Begun::Whole(Whole { status, headers, body }, bill) => {
                call.sends(&body);
                let output_limit = self.output_limit();
                let answer = async |cost| {
                    let body = RelayedBody::Whole(body, cost);
                    caller.send(Ok(Relayed { status, headers, body, output_limit })).ok();
                };
                self.settle(call, *bill, answer).await;
            }
        }
    }

    async fn begin(&self, body: Vec<u8>, status: &mut Option<u16>) -> Result<Begun, Fault> {
        let response = self.relay.post(&self.request, self.request.api.path(), body).await?;
        *status = Some(response.status().as_u16());
        if is_a_stream(&response) {
            return Ok(Begun::Stream(response));
        }
        let (whole, watch) =
            (self.relay.read_whole(response, MAX_WHOLE_BYTES).await?, Watch::of(&self.request));
        let read = compute(whole.body.len() / 16, move || {
            let bill = watch.whole(whole.status, &whole.body);
            Begun::Whole(whole, bill.into())
        });
        read.await.map_err(|error| self.relay.server.broken(error))
    }

    async fn stream(&self, mut response: Response, mut call: Underway, caller: Caller) {
        let ((out, events), server) = (mpsc::channel(EVENTS_AHEAD), &self.relay.server);
        let (status, headers) = (response.status().as_u16(), self.relay.headers(&response));
        let (body, output_limit) = (RelayedBody::Events(events), self.output_limit());
        caller.send(Ok(Relayed { status, headers, body, output_limit })).ok();

        // A client stops reading at the last event or at an error. So these, and whatever follows
        // them promptly, wait until the hold is settled.
        let (mut events, mut watch) = (Events::default(), Watch::of(&self.request));
        let (mut withheld, mut until) = (Vec::new(), None::<Instant>);
        let ending = loop {
            let left = async {
                out.closed().await;
                sleep(if watch.is_finished() { GRACE } else { Duration::ZERO }).await;
            };
            let deadline = until.unwrap_or_else(|| Instant::now() + MAX_SILENCE);
            let next = tokio::select! {
                next = timeout_at(deadline, server.event(&mut response, &mut events)) => next,
                () = left => break Ending::Left,
            };
            let (verdict, bytes) = match next {
                Ok(Ok(Some(event))) => {
                    (watch.read(&event.data()), server.endpoint.bytes_without_key(event.0))
                }
                Err(_) if until.take().is_some() => (Verdict::Pass, Vec::new()),
                _ if watch.is_finished() || watch.has_failed() => break Ending::Answered,
                ended => {
                    let fault = ended.map_or_else(|_| Some(silence()), Result::err);
                    let error = error(&fault.unwrap_or_else(|| server.broken("was cut")));
                    let name =
                        if self.request.api == Api::Messages { "event: error\n" } else { "" };
                    withheld.extend(format!("{name}data: {error}\n\n").bytes());
                    break Ending::Cut;
                }
            };
            match verdict {
                Verdict::Drop => continue,
                Verdict::Error => drop(until.get_or_insert_with(|| Instant::now() + GRACE)),
                Verdict::Pass | Verdict::Last => {}
            }
            withheld.extend(bytes);
            if verdict == Verdict::Last {
                break Ending::Answered;
            } else if until.is_none() || withheld.len() > MAX_WITHHELD_BYTES {
                call.sends(&withheld);
                if out.send(std::mem::take(&mut withheld)).await.is_err() && !watch.is_finished() {
                    break Ending::Left;
                }
            }
        };
        // Ending the call stops the model, and so the bill.
        let mut response = Some(response).filter(|_| ending == Ending::Answered);
        // A connection can be used again only once its reply has been read to the end.
        let rest = async {
            while let Some(response) = &mut response
                && let Ok(Some(event)) = server.event(response, &mut events).await
                && withheld.len() <= MAX_WITHHELD_BYTES
            {
                withheld.extend(server.endpoint.bytes_without_key(event.0));
            }
        };
        timeout(GRACE, rest).await.ok();
        call.sends(&withheld);
        let answer = async move |_| drop(out.send(withheld).await);
        self.settle(call, watch.bill(ending), answer).await;
    }
}
